"""Tasks that multiply some blocks of rows by the adjacency matrix."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays.blocks import BlockArray, Place, Seen, Source
from ..arrays.lineage import fill
from ..arrays.places import InMemory
from ..chunking import CHUNK_ROWS
from ..kernels import add_product, column_views, copy_together, empty_rows
from ..runtime.tasks import together
from ..store.edges import Edges, Entries
from ..store.steps import Step

Adder = Callable[..., None]  # in place of `add_product`, as `add_greatest` is
Terms = Iterator[tuple[int, Entries]]  # entries, each with their block of rows


def _shared(a: Entries, b: Entries) -> Entries:
    """The entries that both have, with the products of their weights."""
    if a is not b:
        of_a, of_b = (each.columns.astype(np.int64) << 32 | each.rows for each in (a, b))
        _, in_a, in_b = np.intersect1d(of_a, of_b, assume_unique=True, return_indices=True)
        a, b = a.take(in_a), b.take(in_b)
    if a.weights is None or b.weights is None:
        return a
    return a._replace(weights=a.weights.astype(float) * b.weights)


def _zeros(rows: int, width: int, dtype: Any) -> np.ndarray:
    """With np.zeros, reading and then writing a page would be two faults."""
    sums = empty_rows(rows, width, dtype)
    sums.view(np.uint8).fill(0)
    return sums


class _StripeSums:
    """Those of a stripe. If they come from a single panel, only one block is held at a time."""

    def __init__(
        self,
        edges: Edges,
        stripe: range,
        outputs: Sequence[Place],
        widths: Sequence[int],
        dtype: Any,
    ) -> None:
        self._edges, self._stripe, self._outputs, self._dtype = edges, stripe, outputs, dtype
        self._widths = widths
        self._blocks: dict[int, np.ndarray] = {}

    def _zeros(self, blocks: range) -> None:
        """They are one array, since a large one gets large pages."""
        ends = np.cumsum([self._edges.size(block) for block in blocks])
        sums = _zeros(ends[-1], sum(self._widths), self._dtype)
        self._blocks.update(zip(blocks, np.split(sums, ends[:-1])))

    def _of(self, block: int) -> np.ndarray:
        if block not in self._blocks:
            self._zeros(range(block, block + 1))
        return self._blocks[block]

    def _write(self, blocks: range) -> None:
        for block in blocks:
            parts = zip(self._outputs, column_views(self._of(block), self._widths))
            start = self._edges.bounds[block]
            copy_together(each for place, part in parts for each in place.copies_from(start, part))
            del self._blocks[block]

    def add(self, terms: Terms, x: np.ndarray, *, is_last: bool, by: Adder | None = None) -> None:
        """Add the terms of a panel. After the last, a block is written as soon as it is whole."""
        if not is_last and not self._blocks:
            self._zeros(self._stripe)
        written = self._stripe.start
        for block, entries in terms:
            if is_last:
                self._write(range(written, block))
                written = block
            (by or add_product)(entries.rows, entries.columns, entries.weights, x, self._of(block))
        if is_last:
            self._write(range(written, self._stripe.stop))


class _Panels:
    """Reads ranges of an array's rows into one buffer, since fresh memory costs more than reading."""

    def __init__(self, array: BlockArray, most_rows: int, parts: int = 1, threads: int = 1) -> None:
        self._array, self._parts, self._threads = array, parts, threads
        self._is_shared = isinstance(array.source, InMemory)
        self._buffer = empty_rows(0 if self._is_shared else most_rows, array.width, array.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._is_shared:
            return self._array.read(start, stop)
        rows = self._buffer[: stop - start]
        step = -(-len(rows) // (self._parts * CHUNK_ROWS)) * CHUNK_ROWS
        firsts = range(0, len(rows), step or 1)
        calls = [partial(fill, rows[at : at + step], self._array, start + at) for at in firsts]
        together(calls, self._threads)
        return rows


@dataclass(frozen=True)
class Operands:
    """Of A @ joined, whose columns go to outputs of these widths.

    With a `partner`, A is first multiplied entry by entry with that step's matrix. With `groups`,
    one number for each node, edges within a group are left out.
    """

    step: Step
    partner: Step | None
    plain: bool  # the weights are ignored
    groups: BlockArray | None
    joined: BlockArray
    widths: Sequence[int]
    adder: Adder | None

    def groups_of(self, edges: Edges, blocks: range) -> np.ndarray | None:
        start, stop = edges.rows(blocks)
        return _Panels(self.groups, stop - start).read(start, stop)[:, 0] if self.groups else None

    def terms(
        self, edges: Edges, stripe: range, columns: range, theirs: np.ndarray | None
    ) -> Terms:
        """`theirs` are the groups of the columns."""
        ours, step, partner = self.groups_of(edges, stripe), self.step, self.partner
        for block, stored in edges.read(stripe, columns):
            entries = stored.along(step)
            if partner is not None:
                entries = _shared(entries, entries if partner == step else stored.along(partner))
            if ours is not None and theirs is not None:
                own = ours[edges.bounds[block] - edges.bounds[stripe.start] :]
                entries = entries.take(own[entries.rows] != theirs[entries.columns])
            yield block, entries._replace(weights=None) if self.plain else entries


def multiply(
    operands: Operands,
    panel_blocks: int,
    threads: int,
    edges: Edges,
    outputs: Sequence[Place],
    stripes: Sequence[range],
) -> None:
    """Write stripes of the product. The threads take them in turn, and share each panel of the input."""
    joined, cuts = operands.joined, [*range(0, edges.blocks, panel_blocks), edges.blocks]
    tallest = int(np.diff(np.take(edges.bounds, cuts)).max())
    panels = _Panels(joined, tallest, len(stripes), threads)
    sums = {s: _StripeSums(edges, s, outputs, operands.widths, joined.dtype) for s in stripes}
    for columns in itertools.starmap(range, itertools.pairwise(cuts)):
        x, theirs = panels.read(*edges.rows(columns)), operands.groups_of(edges, columns)
        is_last = columns.stop == edges.blocks
        calls = [
            partial(
                each.add,
                operands.terms(edges, stripe, columns, theirs),
                x,
                is_last=is_last,
                by=operands.adder,
            )
            for stripe, each in sums.items()
        ]
        together(calls, threads)


@dataclass(frozen=True, eq=False)
class OnTheSpot(Source):
    """A product that is made as it is read, a block at a time, from an input in shared memory."""

    operands: Operands
    edges: Edges
    inputs: Sequence[BlockArray] = ()
    extra_bytes: float = 0
    copies = 0

    def read(self, start: int, stop: int, seen: Seen) -> np.ndarray:
        edges, joined, block = self.edges, self.operands.joined, self.edges.bounds.index(start)
        x, sums = joined.read(0, joined.rows), _zeros(stop - start, joined.width, joined.dtype)
        terms = self.operands.terms(edges, range(block, block + 1), range(edges.blocks), None)
        for _, (rows, columns, weights, _) in terms:
            (self.operands.adder or add_product)(rows, columns, weights, x, sums)
        return sums


def row_sums(
    step: Step, weighted: bool, edges: Edges, outputs: Sequence[Place], stripes: Sequence[range]
) -> None:
    """Write each node's number of neighbours, or the total weight of its edges."""

    def terms(stripe: range) -> Terms:
        for block, stored in edges.read(stripe, range(edges.blocks)):
            rows, _, weights, _ = stored.along(step)
            yield block, Entries(rows, np.zeros_like(rows), weights if weighted else None)

    for stripe in stripes:
        _StripeSums(edges, stripe, outputs, [1], float).add(
            terms(stripe), np.ones((1, 1)), is_last=True
        )
