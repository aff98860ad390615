"""The operators and functions of one row, each defined here so that no release of Polars changes it."""

import functools
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from . import times
from .conversions import against_date, cast, orders_dates, unified, unlike
from .operands import (
    MOMENTS,
    NUMERIC,
    Batch,
    Formula,
    Operand,
    Refusal,
    checked,
    chosen,
    combined,
    computed,
    constant,
    known,
)

_ORDERINGS = operator.lt, operator.le, operator.gt, operator.ge


def as_type(operand: Operand, *types: str) -> Operand:
    """An argument, which has one of some types. A constant text or a null takes the first that fits."""
    if operand.type in types:
        return operand
    is_written = operand.type == "text" and operand.is_constant
    if operand.type == "null" or (operand.type == "text" and "timestamp" in types):
        return cast(operand, "timestamp" if "timestamp" in types else types[0])
    if "integer" in types and (operand.type == "boolean" or operand.in_days):
        return cast(operand, "integer")
    if is_written and "float" in types:
        return unified([operand, constant("integer", 0)])[0]
    if operand.type in NUMERIC and "timestamp" in types:
        raise unlike(operand, constant("date", None, source=lambda: "what is needed here"))
    needed = {"integer": "whole number"}.get(types[0], types[0]) if len(types) == 1 else "number"
    needed = "date" if "date" in types else needed
    raise Refusal(
        f"{operand.described}, where {'' if needed == 'text' else 'a '}{needed} is needed. Cast it"
    )


def _number(operand: Operand) -> Operand:
    return as_type(operand, "integer", "float")


def _text(operand: Operand) -> Operand:
    return as_type(operand, "text")


def _whole(operand: Operand) -> Operand:
    return as_type(operand, "integer")


def moment(operand: Operand) -> Operand:
    return as_type(operand, *MOMENTS)


def truth(operand: Operand) -> Operand:
    if operand.type not in (*NUMERIC, "null"):
        raise Refusal(f"{operand.described}, where true or false is needed")
    return cast(operand, "boolean")


def written(operand: Operand) -> str:
    if (value := _text(operand).value) is None:
        raise Refusal(f"{operand.sql} must not be null")
    return value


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


def _exact(formula: Formula, *numbers: Operand) -> Operand:
    """Whole numbers stay whole, and must not wrap round."""
    numbers = tuple(unified([replace(_number(each), is_single=False) for each in numbers]))
    if numbers[0].type == "float":
        return computed("float", formula, *numbers)
    inputs = [replace(n, run=operator.itemgetter(str(k))) for k, n in enumerate(numbers)]
    inputs = [replace(each, is_constant=False) for each in inputs]
    exact = computed("integer", formula, *inputs)
    rough = computed("float", lambda *v: formula(*(each.cast(pl.Float64) for each in v)), *inputs)

    def run(batch: Batch) -> pl.Series:
        values = {str(k): each.run(batch) for k, each in enumerate(numbers)}
        result = exact.run(values)
        if ((rough.run(values) - result.cast(pl.Float64)).abs() > 2.0**62).any():
            raise Refusal("a whole number grows too large in it. Cast one of its parts to double")
        return result

    return combined("integer", run, *numbers)


def _length(operand: Operand) -> Operand:
    """An interval, or a number of days."""
    if operand.type == "interval":
        return operand
    if operand.type == "text":
        return cast(operand, "interval")
    days = _whole(operand)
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

    return computed("interval", scale, _fixed_length(interval), _number(by))


def multiplied(left: Operand, right: Operand) -> Operand:
    if _is_length(left) or _is_length(right):
        return _scaled(operator.mul, *((left, right) if _is_length(left) else (right, left)))
    return _exact(operator.mul, left, right)


def negated(operand: Operand) -> Operand:
    if operand.span:
        months, days, rest = operand.span
        return computed("interval", operator.neg, operand, span=(-months, -days, -rest))
    return multiplied(operand, constant("integer", -1))


def _real(formula: Formula, *numbers: Operand) -> Operand:
    return computed("float", formula, *(cast(_number(each), "float") for each in numbers))


def _by_numpy(function: np.ufunc, left: Operand, right: Operand) -> Operand:
    """Polars multiplies by the inverse of a constant, so that 3 / 10 would not equal 0.3."""
    left, right = (cast(_number(each), "float") for each in (left, right))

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
    left, right = unified([_number(left), _number(right)])
    if left.type == "float":
        return _by_numpy(np.fmod, left, right)
    return computed("integer", lambda a, b: a.abs() % b.abs() * a.sign(), left, right)


def whole_quotient(left: Operand, right: Operand) -> Operand:
    """Rounded towards zero."""
    left, right = unified([_number(left), _number(right)])
    if left.type == "float":
        return cast(divided(left, right), "integer", strict=False)
    return computed("integer", lambda a, b: a.abs() // b.abs() * a.sign() * b.sign(), left, right)


def power(base: Operand, exponent: Operand) -> Operand:
    return _real(pl.Expr.pow, base, exponent)


def _logarithm(number: Operand, base: Operand | None = None) -> Operand:
    """Databases differ in the order of the two, so a constant is taken for the base."""
    if base is None:
        raise Refusal("databases differ on the base of log(x). Write ln(x) or log10(x)")
    number, base = (base, number) if number.is_constant and not base.is_constant else (number, base)
    return divided(_real(pl.Expr.log, number), _real(pl.Expr.log, base))


def _keeping_type(formula: Formula, number: Operand) -> Operand:
    return computed((number := _number(number)).type, formula, number)


def _whole_part(formula: Formula, number: Operand) -> Operand:
    return number if (number := _number(number)).type == "integer" else _real(formula, number)


def rounded(number: Operand, digits: Operand | None = None) -> Operand:
    """A half goes to the even neighbour."""
    places = _whole(digits).value if digits else 0
    if places is None or abs(places) > 18:
        raise Refusal("round takes from -18 to 18 digits")
    if places >= 0:
        return _whole_part(lambda v: v.round(places, "half_to_even"), number)
    unit = constant("integer", 10**-places)
    return cast(multiplied(rounded(divided(number, unit)), unit), _number(number).type)


def _extreme(pick: Formula, first: Operand, *others: Operand) -> Operand:
    """A missing value stays missing when a constant caps it."""
    operands = [known(each) for each in unified([first, *others])]
    of_columns = [k for k, each in enumerate(operands) if not each.is_constant]

    def formula(*values: pl.Expr) -> pl.Expr:
        has_value = pl.any_horizontal([values[k].is_not_null() for k in of_columns] or True)
        return pl.when(has_value).then(pick(*values))

    return computed(operands[0].type, formula, *operands, zone=operands[0].zone)


def _coalesce(first: Operand, *others: Operand) -> Operand:
    operands = [known(each) for each in unified([first, *others], or_text=True)]
    return computed(operands[0].type, pl.coalesce, *operands, zone=operands[0].zone)


def _nullif(operand: Operand, mark: Operand) -> Operand:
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


def _if(test: Operand, then: Operand, otherwise: Operand) -> Operand:
    return branches([test], [then, otherwise])


def concatenated(skip_nulls: bool, first: Operand, *others: Operand) -> Operand:
    texts = [cast(each, "text") for each in (first, *others)]
    return computed("text", lambda *v: pl.concat_str(v, ignore_nulls=skip_nulls), *texts)


def _of_text(type: str, formula: Formula, text: Operand) -> Operand:
    return computed(type, formula, _text(text))


def matching(text: Operand, pattern: Operand, flags: Operand | None = None) -> Operand:
    """Whether a regular expression is found anywhere."""
    options = f"(?{written(flags)})" if flags else ""
    if pattern.is_constant:
        return _of_text("boolean", lambda v: v.str.contains(options + written(pattern)), text)
    return computed(
        "boolean", lambda v, p: v.str.contains(options + p), _text(text), _text(pattern)
    )


def like(text: Operand, pattern: Operand, any_case: bool, escape: str = "\\") -> Operand:
    def translated(part: re.Match[str]) -> str:
        return {"%": ".*", "_": "."}.get(part[0]) or pl.escape_regex(part[0][-1])

    parts = f"(?s){re.escape(escape)}[%_{re.escape(escape)}]|." if escape else "(?s)."

    def whole(each: str) -> str:
        return f"(?s{'i' * any_case})^{re.sub(parts, translated, each)}$"

    def expressions(patterns: pl.Series) -> pl.Series:
        found = {each: whole(each) for each in patterns.drop_nulls().unique()}
        return patterns.replace(found)

    return matching(text, checked("text", expressions, _text(pattern), None))


def substring(text: Operand, start: Operand, length: Operand | None = None) -> Operand:
    """The first letter is at 1."""

    def formula(values: pl.Expr, first: pl.Expr, count: pl.Expr) -> pl.Expr:
        skipped = (first - 1).clip(0)
        taken = values.str.slice(skipped, (first - 1 + count - skipped).clip(0))
        return pl.when(count.is_not_null()).then(taken)

    rest = _whole(length) if length else constant("integer", 2**31)
    return computed("text", formula, _text(text), _whole(start), rest)


def _end(is_left: bool, text: Operand, count: Operand) -> Operand:
    """A negative count leaves out as many letters at the other end."""

    def formula(values: pl.Expr, n: pl.Expr) -> pl.Expr:
        size = values.str.len_chars().cast(pl.Int64)
        kept = pl.when(n < 0).then(size + n).otherwise(n).clip(0, size)
        return pl.when(n.is_not_null()).then(values.str.slice(0 if is_left else size - kept, kept))

    return computed("text", formula, _text(text), _whole(count))


def trimmed(side: str, text: Operand, letters: Operand | None = None) -> Operand:
    strip = {"leading": "strip_chars_start", "trailing": "strip_chars_end"}.get(side, "strip_chars")
    return _of_text("text", lambda v: getattr(v.str, strip)(letters and written(letters)), text)


def _two_texts(type: str, formula: Formula, text: Operand, part: Operand) -> Operand:
    return computed(type, formula, _text(text), _text(part))


def _position(values: pl.Expr, part: pl.Expr) -> pl.Expr:
    before = values.str.splitn(part, 2).struct.field("field_0").str.len_chars() + 1
    found = values.str.contains(part, literal=True)
    return pl.when(part == "").then(found.cast(pl.Int64)).otherwise(before * found)


def _replace(text: Operand, old: Operand, new: Operand) -> Operand:
    if not written(old):
        return _text(text)
    if new.is_constant:
        return _of_text("text", lambda v: v.str.replace_many([written(old)], [written(new)]), text)
    return _two_texts("text", lambda v, n: v.str.split(written(old)).list.join(n), text, new)


def _split_part(text: Operand, mark: Operand, place: Operand) -> Operand:
    def formula(values: pl.Expr, by: pl.Expr, k: pl.Expr) -> pl.Expr:
        part = values.str.split(by).list.get(k - (k > 0).cast(pl.Int64), null_on_oob=True)
        is_whole = values.is_not_null() & by.is_not_null()
        return (
            pl.when(is_whole & (k != 0))
            .then(part.fill_null(""))
            .when(is_whole & (k == 0))
            .then(pl.lit(""))
        )

    return computed("text", formula, _text(text), _text(mark), _whole(place))


def _read(type: str, value: Operand, form: Operand | None = None) -> Operand:
    if form is None:
        return cast(value, type)
    return times.by_format(
        type, cast(value if value.type == "text" else _whole_text(value), "text"), written(form)
    )


def _whole_text(number: Operand) -> Operand:
    """A column of whole numbers with gaps is often stored as floats."""
    return cast(_number(number), "integer")


def _from_count(unit: int, number: Operand) -> Operand:
    fault = (
        "is no time in that unit. to_timestamp takes seconds since 1970, and epoch_ms milliseconds"
    )
    return times.since_1970("timestamp", known(_number(number)), unit, fault)


def part_of(name: str, value: Operand) -> Operand:
    return times.part_of(value if value.type == "interval" else moment(value), name)


def _abs(value: Operand) -> Operand:
    if value.type == "interval":
        return computed("interval", pl.Expr.abs, _fixed_length(value), in_days=value.in_days)
    return _keeping_type(pl.Expr.abs, value)


def _of_one(formula: Formula) -> Callable[[Operand], Operand]:
    return lambda number: _real(formula, number)


FUNCTIONS: dict[str, Callable[..., Operand]] = {
    **{n: _of_one(getattr(pl.Expr, n)) for n in "sqrt cbrt exp log10 log1p sin cos".split()},  # noqa: SIM905
    "ln": _of_one(pl.Expr.log),
    "log2": partial(_logarithm, base=constant("integer", 2)),
    "log": _logarithm,
    "abs": _abs,
    "sign": partial(_keeping_type, pl.Expr.sign),
    "floor": partial(_whole_part, pl.Expr.floor),
    **dict.fromkeys(("ceil", "ceiling"), partial(_whole_part, pl.Expr.ceil)),
    "round": rounded,
    **dict.fromkeys(("pow", "power"), power),
    "mod": remainder,
    "div": whole_quotient,
    "least": partial(_extreme, pl.min_horizontal),
    "greatest": partial(_extreme, pl.max_horizontal),
    **dict.fromkeys(("coalesce", "ifnull"), _coalesce),
    "nullif": _nullif,
    "if": _if,
    "lower": partial(_of_text, "text", lambda v: v.str.to_lowercase()),
    "upper": partial(_of_text, "text", lambda v: v.str.to_uppercase()),
    **dict.fromkeys(
        ("length", "char_length"), partial(_of_text, "integer", lambda v: v.str.len_chars())
    ),
    "ltrim": partial(trimmed, "leading"),
    "rtrim": partial(trimmed, "trailing"),
    "left": partial(_end, True),
    "right": partial(_end, False),
    "substr": substring,
    "concat": partial(concatenated, True),
    "replace": _replace,
    "starts_with": partial(_two_texts, "boolean", lambda v, p: v.str.starts_with(p)),
    "ends_with": partial(_two_texts, "boolean", lambda v, p: v.str.ends_with(p)),
    "strpos": partial(_two_texts, "integer", _position),
    "regexp_like": matching,
    "split_part": _split_part,
    "date": partial(_read, "date"),
    **dict.fromkeys(("timestamp", "strptime"), partial(_read, "timestamp")),
    "to_timestamp": partial(_from_count, 1_000_000),
    "epoch_ms": partial(_from_count, 1000),
    "strftime": lambda value, form: times.formatted(moment(value), written(form)),
    "date_part": lambda name, value: part_of(written(name), value),
    "date_trunc": lambda name, value: times.truncated(moment(value), written(name)),
    **{name: partial(part_of, name) for name in ("year", "month", "day", "hour")},
}
