"""Sparse passes. A sweep reads every edge once, in stripes of row blocks.

If the input is in this process's memory, all stripes share it. Otherwise each task reads all of it,
a panel at a time, so stripes are as tall as the budget allows. Without a cluster all threads then
work on one task, so that more threads do not mean more reading.
"""

import itertools
import math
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
from ..runtime.budget import buffers_within, task_bytes_for
from ..store.edges import Edges
from ..store.steps import Step
from . import products

Task = Callable[[Edges, Sequence[Place], Sequence[range]], None]

_BLOCK_COPIES = 2  # of a block of sums, beside the stripe: one being written, and the next
# A panel's share of a task's memory. A narrow one makes more reads of the edges, and a wide one
# leaves less for the stripes, so that the input is read more often.
_LEAST_PANEL, _MOST_PANEL = 1 / 8, 1 / 4
_ROUNDS = 2  # of tasks on each thread, so that one slow task leaves no thread idle for long
_TURNS = 8  # stripes for each of the threads that share a panel, for the same reason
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


def _cut(blocks: range, parts: int) -> list[range]:
    cuts = np.linspace(blocks.start, blocks.stop, parts + 1).round().astype(int).tolist()
    return [range(low, high) for low, high in itertools.pairwise(cuts) if high > low]


def _stripes(edges: Edges, threads: int, tallest: int, least_rounds: int) -> list[range]:
    rounds = max(-(-edges.blocks // (tallest * threads)), least_rounds)
    return _cut(range(edges.blocks), rounds * threads)


class _Plan(NamedTuple):
    tasks: list[list[range]]  # the stripes of each
    task_bytes: float  # for each thread
    panel: int  # blocks
    threads: int = 1  # in one task


def _at_once(passes: Passes, edges: Edges, tallest: int, fixed: float, block: int) -> _Plan:
    """A task for each stripe, where all of the input is at hand."""
    stripes = _stripes(edges, passes.executor.budget.total_threads, tallest, _ROUNDS)
    task_bytes = fixed + block * max(map(len, stripes))
    return _Plan([[stripe] for stripe in stripes], task_bytes, edges.blocks)


def _by_panels(passes: Passes, edges: Edges, fixed: float, block: int) -> _Plan:
    """`block` is the size of one block of the input, and so of the sums."""
    budget = passes.executor.budget
    team = 1 if budget.on_cluster else budget.usual_threads
    threads = budget.total_threads if budget.on_cluster else team
    room = int(buffers_within(passes.storage.task_bytes() - fixed) // block)
    if room < 2 or room * (1 - _LEAST_PANEL) * threads < edges.blocks:
        # Spilling other arrays costs less than one more reading of the input.
        room = max(int(buffers_within(budget.task_bytes - fixed) // block), 2)
    tallest = room - math.ceil(room * _LEAST_PANEL)
    stripes = _stripes(edges, threads, tallest, _ROUNDS if budget.on_cluster else 1)
    tallest = max(map(len, stripes))
    share = min(room - tallest, math.ceil(room * _MOST_PANEL), -(-edges.blocks // team))
    wholes = [range(some[0].start, some[-1].stop) for some in chunked(stripes, team)]
    tasks = [_cut(whole, team * _TURNS if team > 1 else 1) for whole in wholes]
    return _Plan(tasks, fixed + task_bytes_for(block * (share + tallest)), share * team, team)


def _sweep(
    name: str,
    passes: Passes,
    edges: Edges,
    task: Task,
    plan: _Plan,
    inputs: Sequence[BlockArray],
    outputs: Sequence[BlockArray],
) -> None:
    ends = [edges.bounds[stripe.start] for stripes in plan.tasks for stripe in stripes]
    places = passes.storage.allocate(
        outputs,
        blocks=edges.bounds,
        ends=[*ends, passes.rows],
        task_bytes=plan.task_bytes,
        reads=inputs,
    )
    wiring, calls = Wiring(inputs, places), []
    for stripes in plan.tasks:
        blocks = range(stripes[0].start, stripes[-1].stop)
        rows = edges.bounds[blocks.start], edges.bounds[blocks.stop]
        calls.append(wiring(partial(task, edges.of_rows(blocks), places, stripes), written=rows))
    passes.executor.map(name, calls, task_bytes=plan.task_bytes, team=plan.threads)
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
            plan = _at_once(passes, edges, edges.blocks, fixed, 0)
        else:
            plan = _by_panels(passes, edges, fixed, block)
        widths, group = [array.width for array in arrays], groups[0] if groups else None
        operands = self.step, self.partner, group, joined, widths
        task = partial(products.multiply, *operands, plan.panel, plan.threads)
        _sweep("sparse product", passes, edges, task, plan, inputs, arrays)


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
        plan = _at_once(passes, edges, tallest, fixed, block)
        _sweep(self.name, passes, edges, self.task, plan, [], arrays)
