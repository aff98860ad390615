"""The functions of one row, by name. Each is defined here, so that no release of Polars changes it."""

from collections.abc import Callable
from functools import partial

import polars as pl

from . import times
from .arguments import moment, number_from, written
from .arithmetic import (
    absolute,
    keeping_type,
    logarithm,
    power,
    real,
    remainder,
    rounded,
    whole_part,
    whole_quotient,
)
from .conversions import cast
from .logic import branches, coalesce, extreme, nullif
from .operands import (
    Formula,
    Operand,
    constant,
    known,
)
from .strings import (
    concatenated,
    end_of,
    matching,
    of_text,
    of_two_texts,
    position,
    replaced,
    split_part,
    substring,
    trimmed,
)


def _if(test: Operand, then: Operand, otherwise: Operand) -> Operand:
    return branches([test], [then, otherwise])


def _read(type: str, value: Operand, form: Operand | None = None) -> Operand:
    if form is None:
        return cast(value, type)
    return times.by_format(
        type, cast(value if value.type == "text" else _whole_text(value), "text"), written(form)
    )


def _whole_text(number: Operand) -> Operand:
    """A column of whole numbers with gaps is often stored as floats."""
    return cast(number_from(number), "integer")


def _from_count(unit: int, number: Operand) -> Operand:
    fault = (
        "is no time in that unit. to_timestamp takes seconds since 1970, and epoch_ms milliseconds"
    )
    return times.since_1970("timestamp", known(number_from(number)), unit, fault)


def part_of(name: str, value: Operand) -> Operand:
    return times.part_of(value if value.type == "interval" else moment(value), name)


def _of_one(formula: Formula) -> Callable[[Operand], Operand]:
    return lambda number: real(formula, number)


FUNCTIONS: dict[str, Callable[..., Operand]] = {
    **{n: _of_one(getattr(pl.Expr, n)) for n in "sqrt cbrt exp log10 log1p sin cos".split()},  # noqa: SIM905
    "ln": _of_one(pl.Expr.log),
    "log2": partial(logarithm, base=constant("integer", 2)),
    "log": logarithm,
    "abs": absolute,
    "sign": partial(keeping_type, pl.Expr.sign),
    "floor": partial(whole_part, pl.Expr.floor),
    **dict.fromkeys(("ceil", "ceiling"), partial(whole_part, pl.Expr.ceil)),
    "round": rounded,
    **dict.fromkeys(("pow", "power"), power),
    "mod": remainder,
    "div": whole_quotient,
    "least": partial(extreme, pl.min_horizontal),
    "greatest": partial(extreme, pl.max_horizontal),
    **dict.fromkeys(("coalesce", "ifnull"), coalesce),
    "nullif": nullif,
    "if": _if,
    "lower": partial(of_text, "text", lambda v: v.str.to_lowercase()),
    "upper": partial(of_text, "text", lambda v: v.str.to_uppercase()),
    **dict.fromkeys(
        ("length", "char_length"), partial(of_text, "integer", lambda v: v.str.len_chars())
    ),
    "ltrim": partial(trimmed, "leading"),
    "rtrim": partial(trimmed, "trailing"),
    "left": partial(end_of, True),
    "right": partial(end_of, False),
    "substr": substring,
    "concat": partial(concatenated, True),
    "replace": replaced,
    "starts_with": partial(of_two_texts, "boolean", lambda v, p: v.str.starts_with(p)),
    "ends_with": partial(of_two_texts, "boolean", lambda v, p: v.str.ends_with(p)),
    "strpos": partial(of_two_texts, "integer", position),
    "regexp_like": matching,
    "split_part": split_part,
    "date": partial(_read, "date"),
    **dict.fromkeys(("timestamp", "strptime"), partial(_read, "timestamp")),
    "to_timestamp": partial(_from_count, 1_000_000),
    "epoch_ms": partial(_from_count, 1000),
    "strftime": lambda value, form: times.formatted(moment(value), written(form)),
    "date_part": lambda name, value: part_of(written(name), value),
    "date_trunc": lambda name, value: times.truncated(moment(value), written(name)),
    **{name: partial(part_of, name) for name in ("year", "month", "day", "hour")},
}
