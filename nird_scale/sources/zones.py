"""Time zones. A timestamp is held in UTC, and its column remembers the zone of its clock."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import polars as pl
import pyarrow as pa

UTC = "UTC"
SEVERAL = "several"  # the zone of a column whose values have different ones
_OFFSET = r"(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_CLOCK = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?"
_PLAIN = "%Y-%m-%d", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f"  # quick to read
_MICROSECONDS = pl.Datetime("us")


def zone_named(name: str) -> str:
    """With an offset written as +05:30, and one name for UTC."""
    if re.fullmatch(r"(?i)(etc/)?(z|utc|gmt|zulu)|[-+]00(:?00)?", name):
        return UTC
    found = re.fullmatch(r"([-+]\d\d):?(\d\d)?", name)
    return f"{found[1]}:{found[2] or '00'}" if found else name


def zone_of(kind: pa.DataType) -> str:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return zone_named(getattr(kind, "tz", None) or "")


def common_zone(zones: Iterable[str]) -> str:
    found = set(zones) - {""}
    return SEVERAL if len(found) > 1 else "".join(found)


def _offset(zone: str) -> datetime.timedelta | None:
    if zone in ("", UTC, SEVERAL):
        return datetime.timedelta()
    if not (found := re.fullmatch(r"([-+])(\d\d):(\d\d)", zone)):
        return None
    return int(found[1] + "1") * datetime.timedelta(hours=int(found[2]), minutes=int(found[3]))


def on_clock(instants: pl.Expr, zone: str) -> pl.Expr:
    """What the clocks of a zone show."""
    if (offset := _offset(zone)) is not None:
        return instants + offset
    return instants.dt.replace_time_zone(UTC).dt.convert_time_zone(zone).dt.replace_time_zone(None)


def in_utc(clock: pl.Expr, zone: str) -> pl.Expr:
    """A time that the clocks show twice is the first, and one that they skip is an hour later."""
    clock = clock.cast(_MICROSECONDS)
    if (offset := _offset(zone)) is not None:
        return clock - offset
    placed = (
        each.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        for each in (clock, clock + datetime.timedelta(hours=1))
    )
    return pl.coalesce(placed).dt.convert_time_zone(UTC).dt.replace_time_zone(None)


def read_times(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Times that are written year first: each as on its own clock, and its offset as written."""
    for form in _PLAIN:
        if not text.drop_nulls().head(1).str.to_datetime(form, strict=False).has_nulls():
            clock = text.str.to_datetime(form, time_unit="us", strict=False)
            if clock.null_count() == text.null_count() and text.str.contains(r"^\d{4}-").all():
                return clock, text.clear(len(text))
    offsets = text.str.extract(_CLOCK + _OFFSET)
    full = text.str.replace(f"({_CLOCK}){_OFFSET}", "$1").str.strip_chars_end()
    full = full.str.replace(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]|$)", "${1}-${2}-${3}_")
    full = full.str.replace(r"_$", "_00:00").str.replace(r"(_\d\d?:\d\d)$", "$1:00")
    clock = full.str.to_datetime("%Y-%m-%d_%H:%M:%S%.f", time_unit="us", strict=False)
    return clock, offsets


def as_instants(clock: pl.Series, offsets: pl.Series) -> pl.Series:
    """In UTC, which a time without an offset is taken to be in."""
    if not (shifts := {name: _offset(zone_named(name)) for name in offsets.drop_nulls().unique()}):
        return clock
    none = datetime.timedelta()
    return clock - offsets.replace_strict(shifts, default=none, return_dtype=pl.Duration("us"))


def zone_written(offsets: pl.Series) -> str:
    return common_zone(map(zone_named, offsets.drop_nulls().unique()))


def clock_numbers(microseconds: np.ndarray, zone: str) -> np.ndarray:
    """`on_clock`, for times that are counted from 1970."""
    times = pl.Series("t", microseconds).cast(_MICROSECONDS).to_frame()
    return times.select(on_clock(pl.col("t"), zone).cast(pl.Int64)).to_series().to_numpy()
