"""Dates, times and intervals in expressions. Whatever concerns a calendar is in the column's zone."""

import datetime
import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from ...calendars import DAY
from ...errors import listed, quoted
from ...sources import zones
from .operands import Formula, Operand, Refusal, checked, computed, constant, elementwise

_YEARS = 1, 9999  # a count since 1970 that leads outside these is in another unit
# Each unit of an interval, by its names: months, days and microseconds.
_UNITS = {
    "y|yrs?|years?": (12, 0, 0),
    "q|qtrs?|quarters?": (3, 0, 0),
    "mo|mons?|months?": (1, 0, 0),
    "w|wks?|weeks?": (0, 7, 0),
    "d|days?": (0, 1, 0),
    "h|hrs?|hours?": (0, 0, 3_600_000_000),
    "m|mins?|minutes?": (0, 0, 60_000_000),
    "s|secs?|seconds?": (0, 0, 1_000_000),
    "ms|milliseconds?": (0, 0, 1000),
    "us|microseconds?": (0, 0, 1),
}
_COUNTED = r"([-+]?\d{1,9}(?:\.\d+)?)\s*([a-z]+)[\s,]*"


def _within_minute(clock: pl.Expr) -> pl.Expr:
    return clock.dt.epoch("us") % 60_000_000


_PARTS: dict[str, tuple[str, Formula]] = {
    "millennium|millennia": ("integer", lambda t: (t.dt.year() + 999) // 1000),
    "c|century|centuries": ("integer", lambda t: (t.dt.year() + 99) // 100),
    "decades?": ("integer", lambda t: t.dt.year() // 10),
    "y|years?": ("integer", lambda t: t.dt.year()),
    "isoyear": ("integer", lambda t: t.dt.iso_year()),
    "quarters?": ("integer", lambda t: t.dt.quarter()),
    "mons?|months?": ("integer", lambda t: t.dt.month()),
    "isoweek|weeks?": ("integer", lambda t: t.dt.week()),
    "d|days?": ("integer", lambda t: t.dt.day()),
    "doy|dayofyear": ("integer", lambda t: t.dt.ordinal_day()),
    "dow|dayofweek": ("integer", lambda t: t.dt.weekday() % 7),
    "isodow": ("integer", lambda t: t.dt.weekday()),
    "h|hours?": ("integer", lambda t: t.dt.hour()),
    "m|mins?|minutes?": ("integer", lambda t: t.dt.minute()),
    "secs?|seconds?": ("integer", lambda t: t.dt.second()),
    "ms|milliseconds?": ("float", lambda t: _within_minute(t) / 1000),
    "us|microseconds?": ("float", _within_minute),
    "ns|nanoseconds?": ("float", lambda t: _within_minute(t) * 1000),
    "time": ("time", lambda t: t.dt.time()),
}
_TRUNCATIONS = {"year": "1y", "quarter": "1q", "month": "1mo", "week": "1w", "day": "1d"}
_TRUNCATIONS |= {"hour": "1h", "minute": "1m", "second": "1s"}


def zone_for_clock(moment: Operand) -> str:
    if moment.zone == zones.SEVERAL:
        raise Refusal(
            f"the times in {moment.sql} have several offsets, so it has no clock of its own. Name "
            f"the zone, as in {moment.sql} AT TIME ZONE 'Europe/Oslo', or compare it with a time "
            "that has an offset, such as '2024-03-01 00:00+01:00'"
        )
    return moment.zone


def by_clock(type: str, formula: Formula, moment: Operand, **traits: object) -> Operand:
    """A function of what the moment's own clock shows."""
    zone = zone_for_clock(moment)
    return computed(
        type, lambda t: formula(zones.on_clock(t.cast(pl.Datetime("us")), zone)), moment, **traits
    )


def _on_calendar(formula: Formula, moment: Operand) -> Operand:
    """The moment, moved on its own clock."""
    zone = moment.zone
    traits = {"zone": zone, "ordered_as": moment.ordered_as}
    return by_clock(moment.type, lambda t: zones.in_utc(formula(t), zone), moment, **traits)


def placed(moment: Operand, zone: str) -> Operand:
    """A date, or a time without a zone, as that time in a zone."""
    traits = {"zone": zone, "ordered_as": moment.ordered_as}
    return computed("timestamp", lambda t: zones.in_utc(t, zone), moment, **traits)


def at_zone(moment: Operand, name: str) -> Operand:
    zone = zones.zone_named(name)
    try:
        pl.select(zones.in_utc(pl.lit(datetime.datetime(2000, 1, 1)), zone or "?"))
    except pl.exceptions.PolarsError:
        raise Refusal(f"there is no zone {quoted(name)}. Write one such as 'Europe/Oslo'") from None
    return replace(moment, zone=zone) if moment.zone else placed(moment, zone)


def interval(text: str) -> Operand:
    plain, span = text.strip().lower(), [0.0, 0.0, 0.0]
    is_sound = bool(re.fullmatch(f"(?:{_COUNTED})+", plain))
    for count, name in re.findall(_COUNTED, plain):
        unit = next((_UNITS[names] for names in _UNITS if re.fullmatch(names, name)), None)
        is_sound &= unit is not None
        span = [total + float(count) * size for total, size in zip(span, unit or span)]
    if not is_sound or span[0] % 1 or abs(span[0] * 30 + span[1] + span[2] / DAY) > 1e7:
        raise Refusal(f"{quoted(text)} is no length of time. Write one such as INTERVAL '3 days'")
    months, days, rest = int(span[0]), int(span[1]), round(span[1] % 1 * DAY + span[2])
    rest -= DAY * (span[1] < 0 and span[1] % 1 > 0)
    length = datetime.timedelta(days=30 * months + days, microseconds=rest)
    return constant("interval", length, span=(months, days, rest))


def shifted(moment: Operand, by: Operand, sign: int) -> Operand:
    """Months and days go by the calendar, and the rest by the time that passes."""
    if by.span is not None:
        months, days, rest = (sign * each for each in by.span)
        for step in (f"{n}{unit}" for n, unit in ((months, "mo"), (days, "d")) if n):
            moment = _on_calendar(lambda t, step=step: t.dt.offset_by(step), moment)
        if not rest:
            return moment
        by, sign = constant("interval", datetime.timedelta(microseconds=rest)), 1
    return computed(
        "date" if moment.type == "date" and by.in_days else "timestamp",
        lambda t, d: t.cast(pl.Datetime("us")) + d * sign,
        moment,
        by,
        zone=moment.zone,
    )


def part_of(moment: Operand, name: str) -> Operand:
    if (name := name.lower()) == "epoch":
        return computed("float", lambda t: _microseconds(t, moment) / 1e6, moment)
    if moment.type == "interval":
        if name not in ("day", "days"):
            raise Refusal("of a length of time, only day and epoch can be extracted")
        return computed("integer", lambda d: d.dt.total_days(), moment)
    for names, (type, formula) in _PARTS.items():
        if re.fullmatch(names, name):
            return by_clock(type, formula, moment)
    raise Refusal(f"a date has no part {quoted(name)}. Take one such as year, month, dow or hour")


def _microseconds(values: pl.Expr, of: Operand) -> pl.Expr:
    return values.cast(pl.Int64) * (DAY if of.type == "date" else 1)


def truncated(moment: Operand, name: str) -> Operand:
    if name.lower() not in _TRUNCATIONS:
        raise Refusal(f"date_trunc takes {listed(_TRUNCATIONS)}, not {quoted(name)}")
    return _on_calendar(lambda t: t.dt.truncate(_TRUNCATIONS[name.lower()]), moment)


def since_1970(
    type: str,
    number: Operand,
    unit: int,
    fault: str | None,
    is_likely: Callable[[pl.Expr], pl.Expr] = pl.Expr.is_not_null,
) -> Operand:
    """From a count of `unit` microseconds."""
    low, high = ((year - 1970) * 365.2425 * DAY for year in (_YEARS[0], _YEARS[1] + 1))

    def moment(count: pl.Expr) -> pl.Expr:
        length = count.cast(pl.Float64) * unit
        exact = count * unit if number.type == "integer" else length.round()
        sound = pl.when(length.is_between(low, high + DAY) & is_likely(length)).then(exact)
        return sound.cast(pl.Int64).cast(pl.Datetime("us"))

    zone = zones.UTC if type == "timestamp" else ""
    return checked(
        type, elementwise(moment), number, fault, zone=zone, ordered_as=number.ordered_as
    )


def formatted(moment: Operand, form: str) -> Operand:
    return by_clock("text", lambda t: t.dt.strftime(form), moment)


def by_format(type: str, text: Operand, form: str) -> Operand:
    def read(values: pl.Series) -> pl.Series:
        if type == "date":
            return values.str.to_date(form, strict=False)
        return values.str.to_datetime(form, time_unit="us", strict=False).dt.replace_time_zone(None)

    zone = zones.UTC if re.search(r"%[:#]?z", form) and type != "date" else ""
    return checked(type, read, text, f"does not fit the format {quoted(form)}", zone=zone)
