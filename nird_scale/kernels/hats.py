"""Products with a sparse basis B of hat functions (linear B-splines) and indicators.

A value is given by its position among the knots: 2.25 lies a quarter of the way from the third knot
to the fourth. A term of the basis holds all products of the functions along some axes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import built
from .built import aligned, plain
from .rows import side_by_side

_MOST_AXES = 8  # as in hats.c
_NOTHING = np.empty(0)  # for an argument of the C loops that is left out


def locate(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The positions of values among sorted knots. Those beyond the ends are at the ends."""
    if not built.loops or len(knots) < 2:
        return np.interp(values, knots, np.arange(len(knots)))
    built.loops.locate(aligned(knots, float), aligned(values, float), out := np.empty(len(values)))
    return out


class Factor(NamedTuple):
    axis: int  # its row of the positions
    size: int  # functions
    is_discrete: bool  # they are indicators of whole positions


class HatTerms:
    """The terms of B, as the C loops take them."""

    def __init__(self, terms: Sequence[Sequence[Factor]]) -> None:
        *self.firsts, self.width = np.cumsum([0, *(math.prod(f.size for f in t) for t in terms)])
        self.terms, self.table = terms, np.zeros((len(terms), 2 + 3 * _MOST_AXES), np.int64)
        for row, first, term in zip(self.table, self.firsts, terms):
            row[:2] = first, len(term)
            row[2:].reshape(3, -1)[:, : len(term)] = np.transpose(term)


class Chosen(NamedTuple):
    """Some rows of matrices that lie side by side. The C loops convert only a few at a time."""

    parts: Sequence[np.ndarray]
    rows: np.ndarray

    def doubles(self) -> np.ndarray:
        return side_by_side([part.take(self.rows, axis=0) for part in self.parts], float)


class Hats:
    """B, for (axes, n) positions."""

    def __init__(self, terms: HatTerms, positions: np.ndarray) -> None:
        self._terms, self._positions = terms, aligned(positions, float)
        self.rows, self.width = positions.shape[1], terms.width

    def _sparse(self) -> Any:
        from scipy import sparse

        columns, values = [], []
        for first, term in zip(self._terms.firsts, self._terms.terms):
            entries = [(np.zeros(self.rows, int), np.ones(self.rows))]
            for axis, size, is_discrete in term:
                position = np.nan_to_num(self._positions[axis])
                cell = np.minimum(position.astype(int), size - 2 + is_discrete)
                ends = [(0, 1)] if is_discrete else [(0, 1 + cell - position), (1, position - cell)]
                entries = [(at * size + cell + k, v * w) for at, v in entries for k, w in ends]
            columns += [first + at for at, _ in entries]
            values += [value for _, value in entries]
        pointers = np.arange(self.rows + 1) * len(columns)
        arrays = np.ravel(values, "F"), np.ravel(columns, "F"), pointers
        return sparse.csr_array(arrays, (self.rows, self.width))

    def _arguments(self, width: int, chosen: Chosen | None, *out: np.ndarray) -> tuple[Any, ...]:
        parts = [plain(part, float) for part in chosen.parts] if chosen else []
        order = aligned(chosen.rows, np.int64) if chosen else _NOTHING
        return self.rows, width, (*parts, *out), self._terms.table, self._positions, order

    def add_sums(
        self, right: np.ndarray | Chosen, sums: np.ndarray, gram: np.ndarray | None = None
    ) -> None:
        """sums += Bᵀ right, and a corner of gram += BᵀB, at least in the upper triangle."""
        chosen, values = (right, _NOTHING) if isinstance(right, Chosen) else (None, right)
        if built.loops and self.rows:
            gram = _NOTHING if gram is None else gram
            tables = aligned(values, float), sums, gram, len(gram)
            built.loops.hat_sums(*self._arguments(sums.shape[1], chosen), *tables)
            return
        sums += (B := self._sparse()).T @ (chosen.doubles() if chosen else values)
        if gram is not None:
            pairs = (B.T.tocsr() @ B).tocoo()
            gram[pairs.row, pairs.col] += pairs.data

    def add_fit(self, coefficients: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out += B coefficients, for a contiguous float64 matrix."""
        if built.loops and self.rows:
            arguments = self._arguments(out.shape[1], None)
            built.loops.hat_fit(*arguments, out, aligned(coefficients, float))
        else:
            out += self._sparse() @ coefficients
        return out

    def write_sum(
        self, coefficients: np.ndarray, chosen: Chosen, more: np.ndarray | None, out: np.ndarray
    ) -> None:
        """The chosen rows of out = B coefficients + chosen + more, in float64."""
        if built.loops and self.rows:
            tables = (
                _NOTHING if more is None else aligned(more, float),
                aligned(coefficients, float),
            )
            built.loops.hat_fit(*self._arguments(out.shape[1], chosen, out), *tables)
        else:
            rows = self.add_fit(coefficients, chosen.doubles())
            out[chosen.rows] = rows if more is None else rows + more
