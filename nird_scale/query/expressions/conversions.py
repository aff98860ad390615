"""From one type to another: by a cast, or because the other side of an operator asks for it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ...sources import zones
from ...sources.cells import CellFormat, parse_cells, without_marks
from . import times
from .operands import (
    MOMENTS,
    NUMERIC,
    Operand,
    Refusal,
    checked,
    computed,
    constant,
    elementwise,
    known,
)

_YEAR_FIRST = "is no date that can be read. Write a date year first, as '2024-03-01'"
_FROM_NUMBERS = (
    "If {0} holds seconds since 1970, write to_timestamp({0}); if milliseconds, epoch_ms({0}); and "
    "if it is like 20240301, date({0}, '%Y%m%d')"
)
_TRUTHS = dict.fromkeys(("true", "t", "1"), True) | dict.fromkeys(("false", "f", "0"), False)
_LIKE_A_DATE = r"\d{4}|\d\d?[-/.]\d\d?[-/.]\d\d"
_ONE_YEAR = 365 * times.DAY


def _read_moments(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """As `zones.read_times`, also with 20240301 and with the names of months."""
    clock, offsets = zones.read_times(text)
    if clock.null_count() > text.null_count():
        dashed = text.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3")
        clock = clock.fill_null(parse_cells(dashed, CellFormat.DATE).cast(clock.dtype))
    return clock, offsets


def _plain(text: Operand) -> Operand:
    """Marks of a missing value in a column are null. A constant means what it says."""
    clean = (lambda v: v.str.strip_chars()) if text.is_constant else without_marks
    return replace(text, run=lambda batch: clean(text.run(batch)))


def _text_as_moment(text: Operand, fault: str | None, by_own_clock: bool = False) -> Operand:
    def read(values: pl.Series) -> pl.Series:
        clock, offsets = _read_moments(values)
        return clock if by_own_clock else zones.as_instants(clock, offsets)

    text, zone = _plain(text), ""
    if text.is_constant and not by_own_clock:
        zone = zones.zone_written(_read_moments(text.run({}))[1])
    return checked("timestamp", read, text, fault, zone=zone)


def _whole(values: pl.Series) -> pl.Series:
    numbers = values.cast(pl.Int64, strict=False)
    return numbers if numbers.count() == values.count() else values.cast(pl.Int128, strict=False)


def _from_text(text: Operand, type: str, strict: bool) -> Operand:
    if type in MOMENTS:
        moment = _text_as_moment(text, _YEAR_FIRST if strict else None, type == "date")
        return cast(moment, type)
    if type == "interval":
        return constant(type, None) if text.value is None else times.interval(text.value)
    read, what = {
        "integer": (_whole, "whole number"),
        "float": (lambda v: v.cast(pl.Float64, strict=False), "number"),
        "boolean": (
            lambda v: v.str.to_lowercase().replace_strict(_TRUTHS, default=None),
            "truth value",
        ),
        "time": (
            lambda v: v.str.replace(r"^\d\d?:\d\d$", "$0:00").str.to_time("%T%.f", strict=False),
            "time of day",
        ),
    }[type]
    fault = f"is no {what}" + ". To leave such values missing, use try_cast" * (
        not text.is_constant
    )
    return checked(type, read, _plain(text), fault if strict else None)


def _as_text(operand: Operand) -> Operand:
    if operand.type == "timestamp":
        return times.formatted(operand, "%Y-%m-%d %H:%M:%S%.6f")
    if operand.type == "interval" and not operand.in_days:
        raise Refusal(f"{operand.described}, which has no text. Extract its epoch or its day")
    operand = _as_number(operand, "integer") if operand.in_days else known(operand)
    return computed("text", lambda v: v.cast(pl.String), operand)


def _as_number(operand: Operand, type: str, strict: bool = True) -> Operand:
    if operand.type == "float":
        fault = "is too large for a whole number" if strict else None
        return checked(type, lambda v: v.cast(pl.Int64, strict=False), known(operand), fault)
    if operand.in_days:
        return computed(type, lambda d: d.dt.total_days(), operand)
    return computed(type, lambda v: v.to_physical(), operand, ordered_as=operand.ordered_as)


def _number_as_moment(number: Operand, type: str) -> Operand:
    """Arrow counts days or microseconds, but most numbers in tables are in another unit."""
    unit = "days" if type == "date" else "microseconds"
    fault = f"is hardly a count of {unit} since 1970. {_FROM_NUMBERS.format(number.sql)}"
    if type == "date":
        return times.since_1970(type, number, times.DAY, fault)
    return times.since_1970(type, number, 1, fault, lambda us: (us == 0) | (us.abs() > _ONE_YEAR))


def cast(operand: Operand, type: str, strict: bool = True) -> Operand:
    """Unless it is `strict`, a value that does not fit becomes null."""
    if operand.type == type:
        return operand
    if operand.type == "null":
        return constant(type, None, source=operand.source)
    if operand.type == "text":
        return _from_text(operand, type, strict)
    if type == "text":
        return _as_text(operand)
    if type in ("integer", "float"):
        return _as_number(operand, type, strict)
    if type == "boolean" and operand.type in NUMERIC:
        return computed(type, lambda v: v != 0, known(operand))
    if type in MOMENTS and operand.type in ("integer", "float"):
        return _number_as_moment(known(operand), type)
    if (operand.type, type) == ("date", "timestamp"):
        return times.placed(operand, "")
    if (operand.type, type) == ("timestamp", "date"):
        return times.by_clock(type, lambda t: t.dt.date(), operand, ordered_as=operand.ordered_as)
    if (operand.type, type) == ("timestamp", "time"):
        return times.part_of(operand, "time")
    raise Refusal(f"{operand.described}, which cannot be cast to {type}")


def unlike(one: Operand, other: Operand) -> Refusal:
    """With the way to convert, where there is a likely one."""
    remedy = "Cast one of them"
    for a, b in ((one, other), (other, one)):
        is_dated = b.type in MOMENTS or (b.type == "text" and is_date(b))
        if a.type in NUMERIC and is_dated:
            remedy = _FROM_NUMBERS.format(a.sql)
            remedy = "Write a date in quotes, as '2024-03-01'" if a.is_constant else remedy
        elif a.type == "text" and b.type in NUMERIC and not is_date(a):
            remedy = "Put text in 'single quotes', or " * b.is_constant
            remedy = f"{remedy}write cast({a.sql} AS double) if it holds numbers"
            remedy = "" if a.is_constant else remedy[0].upper() + remedy[1:]
        elif a.type == "interval" and b.type in NUMERIC:
            remedy = f"Write a length such as INTERVAL '3 days', or extract(epoch from {a.sql})"
    return Refusal(f"{one.described}, but {other.described}. {remedy}".rstrip(". "))


def is_date(text: Operand) -> bool:
    """Whether it is a constant that reads as a date or a time."""
    return text.is_constant and _text_as_moment(text, None).value is not None


def _typed_by(text: Operand, other: Operand) -> Operand:
    """Text in the type of the other side. A column of text is read only as dates."""
    if other.type in MOMENTS:
        is_floating = other.type == "date" or (other.is_constant and not other.zone)
        moment = _text_as_moment(text, _YEAR_FIRST, is_floating and not text.is_constant)
        has_clock = not text.is_constant or ":" in (text.value or "")
        return moment if has_clock else cast(moment, "date")
    for type in {"integer": NUMERIC[1:], "interval": ["interval"]}.get(other.type, [other.type]):
        if text.is_constant and (typed := cast(text, type, strict=False)).value is not None:
            return typed
    raise unlike(other, text)


def _in_one_zone(moments: Sequence[Operand]) -> list[Operand]:
    """A date, and a constant without an offset, are on the clock of the first column that has one."""
    lead = min(moments, key=lambda each: (each.is_constant, not each.zone))
    floating = [m.type == "date" or (m.is_constant and not m.zone) for m in moments]
    zone = times.zone_for_clock(lead) if any(floating) else lead.zone
    return [
        times.placed(each, zone) if is_floating else replace(each, zone=zone)
        for each, is_floating in zip(moments, floating)
    ]


def unified(operands: Sequence[Operand], *, or_text: bool = False) -> list[Operand]:
    """All in one type. With `or_text`, text and numbers together are text."""
    typed = [each for each in operands if each.type not in ("null", "text")]
    if not typed:
        type = "text" if any(each.type == "text" for each in operands) else "boolean"
        return [cast(each, type) for each in operands]
    lead = min(typed, key=lambda each: each.is_constant)
    lead = cast(lead, "integer") if lead.in_days and len(typed) < len(operands) else lead
    try:
        operands = [_typed_by(each, lead) if each.type == "text" else each for each in operands]
    except Refusal:
        if not or_text:
            raise
        return [cast(each, "text") for each in operands]
    types = {each.type for each in operands} - {"null"}
    if types & set(NUMERIC):
        operands = [cast(each, "integer") if each.in_days else each for each in operands]
        types = {each.type for each in operands} - {"null"}
    if types == set(MOMENTS) or types == {"timestamp"}:
        moments = iter(_in_one_zone([each for each in operands if each.type != "null"]))
        operands = [each if each.type == "null" else next(moments) for each in operands]
        zone = next(each.zone for each in operands if each.type != "null")
        return [replace(cast(each, "timestamp"), zone=zone) for each in operands]
    if len(types) > 1 and not types <= set(NUMERIC):
        family = NUMERIC if lead.type in NUMERIC else MOMENTS if lead.type in MOMENTS else ()
        raise unlike(lead, next(e for e in operands if e.type not in ("null", lead.type, *family)))
    type = max(types, key=[*NUMERIC, *types].index)
    operands = [cast(each, type) for each in operands]
    if lead.is_single:  # so that 0.1 equals the 0.1 that was stored
        return [as_single(each) if each.is_constant else each for each in operands]
    return operands


def as_single(number: Operand) -> Operand:
    return computed("float", lambda v: v.cast(pl.Float32), number, is_single=True)


def orders_dates(text: Operand, other: Operand) -> bool:
    """Whether a column of text is being put in order against a written date."""
    if text.is_constant or not other.is_constant or {text.type, other.type} != {"text"}:
        return False
    if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{4}\b.*", other.value or ""):
        raise Refusal(
            f"it cannot put in order dates such as {other.sql}. Write a date year first, and read "
            f"the column by its format, as in date({text.sql}, '%d/%m/%Y') < '2024-03-01'"
        )
    return is_date(other)


def against_date(text: Operand, date: Operand) -> Operand:
    """-1, 0 or 1 for each value: dates by their time, and other words as text."""
    moment = _text_as_moment(date, _YEAR_FIRST)
    start = re.sub(r"\d", r"\\d", re.escape(date.value.strip()[:5]))
    alike = r"^\d{8}$" if date.value.strip().isdecimal() else f"^{start}"

    def signs(values: pl.Series) -> pl.Series:
        clock, offsets = _read_moments(values)
        moments = zones.as_instants(clock, offsets) if moment.zone else clock
        found = (moments.cast(pl.Int64) - moment.run({}).cast(pl.Int64)[0]).sign()
        if found.null_count() == values.null_count():
            return found
        is_word = ~pl.first().str.contains(_LIKE_A_DATE) | pl.first().str.contains(alike)
        as_text = (pl.first() > date.value).cast(pl.Int64) * 2 - 1
        return found.fill_null(elementwise(lambda _: pl.when(is_word).then(as_text))(values))

    fault = (
        f"is not a date with the year first, so it cannot be put in order. Give its format, as in "
        f"date({text.sql}, '%d/%m/%Y')"
    )
    return checked("integer", signs, _plain(text), fault)
