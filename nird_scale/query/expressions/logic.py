"""Comparisons and choices."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from .arguments import truth
from .conversions import against_date, cast, orders_dates, unified
from .operands import (
    Formula,
    Operand,
    chosen,
    computed,
    constant,
    known,
)

_ORDERINGS = operator.lt, operator.le, operator.gt, operator.ge


def compared(compare: Formula, left: Operand, right: Operand) -> Operand:
    if compare in _ORDERINGS and orders_dates(left, right):
        left, right = against_date(left, right), constant("integer", 0)
    elif compare in _ORDERINGS and orders_dates(right, left):
        left, right = constant("integer", 0), against_date(right, left)
    return computed("boolean", compare, *unified([known(left), known(right)]))


def among(operand: Operand, listed: Sequence[Operand]) -> Operand:
    operand, *listed = map(known, unified([operand, *listed]))
    if not (listed and all(each.is_constant for each in listed)):
        tests = [computed("boolean", operator.eq, operand, each) for each in listed]
        nothing = constant("boolean", False)
        return computed("boolean", lambda *t: functools.reduce(operator.or_, t), nothing, *tests)
    values = pl.concat([each.run({}).to_frame("v") for each in listed], how="vertical_relaxed")["v"]
    otherwise = None if values.has_nulls() else False

    def is_listed(v: pl.Expr) -> pl.Expr:
        wide = pl.Int128 if operand.type == "integer" else values.dtype
        found = v.cast(wide).is_in(values.drop_nulls().cast(wide).implode())
        return pl.when(found).then(True).when(v.is_not_null()).then(otherwise)

    return computed("boolean", is_listed, operand)


def is_null(operand: Operand) -> Operand:
    return computed("boolean", pl.Expr.is_null, known(operand))


def extreme(pick: Formula, first: Operand, *others: Operand) -> Operand:
    """A missing value stays missing when a constant caps it."""
    operands = [known(each) for each in unified([first, *others])]
    of_columns = [k for k, each in enumerate(operands) if not each.is_constant]

    def formula(*values: pl.Expr) -> pl.Expr:
        has_value = pl.any_horizontal([values[k].is_not_null() for k in of_columns] or True)
        return pl.when(has_value).then(pick(*values))

    return computed(operands[0].type, formula, *operands, zone=operands[0].zone)


def coalesce(first: Operand, *others: Operand) -> Operand:
    operands = [known(each) for each in unified([first, *others], or_text=True)]
    return computed(operands[0].type, pl.coalesce, *operands, zone=operands[0].zone)


def nullif(operand: Operand, mark: Operand) -> Operand:
    same, kept = unified([known(operand), mark]), replace(operand, ordered_as=None)
    if operand.type != same[0].type:
        return chosen(
            compared(operator.eq, operand, mark), cast(constant("null", None), kept.type), kept
        )
    formula = lambda v, m: pl.when(v.ne_missing(m)).then(v)  # noqa: E731
    return computed(operand.type, formula, *same, zone=operand.zone)


def branches(tests: Sequence[Operand], results: Sequence[Operand]) -> Operand:
    """There is one more result than there are tests."""
    *results, last = unified(results, or_text=True)
    for test, result in zip(reversed(tests), reversed(results)):
        last = chosen(truth(test), result, last)
    return last
