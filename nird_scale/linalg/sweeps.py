"""Sparse passes. A sweep reads every edge once, in stripes of row blocks.

If the input is in this process's memory, all stripes share it. Otherwise each task reads all of it,
a panel at a time, so stripes are as tall as the budget allows. All threads then work on one task, so
that more threads do not mean more reading. `relays` has the product on a cluster.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import Barrier, BlockArray, Place, hstack, map_blocks
from ..arrays.lineage import READ_AHEAD, batched_inputs, costly_inputs, read_bytes
from ..arrays.passes import Passes
from ..arrays.places import Wiring
from ..chunking import chunk_bounds, within
from ..runtime.grid import Grid
from ..store.edges import Edges
from ..store.steps import Step
from . import products
from .relays import multiply_on_grid, owned_blocks
from .stripes import Cuts, at_once, by_panels, fits_one_panel

Task = Callable[[Edges, Sequence[Place], Sequence[range]], None]

_BLOCK_COPIES = 2  # of a block of sums, beside the stripe: one being written, and the next
_WORTH_JOINING = 4  # blocks; from here on, the input is made once and not in every task
_WIDEST = 96  # bytes a row; a block of wider sums leaves the cache, which costs more than a sweep
_PANEL_SHARE = 0.5  # of what a worker may hold, for the input of its column of the grid
_PANEL_COST = 2  # of a byte of the input read by panels, against a byte of the edges read again


def _block_rows(edges: Edges) -> int:
    return int(np.diff(edges.bounds).max())


def _block_bytes(edges: Edges, arrays: Sequence[BlockArray]) -> int:
    return _block_rows(edges) * sum(array.row_bytes for array in arrays)


def _fixed_bytes(
    passes: Passes, edges: Edges, inputs: Sequence[BlockArray], outputs: Sequence[BlockArray]
) -> float:
    """What a task needs beside its stripe of sums and its panel of the input."""
    ahead = READ_AHEAD * _block_bytes(edges, batched_inputs(inputs))
    reading = read_bytes(inputs, _block_rows(edges)) + ahead + edges.read_bytes
    writing = _BLOCK_COPIES * _block_bytes(edges, outputs) + passes.storage.unfinished_bytes(
        outputs
    )
    return reading + writing


def _joined(products: Sequence[BlockArray]) -> BlockArray:
    return hstack([array.source.inputs[0] for array in products])


def _sweep(
    name: str,
    passes: Passes,
    edges: Edges,
    task: Task,
    cuts: Cuts,
    inputs: Sequence[BlockArray],
    outputs: Sequence[BlockArray],
    workers: Sequence[int | None] = (),
) -> None:
    ends = [edges.bounds[stripe.start] for stripes in cuts.tasks for stripe in stripes]
    places = passes.storage.allocate(
        outputs,
        blocks=edges.bounds,
        ends=[*ends, passes.rows],
        task_bytes=cuts.task_bytes,
        reads=inputs,
    )
    wiring, calls = Wiring(inputs, places), []
    for stripes, worker in itertools.zip_longest(cuts.tasks, workers):
        blocks = range(stripes[0].start, stripes[-1].stop)
        call = partial(task, edges.of_rows(blocks), places, stripes)
        calls.append(wiring(call, edges.rows(blocks), worker))
    passes.executor.map(name, calls, task_bytes=cuts.task_bytes, team=cuts.threads)
    passes.storage.commit(outputs, places)


@dataclass(frozen=True, eq=False)
class Product(Barrier):
    """A @ X for the adjacency matrix of one step, where X is the first input.

    A second input holds groups, within which edges are left out.
    """

    edges: Edges
    step: Step
    partner: Step | None
    plain: bool
    adder: products.Adder | None
    inputs: Sequence[BlockArray] = ()

    @property
    def group(self) -> Hashable:
        return (
            self.step,
            self.partner,
            self.plain,
            self.adder,
            self.inputs[0].dtype,
            *self.inputs[1:],
        )

    def _needs(
        self, passes: Passes, arrays: Sequence[BlockArray], joined: BlockArray
    ) -> tuple[float, int]:
        """A thread's fixed memory, and that of a block. Groups are held for rows and for columns."""
        inputs = [joined, *self.inputs[1:]]
        fixed = _fixed_bytes(passes, self.edges, inputs, arrays)
        return fixed, _block_bytes(self.edges, [*inputs, *self.inputs[1:]])

    def _first_sweep(self, passes: Passes, arrays: Sequence[BlockArray]) -> Sequence[BlockArray]:
        """All of the arrays or, where more sweeps cost less than panels, as many as fit in one."""
        edges, budget = self.edges, passes.executor.budget

        def fit(some: Sequence[BlockArray]) -> bool:
            if budget.on_cluster:  # beside the arrays that a worker holds
                columns = passes.rows / Grid.of(budget.processes, passes.rows).width
                return (
                    columns * sum(array.row_bytes for array in some)
                    <= budget.spare(0) * _PANEL_SHARE
                )
            return fits_one_panel(budget, edges.blocks, *self._needs(passes, some, _joined(some)))

        size = passes.rows * sum(array.row_bytes for array in arrays)
        is_cheap = (
            edges.folder.local or budget.on_cluster
        ) and edges.stored_bytes < _PANEL_COST * size
        if not is_cheap or fit(arrays) or not (budget.on_cluster or all(fit([a]) for a in arrays)):
            return arrays
        chosen = [arrays[0]]
        for array in arrays[1:]:
            chosen += [array] if fit([*chosen, array]) else []
        return chosen

    def _streamed(
        self, passes: Passes, operands: products.Operands, arrays: Sequence[BlockArray]
    ) -> bool:
        """Whether the products went straight to the reductions that wait for them."""
        edges, joined = self.edges, operands.joined
        if not edges.folder.local or list(edges.bounds) != chunk_bounds(passes.rows):
            return False
        source = products.OnTheSpot(operands, edges, [joined], edges.read_bytes)
        parts = BlockArray(source, joined.rows, joined.width, joined.dtype).split(operands.widths)
        return passes.stream("sparse product", {a: part.source for a, part in zip(arrays, parts)})

    def evaluate(self, passes: Passes, arrays: Sequence[BlockArray]) -> None:
        """Products share a sweep while they fit, since most of its cost is in cache misses."""
        edges, storage, groups = self.edges, passes.storage, self.inputs[1:]
        if edges.folder.local and edges.blocks >= _WORTH_JOINING:
            ends = itertools.accumulate(array.row_bytes for array in arrays)
            arrays = [
                a for k, (a, width) in enumerate(zip(arrays, ends)) if width <= _WIDEST or not k
            ]
        budget = passes.executor.budget
        joined = _joined(
            arrays := self._first_sweep(passes, arrays) if budget.on_cluster else arrays
        )
        if budget.on_cluster:  # a copy, so that the workers' replicas of it go with this sweep
            joined = map_blocks(np.asarray, joined, elementwise=True)
        inputs = [joined, *groups]
        is_joined = budget.on_cluster or (
            edges.blocks >= _WORTH_JOINING and storage.could_share(joined)
        )
        passes.store(
            "store features",
            [joined, *costly_inputs(groups)] if is_joined else costly_inputs(inputs),
        )
        fixed, block = self._needs(passes, arrays, joined)
        if fixed + 3 * block > budget.task_bytes and len(arrays) > 1:
            del joined, inputs
            self.evaluate(passes, arrays[: len(arrays) // 2])
            self.evaluate(passes, arrays[len(arrays) // 2 :])
            return
        if not is_joined and len(some := self._first_sweep(passes, arrays)) < len(arrays):
            self.evaluate(passes, some)
            return

        widths, group = [array.width for array in arrays], groups[0] if groups else None
        operands = products.Operands(
            self.step, self.partner, self.plain, group, joined, widths, self.adder
        )
        if budget.on_cluster:
            multiply_on_grid(passes, edges, operands, arrays, fixed, block)
            return
        if not groups and storage.stays_shared(joined, fixed):
            if self._streamed(passes, operands, arrays):
                return
            cuts = at_once(budget, edges.blocks, edges.blocks, fixed, 0)
        else:
            cuts = by_panels(budget, edges.blocks, storage.task_bytes(), fixed, block)
        task = partial(products.multiply, operands, cuts.panel, cuts.threads)
        _sweep("sparse product", passes, edges, task, cuts, inputs, arrays)


@dataclass(frozen=True, eq=False)
class PerNode(Barrier):
    """One number for each node that follows from the edges alone, such as its degree."""

    name: str
    edges: Edges
    task: Task

    def evaluate(self, passes: Passes, arrays: Sequence[BlockArray]) -> None:
        edges = self.edges
        fixed, block = _fixed_bytes(passes, edges, [], arrays), _block_bytes(edges, arrays)
        tallest = max(int((passes.storage.task_bytes() - fixed) // block), 1)
        budget, workers = passes.executor.budget, list[int]()
        cuts = at_once(budget, edges.blocks, tallest, fixed, block)
        if budget.on_cluster:
            owned = enumerate(owned_blocks(Grid.of(budget.processes, passes.rows), edges))
            shares = {s: w for w, own in owned for s in within(own, tallest, budget.threads)}
            size, workers = fixed + block * max(map(len, shares)), list(shares.values())
            cuts = Cuts([[stripe] for stripe in shares], size, edges.blocks)
        _sweep(self.name, passes, edges, self.task, cuts, [], arrays, workers)
