"""Sparse bases along one conditioning variable: linear B-splines (hat functions), or the indicators of labels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.hats import locate
from .strata import stable_order

_MOST_JUMPS = 24  # each costs a pass over the sample; more are a steep curve, which hats fit
_SMOOTH_KNOTS = 10  # of the fit beneath the jumps; more knots would absorb a part of each jump
_RUNS = 2048  # of rows, in whose means a jump must show before the rows themselves are searched
_JUMP_MARGIN = 4  # sample rows on either side, between which the true jump is taken to lie
_TAIL_PULL = 0.5  # quantile knots are twice as close in rank at the ends as on average
_STRAIGHT = 0.85  # values that correlate with their ranks by more than this need no new scale
_NEAR_END = 50  # the scale is linear over the first 1/50 of the distinct values, then logarithmic
_SINGULAR = 1e-9  # an eigenvalue of the smooth basis below this is rounding error
_LEAST_NOISE = 1e-8  # of the targets' variance, so that rounding error is not searched for jumps
_LEAST_NOVELTY = 1e-6  # a step with less than this is one that the basis already has
_CLOSE_KNOTS = 16  # around a jump that a sample has placed only roughly


@dataclass(frozen=True, eq=False)
class Axis:
    """Hat functions on some knots or, if `discrete`, the indicator of each."""

    knots: np.ndarray
    discrete: bool = False
    origin: float = 0.0
    unit: float = 0.0  # if not 0, hats are linear in arcsinh((value − origin) / unit)

    def straight(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self.origin) / self.unit) if self.unit else values

    @property
    def has_indicators(self) -> bool:
        return self.discrete or len(self.knots) < 2

    def place(self, values: np.ndarray) -> np.ndarray:
        """Their positions, as `kernels.hats` takes them."""
        return locate(self.straight(self.knots), self.straight(values))

    def position(self, values: np.ndarray) -> np.ndarray:
        """Roughly the rank, from 0 to 1."""
        return locate(self.knots, values) / max(len(self.knots) - 1, 1)

    def filled(self, count: int) -> "Axis":
        """With cells of about 1 / count of the range at most, and going on beyond it.

        Quantiles leave a long tail in one cell, over which kernel features rise and fall many
        times; and the most extreme rows lie outside the sample's range.
        """
        if len(self.knots) < _SMOOTH_KNOTS:
            return self
        step = (self.knots[-1] - self.knots[0]) / count
        even = self.knots[0] + step * (np.arange(-(count // 2), count + count // 2) + 0.5)
        widths = np.r_[np.inf, np.diff(self.knots), np.inf][np.searchsorted(self.knots, even)]
        return replace(self, knots=np.union1d(self.knots, even[widths > step]))

    def coarse(self, sample: np.ndarray, count: int) -> "Axis":
        """With about `count` knots, for products with other axes."""
        if self.discrete or len(self.knots) <= count + 1:
            return self
        return replace(self, knots=_quantiles(np.sort(sample), count))


def _distinct(ordered: np.ndarray) -> np.ndarray:
    return ordered[np.diff(ordered, prepend=-np.inf) > 0]


def _quantiles(ordered: np.ndarray, count: int) -> np.ndarray:
    """Knots at sample values, closer in rank in the tails, where ranks are far apart in value."""
    distinct = _distinct(ordered)
    if len(distinct) <= count:
        return distinct
    shares = np.linspace(0, 1, count)
    shares -= _TAIL_PULL * np.sin(2 * np.pi * shares) / (2 * np.pi)
    knots = np.unique(ordered[np.round(shares * (len(ordered) - 1)).astype(int)])
    spare = np.linspace(0, len(distinct) - 1, count - len(knots) + 2).round().astype(int)
    return np.union1d(knots, distinct[spare])  # ties have left knots over


def _straightened(ordered: np.ndarray) -> Axis:
    """An axis without knots, on a scale that undoes a heavy skew or heavy tails."""
    ranks, spread = np.arange(len(ordered)), _distinct(ordered)
    best = Axis(spread[:0])
    if len(spread) < 3 or np.corrcoef(ordered - ordered[0], ranks)[0, 1] > _STRAIGHT:
        return best
    middle, near = spread[len(spread) // 2], len(spread) // _NEAR_END + 1
    candidates = [
        replace(best, origin=spread[0], unit=spread[near] - spread[0]),
        replace(best, origin=spread[-1], unit=spread[-1] - spread[-1 - near]),
        replace(best, origin=middle, unit=np.quantile(np.abs(spread - middle), 0.25) or 1.0),
    ]
    return max(candidates, key=lambda axis: np.corrcoef(axis.straight(ordered), ranks)[0, 1])


def _jumps(smooth: Axis, ordered: np.ndarray, targets: np.ndarray) -> Iterator[int]:
    """Rows after which some target jumps: forward selection of steps, on top of a smooth fit.

    The gain of a step is cross-fitted: it counts only as far as the even and the odd rows both see
    it. So a step that only sets a large outcome apart gains nothing. Fitting such outcomes would take
    the very nodes out of the test that show an effect.
    """
    n = len(ordered)
    basis = (1 - np.abs(smooth.place(ordered) - np.arange(len(smooth.knots))[:, None])).clip(0)
    values, axes = np.linalg.eigh(basis @ basis.T)
    basis = (axes[:, values > _SINGULAR] / np.sqrt(values[values > _SINGULAR])).T @ basis
    residuals = targets.T - (targets.T @ basis.T) @ basis
    overlaps, is_even = np.cumsum(basis, axis=1), np.arange(n) % 2 == 0  # with each step
    novelty = np.arange(1, n + 1) - (overlaps**2).sum(axis=0)
    possible = np.append(np.diff(ordered) > 0, False)
    for _ in range(_MOST_JUMPS):
        noise = (residuals**2).mean(axis=1, keepdims=True) + _LEAST_NOISE * targets.var() + 1e-300
        half = residuals * is_even
        even = np.cumsum(half, axis=1) - (half @ basis.T) @ overlaps
        odd = np.cumsum(residuals, axis=1) - even
        gains = (4 * (even * odd > 0) * np.minimum(even**2, odd**2) / noise).max(axis=0)
        gains *= possible / np.maximum(novelty, _LEAST_NOVELTY)
        if gains[row := int(np.argmax(gains))] < 2 * np.log(n):  # about the largest of n by chance
            return
        yield row
        step = (np.arange(n) <= row) - overlaps[:, row] @ basis
        step /= np.linalg.norm(step)
        residuals -= np.outer(residuals @ step, step)
        basis, overlaps = np.vstack([basis, step]), np.vstack([overlaps, np.cumsum(step)])
        novelty, possible[row] = novelty - overlaps[-1] ** 2, False


def _may_jump(smooth: Axis, ordered: np.ndarray, targets: np.ndarray) -> bool:
    """A quick look at the means of short runs of rows. Being fewer, they have a lower bar to clear."""
    if (size := len(ordered) // _RUNS) < 2:
        return True
    runs = (each[: len(ordered) // size * size] for each in (ordered[:, None], targets))
    places, means = (np.ones(size) @ each.reshape(-1, size, each.shape[1]) / size for each in runs)
    return next(_jumps(smooth, places[:, 0], means), None) is not None


def fit_axis(sample: np.ndarray, targets: np.ndarray, count: int, is_whole: bool) -> Axis:
    """About `count` knots at quantiles, and more wherever a target jumps.

    A step that falls between two knots is left in both residuals, and at large n that alone
    would reject. `is_whole` says that the sample is all the data.
    """
    ordered = sample[order := stable_order(sample)]
    axis = replace(_straightened(ordered), knots=_quantiles(ordered, count))
    if np.count_nonzero(np.diff(ordered)) < count:
        return axis
    smooth = replace(axis, knots=_quantiles(ordered, min(max(count // 2, 2), _SMOOTH_KNOTS)))
    targets = targets.take(order, axis=0).astype(float, copy=False)
    if not _may_jump(smooth, ordered, targets):
        return axis
    rows = np.fromiter(_jumps(smooth, ordered, targets), int)
    knots = np.union1d(axis.knots, ordered[np.r_[rows, rows + 1]])
    if not is_whole:
        around = (
            ordered.take(rows - _JUMP_MARGIN, mode="clip"),
            ordered.take(rows + 1 + _JUMP_MARGIN, mode="clip"),
        )
        knots = np.union1d(knots, np.linspace(*around, _CLOSE_KNOTS))
    return replace(axis, knots=knots)
