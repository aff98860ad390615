"""The regression on Z: its basis, and least squares from Gram matrices that add up. `basis` chooses it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import column_views, side_by_side, take_rows, transform
from ..kernels.hats import Chosen, Factor, Hats, HatTerms
from .features import fourier
from .moments import inverse_root
from .splines import Axis

_RIDGE = 1e-8  # of a unit diagonal: enough for collinear columns, and too little to leave any Z
_EMPTY = 1e-12  # the sum of squares of a column that no row uses
_RUN_VALUES = 1 << 18  # of the basis at a time; with fewer, threads wait for the GIL
_LEAST_RUN = 2048  # rows
_RUN_COPIES = 6  # of that, with the targets and their fit
_GRAM_COPIES = 5  # while a Gram matrix is solved

# Z for some rows: a float64 matrix with the numbers, the codes of labels and then any indices; and a
# matrix for each kernel mean and then for each block of lines.
Given = Sequence[np.ndarray]
Target = Sequence[np.ndarray]  # matrices side by side, which are fitted together
Product = list[tuple[int, Axis]]  # of the sparse bases along some axes


@dataclass(frozen=True)
class Layout:
    numbers: int
    levels: list[np.ndarray]
    means: list[int]  # widths
    lines: Sequence[int] = ()  # the widths of blocks that enter linearly and in no other way
    summaries: int = 0  # the last so many numbers are those of long vectors

    @property
    def axes(self) -> int:
        return self.numbers + len(self.levels)

    @property
    def dense(self) -> int:
        return sum(self.means) + sum(self.lines)


@dataclass(frozen=True)
class Waves:
    """Fourier features of a kernel mean or, by rank, of the first numbers."""

    part: int
    axes: tuple[Axis, ...]
    omega: np.ndarray

    @property
    def width(self) -> int:
        return 2 * self.omega.shape[1]

    def __call__(self, z: Given) -> np.ndarray:
        return fourier(_ranks(self.axes, z[0]) if self.axes else z[self.part], self.omega)


@dataclass(frozen=True)
class RankProducts:
    """For each pair of the first numbers, the product of their ranks."""

    axes: tuple[Axis, ...]

    @property
    def width(self) -> int:
        return math.comb(len(self.axes), 2)

    def __call__(self, z: Given) -> np.ndarray:
        ranks, (a, b) = _ranks(self.axes, z[0]).T - 0.5, np.triu_indices(len(self.axes), 1)
        return (ranks[a] * ranks[b]).T


def _ranks(axes: Sequence[Axis], columns: np.ndarray) -> np.ndarray:
    return np.array([axis.position(c) for axis, c in zip(axes, columns.T)]).T


def _size(term: Product) -> int:
    return math.prod(len(axis.knots) for _, axis in term)


@dataclass(frozen=True)
class Inverse:
    """(BᵀB + λI)⁻¹ = RᵀR, among the columns that some row uses."""

    used: np.ndarray
    root: np.ndarray
    dof: float  # that the fit uses

    def __matmul__(self, right: np.ndarray) -> np.ndarray:
        found = np.zeros(right.shape)
        across = right[self.used].T @ self.root.T @ self.root  # quicker this way round
        found[self.used] = across.T
        return found


def gram_bytes(width: int, copies: int) -> int:
    """While so many `copies` of its triangle are added, or while it is solved."""
    return max(copies + 2, 2 * _GRAM_COPIES) * 4 * width**2


def _diagonals(term: Product) -> list[int]:
    """The upper ones of a term's own Gram matrix that are not all 0: a hat overlaps only the next."""
    found = {0}
    for _, axis in term:
        steps = (0,) if axis.has_indicators else (-1, 0, 1)
        found = {offset * len(axis.knots) + step for offset in found for step in steps}
    return sorted(offset for offset in found if offset >= 0)


def invert(gram: np.ndarray) -> Inverse:
    """From the upper triangle of BᵀB."""
    used = np.flatnonzero(np.diag(gram) > _EMPTY)
    scale, lower = np.diag(gram)[used] ** -0.5, gram.take(used, axis=0).take(used, axis=1).T
    lower *= scale
    lower *= scale[:, None]
    np.fill_diagonal(lower, 1 + _RIDGE)
    root = inverse_root(lower)
    dof = len(used) - _RIDGE * float(np.vdot(root, root))
    return Inverse(used, np.multiply(root, scale, out=root), dof)


@dataclass(frozen=True)
class Regressors:
    """The basis B. Its methods take the rows that are `tested`, by default all, a run at a time."""

    layout: Layout
    axes: list[Axis]  # the finest one of each number, label and index
    terms: list[Product]
    joint: Sequence[Waves | RankProducts] = ()
    first_stages: "Sequence[tuple[Regressors, np.ndarray]]" = ()  # what gives the indices
    saturated: bool = False  # every combination of values has its own mean, so the fit is exact

    @property
    def width(self) -> int:
        return sum(map(_size, self.terms)) + self.dense_width

    @property
    def dense_width(self) -> int:
        return 1 + self.layout.dense + sum(each.width for each in self.joint)

    def with_products_up_to(self, columns: float) -> "Regressors":
        kept = [t for t in self.terms if len(t) == 1 or self.saturated or _size(t) <= columns]
        return replace(self, terms=kept)

    @property
    def run_bytes(self) -> int:
        """For the basis of one run of rows."""
        return _RUN_COPIES * 8 * self._run_rows * (self.dense_width + 2 * len(self.terms))

    def work_bytes(self, copies: int) -> int:
        """For that, and the Gram matrix."""
        return self.run_bytes + gram_bytes(self.width, copies)

    @property
    def _run_rows(self) -> int:
        return max(_RUN_VALUES // (self.dense_width + 2 * len(self.terms)), _LEAST_RUN)

    def indices(self, z: Given, tested: np.ndarray | None = None) -> np.ndarray:
        """From a Z that still lacks them."""
        return side_by_side([stage.predict(z, fit, tested) for stage, fit in self.first_stages])

    def _runs(
        self, z: Given, tested: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, Hats, np.ndarray]]:
        """Some rows, with the sparse and the dense part of their basis. The constant lies between
        the two, and counts as sparse here, so that most bases have no dense part."""
        factors, step = list(dict.fromkeys(itertools.chain(*self.terms))), self._run_rows
        terms = [
            [
                Factor(factors.index((c, axis)), len(axis.knots), axis.has_indicators)
                for c, axis in term
            ]
            for term in self.terms
        ]
        table = HatTerms([*terms, [Factor(0, 1, is_discrete=True)]])
        rows = np.arange(len(z[0])) if tested is None else np.flatnonzero(tested)
        for start in range(0, len(rows), step):
            run = rows[start : start + step]
            some = [take_rows(part, run) for part in z]
            hats = Hats(table, np.stack([axis.place(some[0][:, c]) for c, axis in factors]))
            dense = [some[0][:, :0], *some[1:], *(each(some) for each in self.joint)]
            yield run, hats, side_by_side(dense, float)

    def _cells(self, gram: np.ndarray) -> Iterator[np.ndarray]:
        """Views of the upper triangle, without what is always 0. Sums hold and send only these."""
        first = 0
        for term in self.terms:
            own = slice(first, first := first + _size(term))
            for offset in _diagonals(term):
                yield np.einsum("ii->i", gram[own, own][: _size(term) - offset, offset:])
            yield gram[own, first:]
        yield from (row[k:] for k, row in enumerate(gram[first:], first))

    def inverse(self, packed: np.ndarray) -> Inverse:
        """From the first of the `sums`."""
        gram, start = np.zeros((self.width, self.width)), 0
        for cells in self._cells(gram):
            cells[:] = packed[start : (start := start + cells.size)].reshape(cells.shape)
        return invert(gram)

    def sums(
        self,
        z: Given,
        targets: Sequence[Target],
        tested: np.ndarray | None = None,
        *,
        gram: bool,
    ) -> tuple[np.ndarray, ...]:
        """BᵀB, packed, if `gram`; and Bᵀ times each target."""
        cut, squares = self.width - self.dense_width + 1, np.zeros((self.width * gram,) * 2)
        mixed = np.zeros((self.width, self.dense_width - 1))
        found = [np.zeros((self.width, sum(a.shape[1] for a in each))) for each in targets]
        for run, hats, dense in self._runs(z, tested):
            if gram:
                hats.add_sums(dense, mixed[:cut], squares)
                mixed[cut:] += dense.T @ dense
            for each, out in zip(targets, found):
                _add_moments(hats, dense, Chosen(each, run), out)
        if not gram:
            return squares, *found
        squares[:, cut:] = mixed
        return np.concatenate([*self._cells(squares)], axis=None), *found

    def predict(
        self, z: Given, coefficients: np.ndarray, tested: np.ndarray | None = None
    ) -> np.ndarray:
        fitted = np.zeros((len(z[0]), coefficients.shape[1]))
        for run, hats, dense in self._runs(z, tested):
            fitted[run] = _fit(hats, dense, coefficients)
        return fitted

    def residuals(
        self,
        z: Given,
        targets: Sequence[Target],
        tested: np.ndarray,
        fits: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Of the targets side by side, each with its coefficients. Other rows are zero."""
        widths, dtype = [fit.shape[1] for fit in fits], np.result_type(*itertools.chain(*targets))
        left = np.empty((len(z[0]), sum(widths)), dtype)
        left[np.flatnonzero(tested == 0)] = 0
        less = [-fit for fit in fits]
        for run, hats, dense in self._runs(z, tested):
            for each, fit, out in zip(targets, less, column_views(left, widths)):
                sparse, others = np.vsplit(fit, [hats.width])
                more = transform(dense, others) if len(others) else None
                hats.write_sum(sparse, Chosen(each, run), more, out)
        return left

    def add_fit(self, z: Given, coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Add B coefficients to `rows`, and return Bᵀ times the sum."""
        moments = np.zeros(coefficients.shape)
        for run, hats, dense in self._runs(z, None):
            rows[run[0] : run[-1] + 1] += _fit(hats, dense, coefficients)
            _add_moments(hats, dense, Chosen([rows], run), moments)
        return moments

    def positions(self, along: np.ndarray) -> np.ndarray:
        """Where each row lies, for finding rows that are alike. Any indices count double."""
        ranks = _ranks(self.axes, np.nan_to_num(along))
        ranks[:, self.layout.axes :] *= 2
        return ranks


def _add_moments(hats: Hats, dense: np.ndarray, rows: Chosen, out: np.ndarray) -> None:
    hats.add_sums(rows, out[: hats.width])
    if dense.size:
        out[hats.width :] += dense.T @ side_by_side(
            [take_rows(a, rows.rows) for a in rows.parts], float
        )


def _fit(hats: Hats, dense: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    sparse, others = np.vsplit(coefficients, [hats.width])
    fit = transform(dense, others) if len(others) else np.zeros((len(dense), sparse.shape[1]))
    return hats.add_fit(sparse, fit)


def index_curves(count: int, mean: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(n, count × d): the first Chebyshev polynomials of each of d columns, squashed into ±1."""
    squashed = np.tanh((rows - mean) / (2 * spread + 1e-300)).astype(rows.dtype)
    curves = [np.ones_like(squashed), squashed]
    while len(curves) <= count:
        curves.append(2 * squashed * curves[-1] - curves[-2])
    return np.hstack(curves[1:])
