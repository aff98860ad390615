"""Periods of time, numbered so that the next one is always one higher.

A tick is a whole number as it is, or a date as hours since 1970.
"""

import contextlib
import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError, quoted

MAX_PERIODS = 500  # from the first to the last; each takes a few sweeps over the edges
AGGREGATES = ("sum", "mean", "last")  # of several rows in a period
DATED = ("date", "timestamp")
_NAMED = {"day": "1d", "week": "1w", "month": "1mo", "quarter": "1q", "year": "1y"}
_UNITS = {"d": ("D", 1), "w": ("D", 7), "mo": ("M", 1), "q": ("M", 3), "y": ("M", 12)}
_TO_MONDAY = 3  # days by which 1970 began after one
DAY = 86_400_000_000  # microseconds
_HOUR = DAY // 24


def as_ticks(values: np.ndarray, type: str) -> np.ndarray:
    """From the numbers that a column of this type stores."""
    return values * 24 if type == "date" else values // _HOUR if type == "timestamp" else values


@dataclass(frozen=True)
class Calendar:
    unit: str  # "D" for days, "M" for months, or "" for whole numbers
    size: int

    @classmethod
    def of(cls, period: Any, name: str, type: str) -> "Calendar":
        """For the times in a column of this name and type."""
        text = _NAMED.get(period, period) if isinstance(period, str) else str(period or 1)
        match = re.fullmatch(r"([1-9]\d{0,8})(d|w|mo|q|y)?", text)
        if period is not None and not (match and period):
            raise InputError(
                f"period cannot be {quoted(period)}. For dates write 1d, 1w, 1mo, 1q or 1y, or a "
                "multiple such as 2w. For whole numbers leave it out, or say how many make a period."
            )
        assert match
        if type in DATED and not match[2]:
            raise InputError(
                f"Column {quoted(name)} holds dates. Set period to 1d, 1w, 1mo, 1q or 1y, to say "
                "how they are grouped."
            )
        if type not in DATED and match[2]:
            raise InputError(
                f"Column {quoted(name)} holds numbers, so period cannot be {quoted(period)}. Leave "
                "period out if each number is a period, or else store the column as dates."
            )
        unit, size = _UNITS.get(match[2], ("", 1))
        return cls(unit, size * int(match[1]))

    def _word(self) -> tuple[str, int]:
        """The longest named unit that a period is a multiple of."""
        for word, text in reversed(_NAMED.items()):
            unit, size = _UNITS[text[1:]]
            if unit == self.unit and self.size % size == 0:
                return word, self.size // size
        return "", self.size

    @property
    def noun(self) -> str:
        word, count = self._word()
        return word if word and count == 1 else "period"

    @property
    def text(self) -> str:
        """As the option `period` takes it."""
        word, count = self._word()
        return f"{count}{_NAMED.get(word, '1')[1:]}"

    @property
    def _shift(self) -> int:
        return _TO_MONDAY * (self._word()[0] == "week")

    def period_of(self, ticks: Any) -> Any:
        if self.unit:
            ticks = np.asarray(ticks).astype("M8[h]").astype(f"M8[{self.unit}]").astype(np.int64)
        return (ticks + self._shift) // self.size

    def start_of(self, period: int) -> int:
        """Its first tick."""
        first = int(period) * self.size - self._shift
        if not self.unit:
            return first
        return int(np.datetime64(first, self.unit).astype("M8[h]").astype(np.int64))  # type: ignore[call-overload]

    def value(self, period: int) -> datetime.date | int:
        """Its first day or number."""
        first = self.start_of(period)
        return np.datetime64(first // 24, "D").item() if self.unit else first

    def label(self, period: int) -> str:
        first = self.start_of(period)
        day, word = str(np.datetime64(first // 24, "D")), self._word()[0]
        if word == "quarter":
            return f"{day[:-6]}-Q{int(day[-5:-3]) // 3 + 1}"
        return {"": str(first), "year": day[:-6], "month": day[:-3]}.get(word, day)

    def span(self, option: str, value: Any) -> tuple[int, int]:
        """The first tick of a user's day, month, year or number, and the first after it."""
        if not self.unit:
            if re.fullmatch(r"-?\d{1,18}", str(value)):
                return int(value), int(value) + 1
            raise InputError(
                f"{option} must be a whole number, as the times are, not {quoted(value)}."
            )
        if isinstance(value, datetime.datetime) and value.time() == datetime.time():
            value = value.date()
        text = str(value) if isinstance(value, str | datetime.date | numbers.Integral) else ""
        with contextlib.suppress(ValueError):
            if re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
                ends = (np.datetime64(text) + np.arange(2)).astype("M8[h]").astype(np.int64)
                return int(ends[0]), int(ends[1])
        raise InputError(
            f"{option} must be a date such as '2025-03-31', a month or a year, not {quoted(value)}."
        )

    def require_few(self, first: int, last: int, name: str, remedy: str) -> None:
        if last - first >= MAX_PERIODS:
            raise InputError(
                f"Column {quoted(name)} runs from {self.label(first)} to {self.label(last)}, which is "
                f"{last - first + 1:,} periods, and the limit is {MAX_PERIODS}. Set a longer period, "
                f"or {remedy}."
                + " If the numbers stand for dates, store them as dates."
                * (not self.unit)
            )


def require_times(name: str, type: str, doubt: str) -> None:
    if type not in (*DATED, "integer", "float"):
        raise InputError(
            f"Column {quoted(name)} must hold dates or whole numbers, and its type is {type}."
            + f" Note that {doubt}." * bool(doubt)
        )


def whole(name: str, values: np.ndarray) -> np.ndarray:
    """Times that are not missing, as integers."""
    if len(odd := values[(values != np.floor(values)) | (np.abs(values) >= 2**62)]):
        raise InputError(
            f"Column {quoted(name)} must hold dates or whole numbers, and it has {odd[0]:g}."
        )
    return values.astype(np.int64)
