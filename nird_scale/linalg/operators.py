"""Sparse passes: sums and means over the walks of one or two steps."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays.files import FileArray, Rows
from ..arrays.passes import Passes
from ..store.tiles import Step, Tiles
from . import products

Path = tuple[Step, ...]
_ENTRY_BYTES = 24  # at the peak, for each entry of a plain tile; thrice that with tags
_ROUNDING = 1e-12  # of a float64 sum, against its terms


def _quotient(dtype: str, rows: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return products.divide(rows.astype(np.result_type(dtype, rows), copy=False), mass)


def _less_returns(sums: np.ndarray, own: np.ndarray, returns: np.ndarray) -> np.ndarray:
    back = returns * own
    rest = sums - back
    rest[np.abs(rest) <= _ROUNDING * np.abs(back)] = 0  # every walk came back
    return rest


class Walker:
    def __init__(self, passes: Passes, tiles: Tiles) -> None:
        self.passes, self.tiles = passes, tiles
        self._block = max(map(tiles.size, range(tiles.blocks)))
        self._tile_bytes = tiles.largest * _ENTRY_BYTES * (1 + 2 * tiles.tagged)

    def _sheet(self, width: int, dtype: Any) -> FileArray:
        return self.passes.sheet(width, dtype, self.tiles.bounds)

    def _need(self, row_bytes: int, stripe: int) -> int:
        return (stripe + 3) * self._block * row_bytes + self._tile_bytes

    def _sweep(self, name: str, task: Callable[[range], None], row_bytes: int) -> None:
        """Run a task over stripes of row blocks. A taller stripe reads the input fewer times."""
        budget, blocks = self.passes.runner.budget, self.tiles.blocks
        fitting = (budget.task - self._need(row_bytes, 0)) // (self._block * row_bytes)
        rounds = -(-blocks // (max(fitting, 1) * budget.total_threads))
        cuts = np.unique(
            np.linspace(0, blocks, max(rounds, 2) * budget.total_threads + 1).round().astype(int)
        )
        calls = [partial(task, range(low, high)) for low, high in itertools.pairwise(cuts)]
        self.passes.runner.map(name, calls, self._need(row_bytes, int(np.diff(cuts).max())))

    def _product(
        self,
        name: str,
        step: Step,
        inputs: Sequence[FileArray],
        dtype: str,
        mass: FileArray | None = None,
    ) -> list[FileArray]:
        """A @ each input. Inputs share a sweep while they fit, since its cost is in cache misses."""
        row_bytes = sum(sheet.width for sheet in inputs) * np.dtype(dtype).itemsize
        if len(inputs) > 1 and self._need(row_bytes, 2) > self.passes.runner.budget.task:
            halves = inputs[: len(inputs) // 2], inputs[len(inputs) // 2 :]
            return [out for half in halves for out in self._product(name, step, half, dtype, mass)]
        outputs = [self._sheet(sheet.width, dtype) for sheet in inputs]
        self._sweep(
            name, partial(products.multiply, self.tiles, step, inputs, mass, outputs), row_bytes
        )
        return outputs

    def _per_node(self, name: str, task: Callable[..., None], *arguments: Any) -> FileArray:
        def compute() -> FileArray:
            out = self._sheet(1, float)
            self._sweep(name, partial(task, self.tiles, *arguments, out), 8)
            return out

        return self.passes.once((name, arguments), compute)

    def degrees(self, step: Step, weighted: bool = False) -> FileArray:
        return self._per_node("degrees", products.row_sums, step, weighted and self.tiles.weighted)

    def sums(self, name: str, path: Path, inputs: Sequence[FileArray]) -> list[FileArray]:
        """For each node, the weighted sum of the rows at the ends of its walks, less returns."""
        if len(path) == 1:
            return self._product(name, path[0], inputs, inputs[0].dtype)
        # In float64, so that what is subtracted leaves no trace of the node's own value.
        halfway = self._product(name, path[1], inputs, "float64")
        walks = self._product(name, path[0], halfway, "float64")
        returns = self._per_node("returning walks", products.return_weights, *path)
        outputs = [
            self.passes.derive(
                name, _less_returns, [sums, own, returns], self.passes.sheet(own.width, float)
            )
            for sums, own in zip(walks, inputs)
        ]
        self.passes.discard(*halfway, *walks)
        return outputs

    def mass(self, path: Path) -> FileArray:
        """The total weight of each node's walks."""
        if len(path) == 1:
            return self.degrees(path[0], weighted=True)

        def compute() -> FileArray:
            ones = self.passes.derive(
                "degrees", np.ones_like, [self.mass(path[:1])], self.passes.sheet(1, float)
            )
            return self.sums("degrees", path, [ones])[0]

        return self.passes.once(("mass", path), compute)

    def _divided(self, name: str, rows: FileArray, mass: Rows, dtype: str) -> FileArray:
        return self.passes.derive(
            name, partial(_quotient, dtype), [rows, mass], self.passes.sheet(rows.width, dtype)
        )

    def forward(
        self, name: str, path: Path, inputs: Sequence[FileArray], times: int = 1
    ) -> list[FileArray]:
        """P @ each input, so many times, where P = D⁻¹A is the mean over a path."""
        means = list(inputs)
        for done in range(times):
            before = means
            if len(path) == 1:
                means = self._product(name, path[0], before, before[0].dtype, self.mass(path))
            else:
                sums = self.sums(name, path, before)
                means = [
                    self._divided(name, sheet, self.mass(path), before[0].dtype) for sheet in sums
                ]
                self.passes.discard(*sums)
            self.passes.discard(*(before if done else []))
        return means

    def backward(
        self, name: str, path: Path, inputs: Sequence[FileArray], mass: Rows | None = None
    ) -> list[FileArray]:
        """Pᵀ @ each input. `mass` replaces D where some neighbours have no value."""
        dtype = inputs[0].dtype if len(path) == 1 else "float64"
        shares = [self._divided(name, sheet, mass or self.mass(path), dtype) for sheet in inputs]
        sums = self.sums(name, tuple(step.reversed() for step in reversed(path)), shares)
        self.passes.discard(*shares)
        return sums
