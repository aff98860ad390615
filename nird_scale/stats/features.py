"""Feature maps whose inner products are the kernel: Gaussian on numbers, delta on labels."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np

from ..hashing import constant, mix
from ..kernels import scale_rows, side_by_side
from .moments import BATCH_ROWS, batches, principal_axes

ONE_HOT_LEVELS = 64  # more levels than this are projected at random on this many directions
# With these many Fourier features the statistic is within a tenth of the exact one, for any seed.
FEATURES_OF_ONE_COLUMN = 64
_FEATURES_OF_SEVERAL = 512
# Every sparse product costs in proportion to the directions that are kept.
_DIRECTIONS_OF_ONE_COLUMN = 16
DIRECTIONS_OF_SEVERAL = 64
# The lines and squares of a vector's five summaries; a linear test on all its numbers runs beside them.
_FEATURES_OF_SUMMARIES, DIRECTIONS_OF_SUMMARIES = 128, 20
# Beyond so many levels, even 64 directions show only a very large effect, and 16 take far less time.
_MANY_LEVELS, _DIRECTIONS_OF_MANY = 1 << 14, 16
# A bandwidth that the user has set may need far more of both.
_FEATURES_OF_A_NARROW_KERNEL = 1024
_DIRECTIONS_OF_A_NARROW_KERNEL = 128  # two such variables still fit the network null
FAITHFUL = 0.85  # of the kernel's variance; features that keep less change the statistic visibly
_CHECKED_ROWS = 512  # on which features are compared with the exact kernel
_LEAST_EIGENVALUE = 0.002  # of the largest; a smaller direction adds next to nothing to ‖T‖²
EQUAL_MEANS = 1e-6  # the distance that rounding leaves between equal kernel means
_ALL_PAIRS_UP_TO = 1024  # points: half a million distances
_LAGS = 12  # with more points, each is paired with this many others
_FAR = 1e6  # bandwidths; the kernel is long since zero, and float32 phases stay finite
_TABLE_REACH, _TABLE_STEPS = 4, 1024  # bandwidths, and steps in each: as exact as float32 is
_OFFSETS = 0.25, 0.75  # within a stratum of frequencies; nearer its ends the last would be extreme
_SOBOL_MARGIN = 1e-9  # keeps the normal quantile of a Sobol point finite
_MIXED_FIT_VALUES = 1 << 21  # products of numbers' and labels' features in a fit: 16 MB
_MIXED_ROWS = 1024  # rows of such products at a time
_EXACT_RESIDUAL = 1e-12  # the largest error that `Exact` leaves in the kernel matrix
_SHORT_ROW = 8  # numbers
_CROSSED = 2  # how many leading directions of one variable multiply another


class FeatureMap(Protocol):
    @property
    def width(self) -> int: ...

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Map (n, columns) values to (n, width) features."""


def median_distance(points: np.ndarray, least: float = 0.0) -> float:
    """The median of the distances above `least`. The points must be in random order."""
    lags = range(1, len(points) if len(points) <= _ALL_PAIRS_UP_TO else _LAGS + 1)
    gaps = (points[lag:] - points[:-lag] for lag in lags)
    squares = np.concatenate([[], *(np.einsum("ij,ij->i", gap, gap) for gap in gaps)])
    squares = squares[squares > least**2]
    return float(np.median(np.sqrt(squares))) if len(squares) else 1.0


def feature_count(features: int | None, columns: int) -> int:
    return features or (_FEATURES_OF_SEVERAL if columns > 1 else FEATURES_OF_ONE_COLUMN)


def work_bytes(feature_map: FeatureMap) -> int:
    """What a map needs for one batch of rows: float32 cosines and sines, and their phases."""
    gaussian = getattr(feature_map, "numbers", feature_map)
    return 3 * 4 * BATCH_ROWS * gaussian.omega.shape[1] if isinstance(gaussian, Gaussian) else 0


def frequencies(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """(dimensions, count) standard normal frequencies, spread evenly rather than independently."""
    if dimensions == 1:  # ω and −ω give one feature, so the positive half is enough
        quantiles = 0.5 + (np.arange(count) + rng.uniform(*_OFFSETS)) / (2 * count)
        return np.array([[NormalDist().inv_cdf(q) for q in quantiles]])
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]
    return ndtri(np.clip(points, _SOBOL_MARGIN, 1 - _SOBOL_MARGIN)).T


def fourier(points: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """(n, 2m): [cos(Xω), sin(Xω)] for (n, d) points X and (d, m) frequencies ω."""
    columns = np.clip(points, -_FAR, _FAR, out=np.empty(points.shape, np.float32)).T
    omega = omega.astype(np.float32)
    phases = omega.T * columns if len(omega) == 1 else omega.T @ columns
    features = np.empty((2, *phases.shape), np.float32)
    np.cos(phases, out=features[0])
    np.sin(phases, out=features[1])
    return features.reshape(-1, len(points)).T


@dataclass(frozen=True)
class Gaussian:
    """z(a) · z(b) ≈ exp(−‖a − b‖² / 2σ²), up to centring.

    These are stratified Fourier features, compressed to their leading principal directions.
    """

    centre: np.ndarray
    unit: np.ndarray  # one bandwidth, in each column's own units
    omega: np.ndarray  # (d, m)
    axes: np.ndarray  # (2m, width)

    @classmethod
    def fit(
        cls,
        sample: np.ndarray,
        unit: np.ndarray,
        features: int | None,
        rng: np.random.Generator,
        centred: bool = True,
        directions: int | None = None,
    ) -> "Gaussian":
        """Unless `centred`, the direction of the mean is kept, as a product of kernels needs."""
        single = sample.shape[1] == 1
        count = -(-feature_count(features, sample.shape[1]) // 2)
        centre, omega = np.median(sample, axis=0), frequencies(count, sample.shape[1], rng)
        raw = fourier((sample - centre) / unit, omega).astype(float)
        mean = raw.mean(axis=0)
        raw -= mean
        usual = _DIRECTIONS_OF_ONE_COLUMN if single else DIRECTIONS_OF_SEVERAL
        axes = _leading(raw, directions or usual)
        if not centred:
            axes = np.linalg.qr(np.column_stack([axes, mean]))[0]
        return cls(centre, unit, omega, (axes / math.sqrt(count)).astype(np.float32))

    @property
    def width(self) -> int:
        return self.axes.shape[1]

    def kept(self, sample: np.ndarray) -> float:
        """The features' variance on a sample, over that of the exact kernel: tr(H K H) / n."""
        points = (sample[:_CHECKED_ROWS] - self.centre) / self.unit
        squares = sum(np.subtract.outer(column, column) ** 2 for column in points.T)
        exact = 1 - np.exp(-0.5 * squares).mean()
        return float(self(sample[:_CHECKED_ROWS]).var(axis=0).sum() / exact) if exact > 0 else 1.0

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        features = np.empty((len(points), self.width), np.float32)
        for batch in batches(len(points)):
            np.matmul(fourier(points[batch], self.omega), self.axes, out=features[batch])
        return features

    @functools.cached_property
    def _table(self) -> np.ndarray:
        """One column's features lie on a curve, so a table spares nearly all sines and cosines."""
        steps = np.arange(2 * _TABLE_REACH * _TABLE_STEPS + 2)
        return self._evaluate(steps[:, None] / _TABLE_STEPS - _TABLE_REACH)

    def _interpolate(self, points: np.ndarray) -> np.ndarray:
        table, last = self._table, len(self._table) - 2
        place = (points[:, 0] + _TABLE_REACH) * _TABLE_STEPS
        beyond = np.flatnonzero((place < 0) | (place > last))
        place[beyond] = 0
        cell = place.astype(np.intp)
        features = scale_rows(np.diff(table, axis=0).take(cell, axis=0), (place - cell)[:, None])
        features += table.take(cell, axis=0)
        features[beyond] = self._evaluate(points[beyond])
        return features

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        points = (rows - self.centre) / self.unit
        is_worth_a_table = len(self.omega) == 1 and len(rows) > 4 * _TABLE_REACH * _TABLE_STEPS
        return self._interpolate(points) if is_worth_a_table else self._evaluate(points)


def _leading(centred: np.ndarray, most: int) -> np.ndarray:
    """The leading principal axes of some rows; at least one."""
    if len(centred) < centred.shape[1]:  # the smaller of the two Gram matrices will do
        values, scores = principal_axes(centred @ centred.T, _LEAST_EIGENVALUE)
        axes = centred.T @ scores / np.sqrt(values)
    else:
        axes = principal_axes(centred.T @ centred, _LEAST_EIGENVALUE)[1]
    return axes[:, :most] if axes.size else np.eye(centred.shape[1], 1)


@dataclass(frozen=True)
class OneHot:
    """The joint level of some label columns, each given as its sorted codes."""

    levels: list[np.ndarray]

    @property
    def width(self) -> int:
        return math.prod(map(len, self.levels))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        joint = np.zeros(len(rows), np.intp)
        for codes, levels in zip(rows.T, self.levels):
            joint = joint * len(levels) + np.searchsorted(levels, codes)
        return np.eye(self.width, dtype=np.float32).take(joint, axis=0)


@dataclass(frozen=True)
class RandomSigns:
    """A vector of random signs for each joint level: the delta kernel, in expectation."""

    seed: int
    width: int = ONE_HOT_LEVELS

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        hashes = np.full(len(rows), constant(self.seed))
        for codes in rows.T:
            hashes = mix(hashes ^ codes.astype(np.uint64))
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(-1, 8).astype(np.float32)
        octets = hashes.astype("<u8").view(np.uint8).reshape(-1, 8)[:, : self.width // 8]
        return ((2 * bits - 1) / math.sqrt(self.width)).take(octets, axis=0).reshape(-1, self.width)


def delta(levels: list[np.ndarray], features: int | None, rng: np.random.Generator) -> FeatureMap:
    if (one_hot := OneHot(levels)).width <= ONE_HOT_LEVELS:
        return one_hot
    usual = _DIRECTIONS_OF_MANY if max(map(len, levels)) > _MANY_LEVELS else ONE_HOT_LEVELS
    width = min(max(usual, features or 0), ONE_HOT_LEVELS)
    return RandomSigns(int(rng.integers(2**63)), width)


def outer_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Row i is a[i] ⊗ b[i]: the features of the product of two kernels."""
    if b.shape[1] == 1 and a.dtype == b.dtype:  # NumPy is slow where its innermost loop is short
        return scale_rows(a, b)
    if b.shape[1] < _SHORT_ROW and a.dtype == b.dtype:
        return side_by_side([scale_rows(b, column[:, None]) for column in a.T])
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])


@dataclass(frozen=True)
class Mixed:
    """The product of a kernel on the leading, numeric columns and one on the labels after them."""

    numbers: Gaussian
    labels: FeatureMap
    axes: np.ndarray

    @classmethod
    def fit(cls, sample: np.ndarray, numbers: Gaussian, labels: FeatureMap) -> "Mixed":
        count = len(numbers.centre)
        sample = sample[: _MIXED_FIT_VALUES // (numbers.width * labels.width)]
        raw = outer_rows(numbers(sample[:, :count]), labels(sample[:, count:])).astype(float)
        axes = _leading(raw - raw.mean(axis=0), DIRECTIONS_OF_SEVERAL)
        return cls(numbers, labels, axes.astype(np.float32))

    @property
    def width(self) -> int:
        return self.axes.shape[1]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        count = len(self.numbers.centre)
        features = np.empty((len(rows), self.width), np.float32)
        for start in range(0, len(rows), _MIXED_ROWS):
            part = rows[start : start + _MIXED_ROWS]
            raw = outer_rows(self.numbers(part[:, :count]), self.labels(part[:, count:]))
            features[start : start + _MIXED_ROWS] = raw @ self.axes
        return features


@dataclass(frozen=True)
class Exact:
    """A factor of the whole kernel matrix, K = L Lᵀ to rounding, so that P L gives P K Pᵀ."""

    rows: np.ndarray
    factor: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray, unit: np.ndarray) -> "Exact":
        """Pivoted Cholesky. The columns beyond len(unit) are labels."""
        points, labels = rows[:, : len(unit)] / unit, rows[:, len(unit) :]
        left, factor = np.ones(len(rows)), np.zeros((len(rows), len(rows)))
        rank = 0
        while left[pivot := int(left.argmax())] > _EXACT_RESIDUAL:
            kernel = np.exp(-0.5 * ((points - points[pivot]) ** 2).sum(axis=1))
            kernel *= (labels == labels[pivot]).all(axis=1)
            factor[rank] = (kernel - factor[:rank, pivot] @ factor[:rank]) / math.sqrt(left[pivot])
            left -= factor[rank] ** 2
            rank += 1
        return cls(rows, factor[:rank].T.copy())

    @property
    def width(self) -> int:
        return self.factor.shape[1]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        assert np.array_equal(rows, self.rows), "an exact map knows only the rows it was fitted on"
        return self.factor


def fit_feature_map(
    sample: np.ndarray,
    scales: np.ndarray,
    levels: list[np.ndarray],
    *,
    exact: bool,
    features: int | None,
    bandwidth: float | None,
    rng: np.random.Generator,
    grow: bool,
    is_summary: bool = False,
) -> FeatureMap:
    """`sample` has a numeric column for each of `scales`, then a label for each of `levels`.

    If `grow`, a kernel that the usual number of directions cannot follow gets more of them. If it
    `is_summary`, the sample has a vector's summaries.
    """
    numbers, unit = sample[:, : len(scales)], scales
    if len(scales):
        unit = scales * (bandwidth or median_distance(numbers / scales))
    if exact:
        return Exact.fit(sample, unit)
    if not len(scales):
        return delta(levels, features, rng)
    count, most = (
        (features or _FEATURES_OF_SUMMARIES, DIRECTIONS_OF_SUMMARIES)
        if is_summary
        else (features, None)
    )
    gaussian = Gaussian.fit(numbers, unit, count, rng, centred=not levels, directions=most)
    if grow and not levels and gaussian.kept(numbers) < FAITHFUL:
        count, most = features or _FEATURES_OF_A_NARROW_KERNEL, _DIRECTIONS_OF_A_NARROW_KERNEL
        return Gaussian.fit(numbers, unit, count, rng, directions=most)
    return Mixed.fit(sample, gaussian, delta(levels, features, rng)) if levels else gaussian


def kept_share(feature_map: FeatureMap, sample: np.ndarray) -> float:
    """About how much of the exact kernel's variance a map keeps of the sample's numbers."""
    gaussian = getattr(feature_map, "numbers", feature_map)
    return gaussian.kept(sample[:, : len(gaussian.unit)]) if isinstance(gaussian, Gaussian) else 1.0


def joint_features(scales: Sequence[float], *parts: np.ndarray) -> np.ndarray:
    """Several variables as one: each (n, d) part scaled, and products of their leading features."""
    scaled = [part * scale for part, scale in zip(parts, scales)]
    products = [
        outer_rows(a[:, :_CROSSED], b[:, :_CROSSED])
        for i, a in enumerate(scaled)
        for b in scaled[:i]
    ]
    return np.hstack(scaled + products)


def joint_width(widths: Sequence[int]) -> int:
    leading = [min(width, _CROSSED) for width in widths]
    return sum(widths) + sum(a * sum(leading[:i]) for i, a in enumerate(leading))
