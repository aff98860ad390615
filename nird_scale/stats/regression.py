"""The regression on Z: a basis that grows with n, fitted from Gram matrices that add up.

At large n any part of Z that is left in both residuals becomes a rejection, so the basis errs on
the rich side, and the variance is corrected for the degrees of freedom that it uses.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import side_by_side
from ..kernels.hats import Factor, Hats
from .features import EQUAL_MEANS, fourier, median_distance
from .splines import Axis, fit_axis

_RIDGE = 1e-8  # of a unit diagonal: enough for collinear columns, and too little to leave any Z
_EMPTY = 1e-12  # the sum of squares of a column that no row uses
_ROWS = 8192  # the basis exists for this many rows at a time
_DENSE_BYTES, _SPARSE_BYTES = 16, 24  # at the peak, for an entry of each part of the basis
_GRAM_COPIES = 5  # while Gram matrices are added and solved

# Knots along each number. With √n of them the squared bias of hats falls as n⁻², faster than T's
# noise. The caps keep the Gram matrix to some tens of megabytes.
_MOST_KNOTS = 1024  # over all numbers together
_TAILS_FROM = 10_000  # rows; a tail's misfit grows as n and its noise as √n
_MOST_TAIL_KNOTS = 160  # over the sample's range; kernel features have a few dozen turns at most

# Products of coarse bases, for pairs of variables.
_PAIRED_AXES = 8  # the first so many variables are paired: 28 pairs
_ROWS_A_PAIR = 8  # with fewer rows, the smallest product of 2 × 2 knots would leave no freedom
_PAIR_COLUMNS = 2.5  # times √n, over all pairs
_MOST_PAIR_COLUMNS = 900  # over all pairs of numbers, or for one pair with a label
_MOST_PAIR_KNOTS = 24  # along either axis of a pair
_LABEL_PAIR_EXCESS = 4  # a label cannot be coarsened, so its pair may take this many shares
_ROWS_A_PAIR_COLUMN = 10  # or else any number of columns that have this many rows each
_LEAST_PAIR_COLUMNS = 8  # and in any case two small labels

# A mean for each combination of values, where all of Z is discrete.
_MOST_SATURATED_AXES = 6  # a row has 2 ** axes entries
_ROWS_A_CELL = 4  # on average, so that three quarters of the freedom are left

# Fourier features of kernel means, and of three or more numbers together.
_MOST_FREQUENCIES = 96  # these columns are dense, and their cost grows as their square
_ROWS_A_FREQUENCY = 100  # on small data
_FREQUENCY_DIVISOR = 2.5  # on large data there are √n / 2.5, as many columns as a number has
_FREQUENCY_FACTORS = [1, 2, 1, 2, 4]  # the regression must be finer than the test's own kernel
_BANDWIDTH_ROWS = 2048  # are enough for a median distance
_RANK_DISTANCE = 6  # two uniform ranks have a mean squared distance of 1/6

# Knots along each fitted index.
_ROWS_AN_INDEX_KNOT = 16  # on small data, plus one knot for each further variable
_ROWS_A_COEFFICIENT = 100  # in the fit of y's index, so that a row has a hundredth of its own fit
_INDEX_KNOTS = 12, 64  # where that rule stops, and the most on large data


@dataclass(frozen=True)
class Layout:
    """The columns of Z: numbers, then the codes of labels, then each kernel mean or vector."""

    numbers: int
    levels: list[np.ndarray]
    means: list[int]  # widths

    @property
    def axes(self) -> int:
        return self.numbers + len(self.levels)


@dataclass(frozen=True)
class Waves:
    """Fourier features of some columns of Z."""

    columns: slice
    axes: tuple[Axis, ...]  # if any, the columns are taken by rank
    omega: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        points = z[:, self.columns]
        if self.axes:
            points = np.column_stack([axis.position(c) for axis, c in zip(self.axes, points.T)])
        return fourier(points, self.omega)


def _size(term: Sequence[tuple[int, Axis]]) -> int:
    return math.prod(len(axis.knots) for _, axis in term)


@dataclass(frozen=True)
class Regressors:
    """Each term is the product of the sparse bases of some columns of Z."""

    layout: Layout
    axes: list[Axis]  # the finest one of each number, label and index
    terms: list[list[tuple[int, Axis]]]
    waves: list[Waves]
    first_stages: "Sequence[tuple[Regressors, np.ndarray]]" = ()  # what gives the indices
    saturated: bool = False  # every combination of values has its own mean, so the fit is exact

    @property
    def width(self) -> int:
        return sum(map(_size, self.terms)) + self.dense_width

    def with_products_up_to(self, columns: float) -> "Regressors":
        kept = [t for t in self.terms if len(t) == 1 or self.saturated or _size(t) <= columns]
        return replace(self, terms=kept)

    @property
    def dense_width(self) -> int:
        return 1 + sum(self.layout.means) + sum(2 * wave.omega.shape[1] for wave in self.waves)

    @property
    def work_bytes(self) -> int:
        """For the basis of one run of rows, and a few Gram matrices."""
        entries = sum(2 ** len(term) for term in self.terms)
        return (
            _ROWS * (_DENSE_BYTES * self.dense_width + _SPARSE_BYTES * entries)
            + _GRAM_COPIES * 8 * self.width**2
        )

    def _along_axes(self, z: np.ndarray) -> np.ndarray:
        indices = (stage.predict(z, coefficients) for stage, coefficients in self.first_stages)
        return np.hstack([z[:, : self.layout.axes], *indices])

    def _basis(self, z: np.ndarray, *beside: np.ndarray) -> tuple[Hats, np.ndarray]:
        """The sparse part, and the dense part beside any other matrices."""
        along, factors = self._along_axes(z), dict.fromkeys(itertools.chain(*self.terms))
        places = {factor: place for place, factor in enumerate(factors)}
        terms = [
            [Factor(places[c, axis], len(axis.knots), axis.has_indicators) for c, axis in term]
            for term in self.terms
        ]
        hats = Hats(terms, np.stack([axis.place(along[:, c]) for c, axis in factors]))
        dense = [np.ones((len(z), 1)), z[:, self.layout.axes :], *(wave(z) for wave in self.waves)]
        return hats, side_by_side([*dense, *beside], float)

    def _runs(self, rows: int) -> list[slice]:
        return [slice(start, start + _ROWS) for start in range(0, rows, _ROWS)]

    def sums(self, z: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the (n, width) basis B: BᵀB, of which `invert` reads the upper triangle, and Bᵀ targets."""
        d = self.dense_width
        cut, sums = self.width - d, np.zeros((self.width, d + targets.shape[1]))
        gram = np.zeros((cut, cut))
        for run in self._runs(len(z)):
            hats, right = self._basis(z[run], targets[run])
            hats.add_sums(right, sums[:cut], gram)
            sums[cut:] += right[:, :d].T @ right
        return np.block([[gram, sums[:cut, :d]], [np.zeros((d, cut)), sums[cut:, :d]]]), sums[:, d:]

    def _add_moments(
        self, hats: Hats, dense: np.ndarray, rows: np.ndarray, out: np.ndarray
    ) -> None:
        hats.add_sums(rows, out[: hats.width])
        out[hats.width :] += dense.T @ rows

    def moments(self, z: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Bᵀ targets alone."""
        found = np.zeros((self.width, targets.shape[1]))
        for run in self._runs(len(z)):
            self._add_moments(*self._basis(z[run]), targets[run].astype(float), found)
        return found

    def _fit(self, hats: Hats, dense: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return hats.add_fit(coefficients[: hats.width], dense @ coefficients[hats.width :])

    def predict(self, z: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        fitted = np.empty((len(z), coefficients.shape[1]))
        for run in self._runs(len(z)):
            fitted[run] = self._fit(*self._basis(z[run]), coefficients)
        return fitted

    def residuals(self, z: np.ndarray, coefficients: np.ndarray, targets: np.ndarray) -> np.ndarray:
        left = np.empty_like(targets)
        for run in self._runs(len(z)):
            np.subtract(targets[run], self._fit(*self._basis(z[run]), coefficients), out=left[run])
        return left

    def add_fit(self, z: np.ndarray, coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Add B coefficients to `rows`, and return Bᵀ times the sum."""
        moments = np.zeros(coefficients.shape)
        for run in self._runs(len(z)):
            hats, dense = self._basis(z[run])
            rows[run] += self._fit(hats, dense, coefficients)
            self._add_moments(hats, dense, rows[run], moments)
        return moments

    def positions(self, z: np.ndarray, indices: bool) -> np.ndarray:
        """Where each row lies, for finding rows that are alike. Any indices count double."""
        columns = self._along_axes(z) if indices else z[:, : self.layout.axes]
        ranks = np.column_stack([axis.position(c) for axis, c in zip(self.axes, columns.T)])
        ranks[:, self.layout.axes :] *= 2
        return ranks


def invert(gram: np.ndarray) -> tuple[np.ndarray, float]:
    """(BᵀB + λI)⁻¹ from its upper triangle, and the degrees of freedom that it uses."""
    used = np.flatnonzero(np.diag(gram) > _EMPTY)
    scale, inverse = np.diag(gram)[used, None] ** -0.5, np.zeros_like(gram)
    gram = np.triu(gram[np.ix_(used, used)], 1) * scale * scale.T
    gram += gram.T.copy()
    np.fill_diagonal(gram, 1 + _RIDGE)
    gram = np.linalg.inv(gram)
    inverse[np.ix_(used, used)] = gram * scale * scale.T
    return inverse, len(used) - _RIDGE * float(np.trace(gram))


def index_curves(count: int, mean: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(n, count × d): the first Chebyshev polynomials of each of d columns, squashed into ±1."""
    squashed = np.tanh((rows - mean) / (2 * spread + 1e-300)).astype(rows.dtype)
    curves = [np.ones_like(squashed), squashed]
    while len(curves) <= count:
        curves.append(2 * squashed * curves[-1] - curves[-2])
    return np.hstack(curves[1:])


def _with_tails(axes: list[Axis], knots: int, n: int) -> list[Axis]:
    return [
        axis if axis.discrete or n < _TAILS_FROM else axis.filled(min(knots, _MOST_TAIL_KNOTS))
        for axis in axes
    ]


def _pair_terms(axes: list[Axis], z: np.ndarray, n: int) -> list[list[tuple[int, Axis]]]:
    pairs = list(itertools.combinations(range(min(len(axes), _PAIRED_AXES)), 2))
    if not pairs or n < _ROWS_A_PAIR * len(pairs):
        return []
    room = min(_PAIR_COLUMNS * math.sqrt(n), _MOST_PAIR_COLUMNS) / len(pairs)
    coarse = [
        axis.coarse(column, min(max(int(math.sqrt(room)), 2), _MOST_PAIR_KNOTS))
        for axis, column in zip(axes, z.T)
    ]
    terms = [[(a, coarse[a]), (b, coarse[b])] for a, b in pairs]
    most = max(_LABEL_PAIR_EXCESS * room, n / _ROWS_A_PAIR_COLUMN / len(pairs), _LEAST_PAIR_COLUMNS)
    most = min(most, _MOST_PAIR_COLUMNS)
    return [term for term in terms if _size(term) <= most]


def _waves(
    layout: Layout, axes: list[Axis], z: np.ndarray, n: int, rng: np.random.Generator
) -> list[Waves]:
    """A second kernel on each kernel mean, and one on three or more numbers together."""
    ends = (layout.axes + np.cumsum([0, *layout.means])).tolist()
    groups: list[tuple[slice, tuple[Axis, ...]]] = [
        (slice(a, b), ()) for a, b in itertools.pairwise(ends) if b - a > 1
    ]
    if layout.numbers > 2:
        groups.append((slice(0, layout.numbers), tuple(axes[: layout.numbers])))
    frequencies = min(n / _ROWS_A_FREQUENCY, math.sqrt(n) / _FREQUENCY_DIVISOR, _MOST_FREQUENCIES)
    count = int(frequencies / math.sqrt(max(len(groups), 1)))
    waves = []
    for columns, by_rank in groups if count else []:
        points = z[:_BANDWIDTH_ROWS, columns]
        bandwidth = (
            math.sqrt(len(by_rank) / _RANK_DISTANCE)
            if by_rank
            else median_distance(points, EQUAL_MEANS)
        )
        factors = np.resize(_FREQUENCY_FACTORS, count)
        waves.append(
            Waves(columns, by_rank, rng.normal(size=(points.shape[1], count)) * factors / bandwidth)
        )
    return waves


def fit_regressors(
    layout: Layout,
    z: np.ndarray,
    *,
    targets: np.ndarray,
    raw: Sequence[np.ndarray],
    n: int,
    whole: bool,
    rng: np.random.Generator,
) -> Regressors:
    """Choose a basis that suits n rows, from a sample or the `whole` data. `targets` are leading
    features of both sides.

    Even if X is a sum of simple effects of Z, its kernel features are not: they are a curve of
    that sum. So with several variables, the `raw` values of X and Y are regressed first, and
    their fitted values (the indices) get hat functions of their own. `raw` may be empty.

    The index of Y comes from a coarse, additive fit. A fine one would follow a few large outcomes,
    whose hat functions would then take them out of the slope.
    """
    several = layout.axes > 1 or sum(layout.means) > 1
    shares = math.sqrt(layout.numbers + sum(each.shape[1] for each in raw) * several) or 1
    knots = int(min(max(math.sqrt(n) / shares, 2), _MOST_KNOTS / shares**2))
    axes = [fit_axis(column, targets, knots, whole) for column in z.T[: layout.numbers]]
    axes += [Axis(levels, discrete=True) for levels in layout.levels]
    cells = math.prod(len(axis.knots) for axis in axes)
    finite = all(axis.discrete or np.isin(c, axis.knots).all() for axis, c in zip(axes, z.T))
    is_small = len(axes) <= _MOST_SATURATED_AXES and cells <= min(
        n / _ROWS_A_CELL, _MOST_PAIR_COLUMNS
    )
    if finite and is_small and not layout.means:
        return Regressors(layout, axes, [list(enumerate(axes))], [], saturated=True)
    terms = [[pair] for pair in enumerate(_with_tails(axes, knots, n))] + _pair_terms(axes, z, n)
    regressors = Regressors(layout, axes, terms, [])
    if not several:
        return regressors
    if not raw:
        return replace(regressors, waves=_waves(layout, axes, z, n, rng))
    few = max(n // (_ROWS_A_COEFFICIENT * layout.axes), 2)
    additive = [[(k, axis.coarse(z[:, k], few))] for k, axis in enumerate(axes)]
    stages = [
        (stage, invert(gram)[0] @ moments)
        for stage, values in zip((regressors, replace(regressors, terms=additive)), raw)
        for gram, moments in [stage.sums(z, values)]
    ]
    indices = np.hstack([stage.predict(z, coefficients) for stage, coefficients in stages])
    least = min(n // _ROWS_AN_INDEX_KNOT + layout.axes - 1, _INDEX_KNOTS[0])
    count = min(max(knots, least), _INDEX_KNOTS[1])
    more = [fit_axis(index, targets, count, is_whole=True) for index in indices.T]
    return replace(
        regressors,
        axes=axes + more,
        terms=terms + [[pair] for pair in enumerate(_with_tails(more, knots, n), layout.axes)],
        waves=_waves(layout, axes, z, n, rng),
        first_stages=stages,
    )
