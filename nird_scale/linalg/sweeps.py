"""Sparse passes. A sweep reads every tile, with one task for each partition of the row blocks."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import Barrier, BlockArray, Place, costly_inputs, read_bytes
from ..arrays.passes import Passes
from ..store.tiles import Step, Tiles
from . import products

_ENTRY_BYTES = 24  # at the peak, for each entry of a plain tile
_TAGGED_ENTRY_BYTES = 72  # selecting entries by their tags makes copies
_BLOCK_COPIES = 2  # of a block, beside the sums: the inputs side by side, and one being written
_LEAST_ROUNDS = 2  # of tasks on each thread, so that one slow task leaves no thread idle for long


def _task_bytes(
    tiles: Tiles, inputs: Sequence[BlockArray], outputs: Sequence[BlockArray], blocks: int
) -> float:
    """The peak of a task whose partition has so many row blocks."""
    rows = max(map(tiles.size, range(tiles.blocks)))
    tile = tiles.largest * (_TAGGED_ENTRY_BYTES if tiles.tagged else _ENTRY_BYTES)
    sums = (blocks + _BLOCK_COPIES) * rows * sum(array.row_bytes for array in outputs)
    return sums + read_bytes(inputs, rows) + tile


def _sweep(
    name: str,
    passes: Passes,
    tiles: Tiles,
    task: Callable[[Sequence[Place], range], None],
    *,
    inputs: Sequence[BlockArray],
    outputs: Sequence[BlockArray],
) -> None:
    """Partitions are as tall as the budget allows, since each one reads all of the inputs."""
    budget, size = passes.executor.budget, partial(_task_bytes, tiles, inputs, outputs)
    tallest = max(int((budget.task_bytes - size(0)) // (size(1) - size(0))), 1)
    rounds = max(-(-tiles.blocks // (tallest * budget.total_threads)), _LEAST_ROUNDS)
    cuts = np.linspace(0, tiles.blocks, rounds * budget.total_threads + 1).round().astype(int)
    partitions = [range(low, high) for low, high in itertools.pairwise(cuts) if high > low]
    task_bytes = size(max(map(len, partitions)))
    places = passes.storage.allocate(outputs, tiles.bounds, task_bytes)
    calls = [partial(task, places, partition) for partition in partitions]
    passes.executor.map(name, calls, task_bytes=task_bytes)
    passes.storage.commit(outputs, places)


@dataclass(frozen=True, eq=False)
class Product(Barrier):
    """A @ X for the adjacency matrix of one step, where X is the first input.

    A second input holds groups, within which edges are left out.
    ."""

    tiles: Tiles
    step: Step
    partner: Step | None
    inputs: Sequence[BlockArray] = ()

    @property
    def group(self) -> Hashable:
        return (self.step, self.partner, self.inputs[0].dtype, *self.inputs[1:])

    def evaluate(self, passes: Passes, arrays: Sequence[BlockArray]) -> None:
        """Products share a sweep while they fit, since most of its cost is in cache misses."""
        factors, groups = [array.source.inputs[0] for array in arrays], self.inputs[1:]
        inputs = [*factors, *groups]
        passes.store("store features", costly_inputs(inputs))
        fits = _task_bytes(self.tiles, inputs, arrays, 2) <= passes.executor.budget.task_bytes
        if fits or len(arrays) == 1:
            task = partial(
                products.multiply,
                self.tiles,
                self.step,
                self.partner,
                groups[0] if groups else None,
                factors,
            )
            _sweep("sparse product", passes, self.tiles, task, inputs=inputs, outputs=arrays)
        else:
            self.evaluate(passes, arrays[: len(arrays) // 2])
            self.evaluate(passes, arrays[len(arrays) // 2 :])


def _write_one(task: Callable[..., None], outputs: Sequence[Place], partition: range) -> None:
    task(outputs[0], partition)


@dataclass(frozen=True, eq=False)
class PerNode(Barrier):
    """One number for each node that follows from the edges alone, such as its degree."""

    name: str
    tiles: Tiles
    task: Callable[[Place, range], None]

    def evaluate(self, passes: Passes, arrays: Sequence[BlockArray]) -> None:
        task = partial(_write_one, self.task)
        _sweep(self.name, passes, self.tiles, task, inputs=[], outputs=arrays)
