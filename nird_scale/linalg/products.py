"""Tasks that multiply some blocks of rows by the adjacency matrix."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, Place
from ..arrays.lineage import fill
from ..arrays.places import InMemory
from ..kernels import add_product
from ..store.edges import Edges, Entries
from ..store.steps import Step

Terms = Iterator[
    tuple[int, Entries, np.ndarray]
]  # a block of rows, entries, and what they multiply


def _shared(a: Entries, b: Entries) -> Entries:
    """The entries that both have, with the products of their weights."""
    if a is not b:
        of_a, of_b = (each.columns.astype(np.int64) << 32 | each.rows for each in (a, b))
        _, in_a, in_b = np.intersect1d(of_a, of_b, assume_unique=True, return_indices=True)
        a, b = a.take(in_a), b.take(in_b)
    if a.weights is None or b.weights is None:
        return a
    return a._replace(weights=a.weights.astype(float) * b.weights)


def _write_sums(
    edges: Edges,
    stripe: range,
    panels: Sequence[Callable[[], Terms]],
    widths: Sequence[int],
    dtype: np.dtype,
    outputs: Sequence[Place],
) -> None:
    """Add up the terms of each panel of columns. A block is written as soon as it is whole."""
    sums: dict[int, np.ndarray] = {}
    cuts, written = np.cumsum(widths)[:-1], stripe.start

    def of_block(block: int) -> np.ndarray:
        if block not in sums:
            sums[block] = np.zeros((edges.size(block), sum(widths)), dtype)
        return sums[block]

    def write(blocks: Iterable[int]) -> None:
        for block in blocks:
            for output, part in zip(outputs, np.hsplit(of_block(block), cuts)):
                output.write(edges.bounds[block], part)
            del sums[block]

    for panel in panels:
        for block, entries, x in panel():
            if panel is panels[-1]:
                write(range(written, block))
                written = block
            add_product(entries.rows, entries.columns, entries.weights, x, of_block(block))
    write(range(written, stripe.stop))


def multiply(
    step: Step,
    partner: Step | None,
    groups: BlockArray | None,
    joined: BlockArray,
    widths: Sequence[int],
    panel_blocks: int,
    edges: Edges,
    outputs: Sequence[Place],
    stripe: range,
) -> None:
    """Write a stripe of A @ joined, whose columns go to outputs of these widths.

    With a `partner`, A is first multiplied entry by entry with that step's matrix. With
    `groups`, one number for each node, edges within a group are left out.
    """

    cuts = [*range(0, edges.blocks, panel_blocks), edges.blocks]
    tallest = int(np.diff(np.take(edges.bounds, cuts)).max())
    # One buffer serves all panels, since fresh memory costs more than reading into it does.
    is_shared = isinstance(joined.source, InMemory)
    buffer = np.empty((0 if is_shared else tallest, joined.width), joined.dtype)

    def panel_of(blocks: range) -> np.ndarray:
        start, stop = edges.bounds[blocks.start], edges.bounds[blocks.stop]
        return (
            joined.read(start, stop) if is_shared else fill(buffer[: stop - start], joined, start)
        )

    def groups_of(blocks: range) -> np.ndarray | None:
        start, stop = edges.bounds[blocks.start], edges.bounds[blocks.stop]
        return (
            fill(np.empty((stop - start, 1), groups.dtype), groups, start)[:, 0] if groups else None
        )

    own_groups = groups_of(stripe)

    def terms(columns: range) -> Terms:
        x, their_groups = panel_of(columns), groups_of(columns)
        for block, stored in edges.read(stripe, columns):
            entries = stored.along(step)
            if partner is not None:
                entries = _shared(entries, entries if partner == step else stored.along(partner))
            if own_groups is not None and their_groups is not None:
                own = own_groups[edges.bounds[block] - edges.bounds[stripe.start] :]
                entries = entries.take(own[entries.rows] != their_groups[entries.columns])
            yield block, entries, x

    panels = [partial(terms, range(*ends)) for ends in itertools.pairwise(cuts)]
    _write_sums(edges, stripe, panels, widths, joined.dtype, outputs)


def row_sums(
    step: Step, weighted: bool, edges: Edges, outputs: Sequence[Place], stripe: range
) -> None:
    """Write each node's number of neighbours, or the total weight of its edges."""

    def terms() -> Terms:
        for block, stored in edges.read(stripe, range(edges.blocks)):
            rows, _, weights, _ = stored.along(step)
            yield block, Entries(rows, np.zeros_like(rows), weights if weighted else None), ones

    ones = np.ones((1, 1))
    _write_sums(edges, stripe, [terms], [1], ones.dtype, outputs)
