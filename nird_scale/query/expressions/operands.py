"""A part of an expression: its type, and how to compute it. Constants are computed at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ...errors import quoted
from ...sources.cells import DTYPES

Batch = Mapping[str, pl.Series]
Formula = Callable[..., pl.Expr]
POLARS_TYPES = DTYPES | {"interval": pl.Duration("us"), "time": pl.Time(), "null": pl.Null()}
NUMERIC = ("boolean", "integer", "float")
MOMENTS = ("date", "timestamp")
_IN_WORDS = {
    "text": "text",
    "boolean": "true or false",
    "integer": "a number",
    "float": "a number",
    "interval": "a length of time",
    "time": "a time of day",
}


class Refusal(Exception):
    """Its text is a clause that says why an expression cannot be computed."""


@dataclass(frozen=True, eq=False)
class Operand:
    type: str  # one of POLARS_TYPES
    run: Callable[[Batch], pl.Series]
    is_constant: bool = False  # then `run` gives one value
    can_fail: bool = False  # for some values
    zone: str = ""  # of a timestamp, whose values are in UTC; empty if it has none
    is_single: bool = False  # it was stored in 32 bits
    in_days: bool = False  # an interval between dates, which also counts as a number
    span: tuple[int, int, int] | None = None  # a written interval: months, days and microseconds
    ordered_as: str | None = None  # a column with which it rises
    source: Callable[[], str] = str  # its SQL

    @property
    def value(self) -> Any:
        if not self.is_constant:
            raise Refusal(f"{self.sql} must be a constant")
        return self.run({}).item()

    @property
    def sql(self) -> str:
        return text if len(text := self.source()) <= 60 else text[:59] + "…"

    @property
    def described(self) -> str:
        return f"{self.sql} is {_IN_WORDS.get(self.type, f'a {self.type}')}"


def _fixed(operand: Operand) -> Operand:
    values = operand.run({})
    return replace(operand, run=lambda _: values, is_constant=True, can_fail=False)


def constant(type: str, value: Any, **traits: Any) -> Operand:
    is_wide = type == "integer" and value is not None and not -(2**63) <= value < 2**63
    values = pl.Series([value], dtype=pl.Int128 if is_wide else POLARS_TYPES[type])
    return Operand(type, lambda _: values, is_constant=True, **traits)


def combined(
    type: str, run: Callable[[Batch], pl.Series], *inputs: Operand, **traits: Any
) -> Operand:
    traits.setdefault("can_fail", any(each.can_fail for each in inputs))
    operand = Operand(type, run, source=inputs[0].source, **traits)
    return _fixed(operand) if all(each.is_constant for each in inputs) else operand


def _select(formula: Formula, values: list[pl.Series]) -> pl.Series:
    rows = max(map(len, values), key=lambda count: count != 1)
    frame = pl.DataFrame({str(k): v for k, v in enumerate(values) if len(v) == rows})
    inputs = (pl.col(str(k)) if len(v) == rows else pl.lit(v).first() for k, v in enumerate(values))
    return frame.select(formula(*inputs)).to_series()


def _as(type: str, values: pl.Series) -> pl.Series:
    """Whole numbers beyond 64 bits stay wide."""
    is_wide = type == "integer" and values.dtype == pl.Int128
    return values if is_wide else values.cast(POLARS_TYPES[type])


def computed(type: str, formula: Formula, *inputs: Operand, **traits: Any) -> Operand:
    """`formula` takes a Polars expression for each input."""

    def run(batch: Batch) -> pl.Series:
        return _as(type, _select(formula, [each.run(batch) for each in inputs]))

    return combined(type, run, *inputs, **traits)


def checked(
    type: str,
    change: Callable[[pl.Series], pl.Series],
    operand: Operand,
    fault: str | None,
    **traits: Any,
) -> Operand:
    """A value that `change` turns into null is refused with the clause `fault`, if there is one."""

    def run(batch: Batch) -> pl.Series:
        after = _as(type, change(before := operand.run(batch)))
        if fault and after.null_count() > before.null_count():
            lost = quoted(before.filter(after.is_null()).drop_nulls()[0])
            raise Refusal(f"{lost}{'' if operand.is_constant else f' in {operand.sql}'} {fault}")
        return after

    return combined(type, run, operand, can_fail=operand.can_fail or bool(fault), **traits)


def elementwise(formula: Formula) -> Callable[[pl.Series], pl.Series]:
    return lambda values: _select(formula, [values])


def only_where(operand: Operand, batch: Batch, needed: pl.Series) -> pl.Series:
    """The values of a branch, which must not fail on rows that do not take it."""
    if not operand.can_fail:
        return operand.run(batch)
    masked = {
        name: _select(lambda v, n: pl.when(n).then(v), [v, needed]) for name, v in batch.items()
    }
    return operand.run(masked)


def chosen(test: Operand, then: Operand, otherwise: Operand) -> Operand:
    """The last two are of one type."""

    def run(batch: Batch) -> pl.Series:
        holds = test.run(batch).fill_null(False)
        values = [holds, only_where(then, batch, holds), only_where(otherwise, batch, ~holds)]
        return _select(lambda t, a, b: pl.when(t).then(a).otherwise(b), values)

    return combined(then.type, run, test, then, otherwise, zone=then.zone, in_days=then.in_days)


def joined(is_and: bool, left: Operand, right: Operand) -> Operand:
    """AND or OR of two truth values. The left one guards the right."""

    def run(batch: Batch) -> pl.Series:
        first = left.run(batch)
        values = [first, only_where(right, batch, first.ne_missing(not is_and))]
        return _select(lambda a, b: a & b if is_and else a | b, values)

    return combined("boolean", run, left, right)


def known(operand: Operand) -> Operand:
    """A result that is not a number is missing."""
    if operand.type != "float":
        return operand
    return replace(operand, run=lambda batch: operand.run(batch).fill_nan(None))
