"""What the pictures show, from sums that add up over blocks."""

from dataclasses import dataclass

import numpy as np

_LEAST_BINS, _MOST_BINS = 3, 20  # enough to show a bend, and few enough to read
_ROWS_A_BIN = 12  # with fewer, a mean is mostly noise
_TIE = 1e-5  # the relative gap that float32 rounding leaves between equal values


def bin_edges(sample: np.ndarray) -> np.ndarray:
    """Inner edges at quantiles, each halfway between two values so that ties stay together."""
    ordered, bins = np.sort(sample), min(max(len(sample) // _ROWS_A_BIN, _LEAST_BINS), _MOST_BINS)
    gaps = np.flatnonzero(np.diff(ordered) > _TIE * np.abs(ordered[1:]) + 1e-30)
    if len(gaps) >= bins:
        shares = np.linspace(0, len(ordered), bins + 1)[1:-1]
        gaps = np.unique(gaps.take(np.searchsorted(gaps, shares), mode="clip"))
        gaps = gaps[np.diff(gaps, prepend=-1) > len(ordered) / bins / 2]  # no slivers between ties
    return (ordered[gaps] + ordered[gaps + 1]) / 2


def bin_sums(edges: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(4, bins): the count, Σx, Σy and Σy² in each bin of x."""
    bins, x = np.zeros(len(x), np.uint8), np.ascontiguousarray(x)
    for edge in edges:  # they are few, and this is many times faster than a search
        bins += x > edge
    bins = bins.astype(np.intp)
    return np.array(
        [np.bincount(bins, w, len(edges) + 1) for w in (None, x, y, np.square(y, dtype=float))]
    )


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What a number for each node stands for, so that a sentence or an axis can name it."""

    name: str
    type: str = "float"  # of the column; "feature" for the leading kernel feature of a variable
    level: str | None = None  # it is the indicator of this label
    levels: int = 0  # how many that label has
    averaged: bool = False  # over neighbours
    adjusted: bool = False  # for `given`


@dataclass(frozen=True)
class Curve:
    of_x: Quantity | None  # None for the combination of features that y follows most
    of_y: Quantity
    count: np.ndarray
    x: np.ndarray
    mean: np.ndarray
    spread: np.ndarray  # the standard deviation within each bin

    @classmethod
    def of(cls, of_x: Quantity | None, of_y: Quantity, sums: np.ndarray) -> "Curve":
        sums = sums[:, sums[0] > 0]
        x, mean, square = sums[1:] / sums[0]
        return cls(of_x, of_y, sums[0], x, mean, np.sqrt(np.maximum(square - mean**2, 0)))

    @property
    def explained(self) -> float:
        """The variance of y between the bins."""
        return float(np.cov(self.mean, aweights=self.count, bias=True))


@dataclass(frozen=True)
class Mixing:
    """For two labels: how much more often than expected their levels go together."""

    of_x: Quantity
    of_y: Quantity
    x_levels: list[str]
    y_levels: list[str]
    ratio: np.ndarray  # (y levels, x levels): observed over expected, or NaN if a level is absent
