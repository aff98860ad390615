"""The operators and the degrees of one graph."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays.blocks import BlockArray, arange, map_blocks
from ..arrays.passes import Future, Passes
from ..arrays.places import InFiles
from ..chunking import chunk_bounds
from ..hashing import mix
from ..memo import Memo
from ..store.cache import Cache
from ..store.edges import Edges
from ..store.steps import Path, Step
from . import products
from .operators import Adjacency, InFloat64, InverseDiagonal, OffDiagonal, Operator
from .sweeps import PerNode


def _checksum(numbers: np.ndarray, rows: np.ndarray) -> int:
    return int(mix(numbers ^ rows.view(f"u{rows.itemsize}")).sum())


def _column_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b, dtype=float)


def _two_step_pairs(
    halfway: np.ndarray, x: np.ndarray, returns: np.ndarray, degree: np.ndarray
) -> np.ndarray:
    """‖Bᵀx‖² less its terms with i = j, for which a node's edges are taken to weigh alike."""
    own = x * returns / np.sqrt(np.maximum(degree, 1))
    return _column_products(halfway, halfway) - _column_products(own, own)


def _save(files: InFiles, numbers: np.ndarray, rows: np.ndarray) -> tuple[int, int]:
    """The checksum, and 1 if the chunk could not be written."""
    try:
        files.write(int(numbers[0, 0]), rows)
    except OSError:
        return 0, 1
    return _checksum(numbers, rows), 0


class GraphOperators:
    def __init__(self, passes: Passes, edges: Edges, cache: Cache) -> None:
        self.passes, self.edges, self.cache, self._memo = passes, edges, cache, Memo()

    def walks(self, path: Path) -> Operator:
        """The total weight of the walks from i to j along a path, without those that return."""
        steps = [Adjacency(self.edges, step) for step in path]
        if len(steps) == 1:
            return steps[0]
        returns = self.entrywise(path[0], path[1].reversed()) @ self._ones()
        return OffDiagonal(
            steps[0] @ steps[1], self.cached(("returns", path), float, lambda: returns)
        )

    def entrywise(self, step: Step, partner: Step) -> Operator:
        """A ∘ B for two steps' matrices. On weighted edges, apply it in float64."""
        squares_ones = partner == step and not self.edges.weighted
        return Adjacency(self.edges, step, None if squares_ones else partner)

    def reciprocal_form(self, path: Path, totals: BlockArray, x: BlockArray) -> Future[np.ndarray]:
        """For each column of X, the sum of Q_ij Q_ji x_i x_j over pairs, for the mean Q over a path.

        Over two steps it counts only the walks there and back that pass the same node.
        """
        x = InverseDiagonal(totals) @ (x.astype(float) if self.edges.weighted else x)
        mutual = self.entrywise(path[0], path[-1].reversed())
        if len(path) == 1:
            return self.passes.submit("scores", _column_products, x, mutual @ x)
        returns, degree = mutual @ self._ones(), self.degree(path[0])
        return self.passes.submit("scores", _two_step_pairs, mutual.T @ x, x, returns, degree)

    def _ones(self) -> BlockArray:
        return map_blocks(np.ones_like, arange(self.passes.rows), dtype=float, elementwise=True)

    def mean(self, path: Path, totals: BlockArray | None = None) -> Operator:
        """P = D⁻¹A, the mean over a path. `totals` replaces D where some nodes have no value."""
        mean = InverseDiagonal(totals or self.weighted_degree(path)) @ self.walks(path)
        return mean if len(path) == 1 else InFloat64(mean)

    def degree(self, step: Step, weighted: bool = False) -> BlockArray:
        weighted &= self.edges.weighted
        task = partial(products.row_sums, step, weighted)
        counted = BlockArray(PerNode("degrees", self.edges, task), self.passes.rows, 1, float)
        return self.cached(("degrees", (step, weighted)), float, lambda: counted)

    def weighted_degree(self, path: Path) -> BlockArray:
        """The total weight of each node's walks."""
        if len(path) == 1:
            return self.degree(path[0], weighted=True)
        return self.cached(
            ("weighted degrees", path), float, lambda: self.walks(path) @ self._ones()
        )

    def cached(self, key: Any, dtype: Any, compute: Callable[[], BlockArray]) -> BlockArray:
        """One number for each node that depends on the graph alone, kept in the store's cache."""
        return self._memo.once(key, partial(self._load_or_compute, key, dtype, compute))

    def _load_or_compute(
        self, key: Any, dtype: Any, compute: Callable[[], BlockArray]
    ) -> BlockArray:
        passes, numbers = self.passes, arange(self.passes.rows)
        files = InFiles(self.cache.place(key), chunk_bounds(passes.rows), 1, np.dtype(dtype))
        if (checksum := self.cache.get(key)) is not None:
            # The job works on a copy, since the cache may be deleted at any time.
            kept = BlockArray(files, passes.rows, 1, dtype)
            copy = map_blocks(np.asarray, kept, elementwise=True).persist()
            with contextlib.suppress(OSError):
                if checksum == passes.reduce("read cache", _checksum, numbers, copy):
                    return copy
        array = compute().persist()
        if self.cache.is_live:
            checksum, failures = passes.reduce("fill cache", partial(_save, files), numbers, array)
            if not failures:
                self.cache.put(key, checksum)
        return array
