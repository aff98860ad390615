"""Runs a partition within the budget, on this machine or on one worker, and stores its labels."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from ..chunking import cut
from ..errors import InputError, require_count
from ..runtime.budget import Budget, task_bytes_for
from ..runtime.executor import Executor
from ..runtime.progress import Advance, progress
from ..runtime.scratch import Scratch
from ..runtime.tasks import release_freed_memory
from ..stats.streams import Stream
from ..store.edges import Edges
from ..store.keys import as_integers
from ..store.nodes import GROUP_ROWS, Layer, write_part
from ..store.steps import Step
from ..store.stored import StoredGraph
from .levels import Shelf
from .multilevel import partition
from .reading import finest_level

MOST_CLUSTERS = 1_000_000  # as for any label
_NODE_BYTES = 56  # the labels, sizes and sums of the finest level, and those of the coarser ones
_SLAB_BYTES = 90_000_000  # a few slabs while they are made
_DISK_TIMES = 12  # all levels of a graph without structure, against its stored edges
_READING = 0.2  # of the time of one partition


def require_possible(count: object, nodes: int, option: str = "count") -> int:
    count = require_count(option, count, 2, 2**31 - 1)
    if count > min(nodes, MOST_CLUSTERS):
        limit = f"only {nodes:,} nodes" if count > nodes else f"a limit of {MOST_CLUSTERS:,}"
        raise InputError(f"There cannot be {count:,} clusters, with {limit}. Ask for fewer.")
    return count


def task_bytes(stored: StoredGraph, budget: Budget, counts: int = 1) -> float:
    """What so many partitions need. Raises if the budget is too small for that."""
    edges, nodes = stored.edges, stored.manifest.nodes
    slabs = min(_SLAB_BYTES, 20 * edges.stored_bytes) + edges.read_bytes
    size = task_bytes_for(nodes * (_NODE_BYTES + 4 * (counts - 1)) + slabs)
    budget.threads_for(size)
    return size


def _partitions(
    edges: Edges,
    step: Step,
    counts: Sequence[int],
    chosen: np.ndarray | None,
    seed: int,
    needed: float,
    executor: Executor,
    advance: Advance,
) -> list[np.ndarray]:
    scratch = executor.scratch if executor.scratch.local else Scratch(None)
    room = Budget(executor.budget.memory, 1, shared=executor.budget.shared).spare(needed)
    scratch.require_space(_DISK_TIMES * edges.stored_bytes - room)
    shelf, share = Shelf(scratch, room), 1 / (len(counts) + _READING)
    level = finest_level(edges, step, chosen, shelf)
    advance(_READING * share)
    return [
        partition(
            level, count, shelf, Stream.PARTITION.generator(seed), lambda x: advance(x * share)
        )
        for count in counts
    ]


def partitions(
    executor: Executor,
    stored: StoredGraph,
    step: Step,
    counts: Sequence[int],
    seed: int,
    chosen: np.ndarray | None = None,
) -> list[np.ndarray]:
    """For each count, the cluster of each node, or −1 for one that is not `chosen`. Each move rests
    on the one before, so one process makes them all."""
    needed = task_bytes(stored, executor.budget, len(counts))
    task = partial(_partitions, stored.edges, step, counts, chosen, seed, needed)
    if executor.budget.on_cluster:
        return executor.apart("find clusters", [task], needed)[0]
    release_freed_memory()
    with progress("find clusters", executor.execution.progress) as advance:
        return task(executor, advance)


def saved(
    folder: Scratch, bounds: Sequence[int], columns: dict[str, Callable[[slice], np.ndarray]]
) -> Layer:
    """A layer of whole numbers, which these functions give by rows. −1 becomes null."""

    def table(rows: range) -> pa.Table:
        found = {name: read(slice(rows.start, rows.stop)) for name, read in columns.items()}
        return pa.Table.from_arrays([as_integers(a, a < 0) for a in found.values()], list(found))

    for part, (start, stop) in enumerate(itertools.pairwise(bounds)):
        pieces = cut(range(start, stop), -(-(stop - start) // GROUP_ROWS)) or [range(0)]
        write_part(folder.folder, part, map(table, pieces))
    return Layer(folder.folder, bounds)
