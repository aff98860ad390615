"""A sparse product on a cluster's grid, which cuts the matrix by rows and by columns.

A stripe's running sums are handed along a row of the grid, from the first columns to the last. So
each row's terms are added in the same order as on threads, and give the same bits.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from more_itertools import chunked

from ..arrays.blocks import BlockArray
from ..arrays.passes import Passes
from ..arrays.places import OnWorkers, Wiring
from ..chunking import overlaps, within
from ..kernels import add_product, empty_rows
from ..runtime.grid import Grid
from ..runtime.held import Relay, Wired
from ..runtime.tasks import Call
from ..store.edges import Edges
from .products import Operands

_STRIPE_COPIES = 3  # the sums that came, those that go, and the next to come
_STRIPES_SHARE = 0.5  # of the memory for both them and the panel, at most


def _add_panel(
    operands: Operands,
    edges: Edges,
    stripe: range,
    columns: range,
    before: np.ndarray | None = None,
) -> np.ndarray:
    """`before` is left as it is, since Dask may need it again."""
    (start, stop), joined = edges.rows(stripe), operands.joined
    sums = empty_rows(stop - start, joined.width, joined.dtype)
    sums[:] = 0 if before is None else before
    if edges.in_column_order and isinstance(joined.source, OnWorkers):
        pieces = [
            np.require(x, requirements="A") for x in joined.source.pieces(*edges.rows(columns))
        ]
    else:
        pieces = [joined.read(*edges.rows(columns))]
    firsts = np.cumsum([0, *map(len, pieces[:-1])], dtype=np.int32)
    theirs = operands.groups_of(edges, columns)
    for block, entries in operands.terms(edges, stripe, columns, theirs):
        out = sums[edges.bounds[block] - start :][: edges.size(block)]
        ends = [0, *np.searchsorted(entries.columns, firsts[1:]), len(entries.columns)]
        for x, first, low, high in zip(pieces, firsts, ends, ends[1:]):
            if high > low:
                some = entries.take(slice(low, high))
                add = operands.adder or add_product
                add(some.rows, some.columns - first, some.weights, x, out)
    return sums


def _write(outputs: Sequence[Any], widths: Sequence[int], start: int, sums: np.ndarray) -> None:
    for output, columns in zip(outputs, np.hsplit(sums, np.cumsum(widths)[:-1])):
        for _, low, high in overlaps(output.bounds, start, start + len(sums)):
            output.write(low, columns[low - start : high - start])


def owned_blocks(grid: Grid, edges: Edges) -> list[range]:
    """The blocks of rows that each worker holds."""
    ends = np.searchsorted(edges.bounds, grid.bounds).tolist()
    return list(itertools.starmap(range, itertools.pairwise([*ends[:-1], edges.blocks])))


def multiply_on_grid(
    passes: Passes,
    edges: Edges,
    operands: Operands,
    outputs: Sequence[BlockArray],
    fixed: float,
    block: int,
) -> None:
    """A thread needs `fixed` bytes, and `block` for each block of the input or of the sums."""
    budget, storage = passes.executor.budget, passes.storage
    grid = Grid.of(budget.processes, passes.rows)
    owned, room = owned_blocks(grid, edges), budget.spare(fixed) // block
    tallest = room * _STRIPES_SHARE / _STRIPE_COPIES / budget.threads
    stripes = [(s, w) for w, own in enumerate(owned) for s in within(own, tallest, budget.threads)]
    sums = _STRIPE_COPIES * max(len(stripe) for stripe, _ in stripes)
    panels = [
        (panel, column)
        for column, some in enumerate(chunked(owned, grid.height))
        for panel in within(range(some[0].start, some[-1].stop), room - sums * budget.threads)
    ]
    ends = [*(edges.bounds[stripe.start] for stripe, _ in stripes), passes.rows]
    places = storage.allocate(outputs, blocks=edges.bounds, ends=ends, task_bytes=0, reads=())
    groups = [operands.groups] if operands.groups else []
    of_columns, of_rows = Wiring([operands.joined, *groups]), Wiring(groups)

    def leg(stripe: range, worker: int, panel: range, column: int) -> Wired:
        needs = of_columns.needs(edges.rows(panel)) + of_rows.needs(edges.rows(stripe))
        call = partial(_add_panel, operands, edges.of_rows(stripe), stripe, panel)
        return Wired(call, list(dict.fromkeys(needs)), worker=grid.beside(worker, column))

    # Workers fetch their first panel at once, and not only when the first sums reach them.
    firsts = {column: edges.rows(panel) for panel, column in reversed(panels)}
    calls: list[Call] = [
        Wired(int, of_columns.needs(firsts[w // grid.height]), worker=w)
        for w in range(grid.height, grid.size)
        if w // grid.height in firsts
    ]
    for stripe, worker in stripes:
        write = partial(_write, places, operands.widths, edges.bounds[stripe.start])
        last = Wiring([], places)(write, edges.rows(stripe), worker)
        calls.append(Relay([*(leg(stripe, worker, *each) for each in panels), last]))
    task_bytes = min(fixed + block * sums * 2 / _STRIPE_COPIES, budget.task_bytes)
    passes.executor.map("sparse product", calls, task_bytes=max(task_bytes, fixed))
    storage.commit(outputs, places)
