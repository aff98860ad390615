"""A variable over time: a series, or the date of an event that happens once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, Reader, map_blocks
from ..arrays.passes import Future
from ..calendars import Calendar, as_ticks, whole
from ..errors import InputError, quoted
from ..inference.features.values import Values, in_order, number_values, stored_numbers
from ..inference.workspace import Workspace
from ..memo import Memo
from ..store.manifest import Column
from ..store.series import SeriesLayer

_MOST_TICKS = 1 << 20  # distinct times: every hour of a century


class Track:
    name: str
    ticks: np.ndarray  # the distinct times in the data, in order
    is_event = False
    is_binary = True
    levels: np.ndarray | None = None  # the codes of three or more labels
    level: str | None = None  # the higher of two labels, which counts as 1

    def __init__(self, work: Workspace, name: str) -> None:
        self.work, self.name, self._memo = work, name, Memo()

    @property
    def as_chance(self) -> str | None:
        """What a 1 stands for, if there are only 0 and 1."""
        if self.is_event:
            return self.name
        return f"{self.name} = {self.level or 1}" if self.is_binary else None

    def at(self, period: int) -> BlockArray:
        """A float64 for each node, or NaN."""
        return self._memo.once((period, "array"), partial(self._at, period))

    def _at(self, period: int) -> BlockArray:
        raise NotImplementedError

    def values(self, period: int) -> Future[Values]:
        submit = partial(number_values, self.work.passes, self.name, self.at(period))
        return self._memo.once((period, "values"), submit)

    def own(self, period: int) -> BlockArray:
        """What a regression is given of a node's own past."""
        return self.at(period)

    def lacking(self, period: int) -> int:
        """How many nodes have no value."""
        return 0

    def keep(self, periods: Sequence[int]) -> None:
        """Let go of all others."""
        self._memo = Memo({key: each for key, each in self._memo.items() if key[0] in periods})  # type: ignore[index]


def _is_level(code: float, codes: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(codes), np.nan, codes == code)


class SeriesTrack(Track):
    def __init__(self, work: Workspace, name: str, layer: SeriesLayer) -> None:
        super().__init__(work, name)
        self.layer, self.ticks, self.is_binary = layer, layer.ticks, layer.is_binary
        codes, names = list(layer.levels), list(layer.levels.values())
        if len(codes) > 2:
            self.levels = np.array(codes)
        elif codes:
            higher = in_order(names)[-1]
            self.level, self._code, self.is_binary = names[higher], codes[higher], True

    def _at(self, period: int) -> BlockArray:
        array = BlockArray(
            Reader(partial(self.layer.values, period)), self.work.passes.rows, 1, float
        )
        if self.level is not None:
            array = map_blocks(partial(_is_level, self._code), array)
        return array.persist()

    def lacking(self, period: int) -> int:
        return self.work.passes.rows - self.layer.counts.get(period, 0)


@dataclass(frozen=True)
class _Ticks:
    """At most so many distinct ones, from either end."""

    values: np.ndarray

    def __add__(self, other: "_Ticks") -> "_Ticks":
        both, half = np.union1d(self.values, other.values), _MOST_TICKS // 2
        return _Ticks(both if len(both) <= _MOST_TICKS else np.r_[both[:half], both[-half:]])


def _ticks(name: str, column: Column, times: np.ndarray) -> np.ndarray:
    """Of times that are not missing, by the column's own clock."""
    times = whole(name, times)
    if column.zone:
        from ..sources.zones import clock_numbers

        times = clock_numbers(times, column.zone)
    return as_ticks(times, column.type)


def _distinct(name: str, column: Column, times: np.ndarray) -> _Ticks:
    return _Ticks(np.unique(_ticks(name, column, times[~np.isnan(times)])))


def _periods(calendar: Calendar, name: str, column: Column, times: np.ndarray) -> np.ndarray:
    has, periods = ~np.isnan(times), np.full(times.shape, np.inf)
    periods[has] = calendar.period_of(_ticks(name, column, times[has]))
    return periods


def _stage(period: int, periods: np.ndarray) -> np.ndarray:
    return np.sign(periods - period)


class EventTrack(Track):
    """Its value is 1 in the period of the event, and 0 before and after."""

    is_event = True

    def __init__(self, work: Workspace, name: str, calendar: Calendar) -> None:
        super().__init__(work, name)
        column, times = work.stored.columns[name], stored_numbers(work.stored.layers[name], name)
        self._periods = map_blocks(partial(_periods, calendar, name, column), times).persist()
        ticks = work.passes.submit("read values", partial(_distinct, name, column), times)
        work.passes.store("read values", [self._periods])
        self.ticks = ticks.result().values
        if not len(self.ticks):
            raise InputError(
                f"No node has had the event: all values of {quoted(name)} are missing."
            )

    def _at(self, period: int) -> BlockArray:
        return map_blocks(partial(np.equal, period), self._periods, elementwise=True)

    def own(self, period: int) -> BlockArray:
        """Whether the event came earlier, in this period, or not yet."""
        return map_blocks(partial(_stage, period), self._periods, elementwise=True)

    def at_risk(self, period: int) -> BlockArray:
        return map_blocks(
            partial(np.less_equal, period), self._periods, dtype=bool, elementwise=True
        )


def track_of(work: Workspace, name: str, calendar: Calendar) -> Track:
    if isinstance(layer := work.stored.layers[name], SeriesLayer):
        return SeriesTrack(work, name, layer)
    return EventTrack(work, name, calendar)
