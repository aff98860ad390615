"""A series: a value for each node in each period. It lies in scratch, a file for each part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..calendars import Calendar
from ..chunking import overlaps
from .manifest import damaged
from .nodes import Layer


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesLayer(Layer):
    """A part's file has the float64 values of its nodes, period after period."""

    number: int  # in the names of its files
    calendar: Calendar
    ticks: np.ndarray  # the distinct times in the table, in order
    held: Sequence[Sequence[int]]  # the periods that each part has rows for
    fill: float  # the value of a node without a row
    counts: Mapping[int, int]  # how many nodes have a value, in each period in which any has
    levels: Mapping[float, str]  # of labels, by their codes
    is_binary: bool  # all values are 0 or 1

    def values(self, period: int, start: int, stop: int) -> np.ndarray:
        """(rows, 1), with NaN where there is none."""
        out = np.full(stop - start, self.fill)
        for part, low, high in overlaps(self.bounds, start, stop):
            if period in self.held[part]:
                first, size = self.bounds[part], self.bounds[part + 1] - self.bounds[part]
                at = self.held[part].index(period) * size + low - first
                file = self.folder / f"{self.number}-{part}"
                view = out[low - start : high - start].data.cast("B")
                if file.read_into(view, 8 * at) < len(view):
                    raise damaged(file, "was cut short")
        return out[:, None]
