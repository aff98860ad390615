"""Sparse passes. A sweep reads every edge once, with a thread for each stripe of row blocks.

If the input is in this process's memory, all stripes share it. Otherwise each task reads all of it,
a panel at a time, so stripes are as tall as the budget allows. Without a cluster a task then has a
stripe for every thread, so that more threads do not mean more reading.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from more_itertools import chunked

from ..arrays.blocks import Barrier, BlockArray, Place, hstack
from ..arrays.lineage import READ_AHEAD, batched_inputs, costly_inputs, read_bytes
from ..arrays.passes import Passes
from ..arrays.places import Wiring
from ..store.edges import Edges
from ..store.steps import Step
from . import products

Task = Callable[[Edges, Sequence[Place], Sequence[range]], None]

_BLOCK_COPIES = 2  # of a block of sums, beside the stripe: one being written, and the next
_PANEL_SHARE = 1 / 4  # of a task's memory; narrower panels revisit the sums more often
_ROUNDS = 2  # of tasks on each thread, so that one slow task leaves no thread idle for long
_WORTH_JOINING = 4  # blocks; from here on, the input is made once and not in every task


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


def _stripes(edges: Edges, threads: int, tallest: int, least_rounds: int) -> list[range]:
    rounds = max(-(-edges.blocks // (tallest * threads)), least_rounds)
    cuts = np.linspace(0, edges.blocks, rounds * threads + 1).round().astype(int).tolist()
    return [range(low, high) for low, high in itertools.pairwise(cuts) if high > low]


class _Plan(NamedTuple):
    stripes: list[range]
    panel: int  # blocks
    team: int  # stripes in one task
    task_bytes: float  # for each stripe


def _by_panels(passes: Passes, edges: Edges, fixed: float, block: int) -> _Plan:
    """`block` is the size of one block of the input, and so of the sums."""
    budget = passes.executor.budget
    team = 1 if budget.on_cluster else budget.usual_threads
    threads = budget.total_threads if budget.on_cluster else team
    room = int((passes.storage.task_bytes() - fixed) // block)
    if room * (1 - _PANEL_SHARE) * threads < edges.blocks:  # spilling costs less than a round
        room = max(int((budget.task_bytes - fixed) // block), 2)
    share = min(max(round(room * _PANEL_SHARE), 1), -(-edges.blocks // team))
    stripes = _stripes(edges, threads, room - share, _ROUNDS if budget.on_cluster else 1)
    return _Plan(stripes, share * team, team, fixed + block * (share + max(map(len, stripes))))


def _sweep(
    name: str,
    passes: Passes,
    edges: Edges,
    task: Task,
    stripes: Sequence[range],
    *,
    inputs: Sequence[BlockArray],
    outputs: Sequence[BlockArray],
    task_bytes: float,
    team: int = 1,
) -> None:
    """A task takes `team` stripes, and `task_bytes` for each."""
    ends = [edges.bounds[stripe.start] for stripe in stripes] + [passes.rows]
    places = passes.storage.allocate(
        outputs, blocks=edges.bounds, ends=ends, task_bytes=task_bytes, reads=inputs
    )
    wiring, calls = Wiring(inputs, places), []
    for some in chunked(stripes, team):
        blocks = range(some[0].start, some[-1].stop)
        rows = edges.bounds[blocks.start], edges.bounds[blocks.stop]
        calls.append(wiring(partial(task, edges.of_rows(blocks), places, some), written=rows))
    passes.executor.map(name, calls, task_bytes=task_bytes, team=team)
    passes.storage.commit(outputs, places, inputs)


@dataclass(frozen=True, eq=False)
class Product(Barrier):
    """A @ X for the adjacency matrix of one step, where X is the first input.

    A second input holds groups, within which edges are left out.
    """

    edges: Edges
    step: Step
    partner: Step | None
    inputs: Sequence[BlockArray] = ()

    @property
    def group(self) -> Hashable:
        return (self.step, self.partner, self.inputs[0].dtype, *self.inputs[1:])

    def evaluate(self, passes: Passes, arrays: Sequence[BlockArray]) -> None:
        """Products share a sweep while they fit, since most of its cost is in cache misses."""
        edges, storage, groups = self.edges, passes.storage, self.inputs[1:]
        joined = hstack([array.source.inputs[0] for array in arrays])
        inputs, block = [joined, *groups], _block_bytes(edges, [joined, *groups])
        is_joined = edges.blocks >= _WORTH_JOINING and storage.could_share(joined)
        passes.store(
            "store features",
            [joined, *costly_inputs(groups)] if is_joined else costly_inputs(inputs),
        )
        fixed = _fixed_bytes(passes, edges, inputs, arrays)
        if fixed + 3 * block > passes.executor.budget.task_bytes and len(arrays) > 1:
            del joined, inputs
            self.evaluate(passes, arrays[: len(arrays) // 2])
            self.evaluate(passes, arrays[len(arrays) // 2 :])
            return

        if not groups and storage.stays_shared(joined, fixed):
            threads = passes.executor.budget.total_threads
            plan = _Plan(_stripes(edges, threads, edges.blocks, _ROUNDS), edges.blocks, 1, fixed)
        else:
            plan = _by_panels(passes, edges, fixed, block)
        widths, group = [array.width for array in arrays], groups[0] if groups else None
        task = partial(
            products.multiply, self.step, self.partner, group, joined, widths, plan.panel
        )
        sweep = partial(_sweep, "sparse product", passes, edges, task, plan.stripes)
        sweep(inputs=inputs, outputs=arrays, task_bytes=plan.task_bytes, team=plan.team)


@dataclass(frozen=True, eq=False)
class PerNode(Barrier):
    """One number for each node that follows from the edges alone, such as its degree."""

    name: str
    edges: Edges
    task: Task

    def evaluate(self, passes: Passes, arrays: Sequence[BlockArray]) -> None:
        edges, budget = self.edges, passes.executor.budget
        fixed, block = _fixed_bytes(passes, edges, [], arrays), _block_bytes(edges, arrays)
        tallest = max(int((passes.storage.task_bytes() - fixed) // block), 1)
        stripes = _stripes(edges, budget.total_threads, tallest, _ROUNDS)
        sweep = partial(_sweep, self.name, passes, edges, self.task, stripes)
        sweep(inputs=[], outputs=arrays, task_bytes=fixed + block * max(map(len, stripes)))
