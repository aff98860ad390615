"""The task that turns the rows of one range of keys into a value for each node and period."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ...calendars import Calendar, as_ticks, whole
from ...errors import InputError, quoted
from ...kernels import Directory
from ...sources.zones import clock_numbers
from ...store.keys import KEY, keys_of
from ...store.nodes import write_part
from ..nodes.parts import NodePlan, some_ids, stored_keys, typed_rows
from ..rounds.spills import Extent

MOST_LEVELS = 450  # of a series of labels; each is a regressor
_CODE_SHIFT = np.uint64(12)  # leaves the 52 bits that a float64 holds exactly


@dataclass(frozen=True, kw_only=True)
class Pivot:
    time: str
    time_type: str
    zone: str
    calendar: Calendar
    aggregate: str | None
    names: Sequence[str | None]  # of the series; None counts the rows

    @property
    def fill(self) -> float:
        return 0.0 if self.aggregate == "sum" else np.nan

    def require_few(self, periods: Sequence[int]) -> None:
        if len(periods):
            remedy = "take the rows of other times out of the table"
            self.calendar.require_few(min(periods), max(periods), self.time, remedy)


def _numbers(values: pl.Series) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """With NaN for null. Labels become codes that are alike in every part, with their names."""
    if values.dtype != pl.String:
        return values.cast(pl.Float64).to_numpy(), []
    codes = np.where(values.is_null().to_numpy(), np.nan, keys_of(values) >> _CODE_SHIFT)
    rows = [row for row in values.arg_unique().head(MOST_LEVELS + 2) if values[row] is not None]
    return codes, [(codes[row], values[row]) for row in rows]


def _aggregated(
    how: str | None, cells: np.ndarray, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Sorted cells with one value each, and in how many the last rows had one time and differed.

    Rows are put in an order of their own, so that the table's cannot change a sum's rounding.
    """
    rows = pl.DataFrame({"cell": cells, "time": times, "value": values})
    rows = rows.filter(~np.isnan(values))
    cells, times, values = (c.to_numpy() for c in (rows.sort(pl.all()) if how else rows))
    if not (how and len(cells)):
        return cells, values, 0
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    sizes = np.diff(firsts, append=len(cells))
    if how != "last":
        sums = np.add.reduceat(values, firsts)
        return cells[firsts], sums / sizes if how == "mean" else sums, 0
    lasts = np.repeat(firsts + sizes - 1, sizes)
    tied = np.unique(cells[(times == times[lasts]) & (values != values[lasts])])
    return cells[firsts], values[lasts[firsts]], len(tied)


def _require_one_row(frame: pl.DataFrame, again: np.ndarray, plan: NodePlan, pivot: Pivot) -> None:
    if len(again) and not pivot.aggregate:
        row = frame.row(int(again[0]), named=True)
        raise InputError(
            f"{plan.label} has several rows for the id {quoted(row[plan.ids[0]])} in the "
            f"{pivot.calendar.noun} of {row[pivot.time]}. Keep one, or set aggregate to sum, mean or "
            "last."
        )


def pivot_part(
    pivot: Pivot, extents: Sequence[Extent], plan: NodePlan, part: int
) -> dict[str, Any]:
    """Write a file for each series, and the keys of the nodes that have rows."""
    assert plan.onto
    frame, keys = typed_rows(extents, plan), stored_keys(plan.onto, plan.parts, part)
    read, size = frame.height, len(keys)
    frame = frame.filter(frame[pivot.time].is_not_null())
    nodes = Directory(keys).find(frame[KEY].to_numpy())
    unknown, frame, nodes = frame.filter(nodes < 0), frame.filter(nodes >= 0), nodes[nodes >= 0]
    times = whole(pivot.time, frame[pivot.time].to_physical().to_numpy())
    clock = clock_numbers(times, pivot.zone) if pivot.zone else times
    ticks, places = np.unique(as_ticks(clock, pivot.time_type), return_inverse=True)
    held, ranks = np.unique(pivot.calendar.period_of(ticks), return_inverse=True)
    pivot.require_few(held.tolist())
    cells = ranks[places] * size + nodes
    order = np.argsort(cells)
    cells, times = cells[order], times[order]
    _require_one_row(frame, order[1:][np.diff(cells) == 0], plan, pivot)

    def columns(filled: np.ndarray, values: np.ndarray, ends: np.ndarray) -> Iterator[np.ndarray]:
        for low, high in itertools.pairwise(ends):
            column = np.full(size, pivot.fill)
            column[filled[low:high] % size] = values[low:high]
            yield column

    series = []
    for number, name in enumerate(pivot.names):
        values, levels = (np.ones(len(order)), []) if name is None else _numbers(frame[name])
        filled, values, ties = _aggregated(pivot.aggregate, cells, times, values[order])
        ends = np.searchsorted(filled, size * np.arange(len(held) + 1))
        (plan.out / f"{number}-{part}").write_each(columns(filled, values, ends))
        series.append(
            {
                "counts": np.diff(ends),
                "holders": np.count_nonzero(np.bincount(filled % max(size, 1))),
                "levels": levels,
                "ties": ties,
                "is_binary": bool(np.isin(values, (0, 1)).all()),
            }
        )
    has_row = np.bincount(nodes, minlength=size) > 0
    write_part(
        plan.out, part, [pa.table({KEY: pl.Series(keys).set(pl.Series(~has_row), None).to_arrow()})]
    )
    strangers = unknown.unique(KEY, maintain_order=True)
    return {
        "rows": size,
        "ticks": ticks,
        "held": held.tolist(),
        "series": series,
        "matched": int(has_row.sum()),
        "untimed": read - len(nodes) - unknown.height,
        "unknown_rows": unknown.height,
        "unknown": strangers.height,
        "strangers": some_ids(strangers, plan)[0],
    }
