"""Arithmetic on numbers, dates and lengths of time."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from . import times
from .arguments import moment, number_from, whole_from
from .conversions import cast, unified
from .operands import (
    MOMENTS,
    NUMERIC,
    Batch,
    Formula,
    Operand,
    Refusal,
    combined,
    computed,
    constant,
)


def _of_whole(formula: Callable[..., pl.Series], left: Operand, right: Operand) -> Operand:
    """`formula` takes series, since in older Polars an expression cannot multiply 128-bit numbers."""
    return combined(
        "integer", lambda batch: formula(left.run(batch), right.run(batch)), left, right
    )


def _exact(formula: Callable[..., Any], *numbers: Operand) -> Operand:
    """Whole numbers stay whole, and must not wrap round."""
    left, right = unified([replace(number_from(each), is_single=False) for each in numbers])
    if left.type == "float":
        return computed("float", formula, left, right)

    def unwrapped(a: pl.Series, b: pl.Series) -> pl.Series:
        result, rough = formula(a, b), formula(a.cast(pl.Float64), b.cast(pl.Float64))
        if ((rough - result.cast(pl.Float64)).abs() > 2.0**62).any():
            raise Refusal("a whole number grows too large in it. Cast one of its parts to double")
        return result

    return _of_whole(unwrapped, left, right)


def _length(operand: Operand) -> Operand:
    """An interval, or a number of days."""
    if operand.type == "interval":
        return operand
    if operand.type == "text":
        return cast(operand, "interval")
    days = whole_from(operand)
    return computed(
        "interval", lambda n: (n * times.DAY).cast(pl.Duration("us")), days, in_days=True
    )


def added(sign: int, left: Operand, right: Operand) -> Operand:
    formula = operator.add if sign > 0 else operator.sub
    if sign > 0 and right.type in MOMENTS:
        left, right = right, left
    types = {left.type, right.type}
    if sign < 0 and types & set(MOMENTS) and types <= {*MOMENTS, "text"}:
        left, right = unified([left, right])
        return computed("interval", formula, left, right, in_days=left.type == "date")
    if left.type == "timestamp" and right.type in NUMERIC:
        raise Refusal(f"{left.described}, so say what is added to it, as in INTERVAL '3 days'")
    if left.type in MOMENTS:
        return times.shifted(left, _length(right), sign)
    if left.type == "text" and right.type == "interval":
        return times.shifted(moment(left), right, sign)
    if types == {"interval"}:
        days = left.in_days and right.in_days
        return computed(
            "interval", formula, _fixed_length(left), _fixed_length(right), in_days=days
        )
    return _exact(formula, left, right)


def _fixed_length(interval: Operand) -> Operand:
    if interval.span and interval.span[0]:
        raise Refusal(f"months differ in length, so {interval.sql} can only be added to a date")
    return interval


def _is_length(operand: Operand) -> bool:
    return operand.type == "interval" and not operand.in_days


def _scaled(formula: Formula, interval: Operand, by: Operand) -> Operand:
    def scale(length: pl.Expr, factor: pl.Expr) -> pl.Expr:
        return formula(length.cast(pl.Int64), factor).cast(pl.Int64, strict=False)

    return computed("interval", scale, _fixed_length(interval), number_from(by))


def multiplied(left: Operand, right: Operand) -> Operand:
    if _is_length(left) or _is_length(right):
        return _scaled(operator.mul, *((left, right) if _is_length(left) else (right, left)))
    return _exact(operator.mul, left, right)


def negated(operand: Operand) -> Operand:
    if operand.span:
        months, days, rest = operand.span
        return computed("interval", operator.neg, operand, span=(-months, -days, -rest))
    return multiplied(operand, constant("integer", -1))


def real(formula: Formula, *numbers: Operand) -> Operand:
    return computed("float", formula, *(cast(number_from(each), "float") for each in numbers))


def _by_numpy(function: np.ufunc, left: Operand, right: Operand) -> Operand:
    """Polars multiplies by the inverse of a constant, so that 3 / 10 would not equal 0.3."""
    left, right = (cast(number_from(each), "float") for each in (left, right))

    def run(batch: Batch) -> pl.Series:
        a, b = left.run(batch), right.run(batch)
        with np.errstate(all="ignore"):
            values = pl.Series(function(a.to_numpy(), b.to_numpy()))
        return values.set(a.is_null() | b.is_null(), None)

    return combined("float", run, left, right)


def divided(left: Operand, right: Operand) -> Operand:
    if _is_length(right):
        left, right = (cast(replace(e, in_days=False), "float") for e in unified([left, right]))
    elif _is_length(left):
        return _scaled(operator.truediv, left, right)
    return _by_numpy(np.divide, left, right)


def remainder(left: Operand, right: Operand) -> Operand:
    """With the sign of the left."""
    left, right = unified([number_from(left), number_from(right)])
    if left.type == "float":
        return _by_numpy(np.fmod, left, right)
    return _of_whole(lambda a, b: a.abs() % b.abs() * a.sign(), left, right)


def whole_quotient(left: Operand, right: Operand) -> Operand:
    """Rounded towards zero."""
    left, right = unified([number_from(left), number_from(right)])
    if left.type == "float":
        return cast(divided(left, right), "integer", strict=False)
    return _of_whole(lambda a, b: a.abs() // b.abs() * a.sign() * b.sign(), left, right)


def power(base: Operand, exponent: Operand) -> Operand:
    return real(pl.Expr.pow, base, exponent)


def logarithm(number: Operand, base: Operand | None = None) -> Operand:
    """Databases differ in the order of the two, so a constant is taken for the base."""
    if base is None:
        raise Refusal("databases differ on the base of log(x). Write ln(x) or log10(x)")
    number, base = (base, number) if number.is_constant and not base.is_constant else (number, base)
    return divided(real(pl.Expr.log, number), real(pl.Expr.log, base))


def keeping_type(formula: Formula, number: Operand) -> Operand:
    return computed((number := number_from(number)).type, formula, number)


def whole_part(formula: Formula, number: Operand) -> Operand:
    return number if (number := number_from(number)).type == "integer" else real(formula, number)


def rounded(number: Operand, digits: Operand | None = None) -> Operand:
    """A half goes to the even neighbour."""
    places = whole_from(digits).value if digits else 0
    if places is None or abs(places) > 18:
        raise Refusal("round takes from -18 to 18 digits")
    if places >= 0:
        return whole_part(lambda v: v.round(places, "half_to_even"), number)
    unit = constant("integer", 10**-places)
    return cast(multiplied(rounded(divided(number, unit)), unit), number_from(number).type)


def absolute(value: Operand) -> Operand:
    if value.type == "interval":
        return computed("interval", pl.Expr.abs, _fixed_length(value), in_days=value.in_days)
    return keeping_type(pl.Expr.abs, value)
