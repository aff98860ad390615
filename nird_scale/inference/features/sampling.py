"""The sample of nodes on which a feature map is fitted."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...arrays.passes import Future, Passes
from ...chunking import CHUNK_ROWS
from ...query.options import Kernel
from ...query.plan import MAX_EXACT_NODES
from ...stats.features import FEATURES_OF_ONE_COLUMN

_SAMPLE = 4096  # rows; a median distance and a few principal directions are then good to 2% or so
_UNUSUAL = 64  # rows unlike the usual one that a sample should have, if the table has them
_AT_ONCE = 16 * CHUNK_ROWS  # that one task searches, since on a cluster they must come to it

Found = tuple[list[np.ndarray], list[np.ndarray]]  # the first complete rows, and unusual ones


def _search(
    array: BlockArray, size: int, flagged: bool, before: Found, start: int, stop: int
) -> tuple[Found, bool]:
    """And whether these are enough."""
    head, unusual = map(list, before)
    for low in range(start, stop, CHUNK_ROWS):
        rows = array.read(low, min(low + CHUNK_ROWS, stop))
        rows = rows[rows[:, -1] > 0, :-1] if flagged else rows[~np.isnan(rows).any(axis=1)]
        room = size - sum(map(len, head))
        head.append(rows[:room].copy())
        if len(rows) >= room:
            sample = np.concatenate(head)
            usual = np.median(sample, axis=0)
            lacking = _UNUSUAL - (sample != usual).any(axis=1).sum() - sum(map(len, unusual))
            if lacking <= 0:
                return (head, unusual), True
            unusual.append(rows[room:][(rows[room:] != usual).any(axis=1)][:lacking].copy())
    return (head, unusual), False


def draw_sample(
    passes: Passes, arrays: Sequence[BlockArray], kernel: Kernel, *, flagged: bool = False
) -> Future[np.ndarray]:
    """The first complete rows. Nodes are in hash order, so they are a random sample.

    If nearly all of them are alike, rows that differ are fetched from further on. A row is
    complete if it has no NaN or, when `flagged`, if its last value is not 0.
    """
    size = MAX_EXACT_NODES if kernel.method == "exact" else _SAMPLE
    rows = min(size, passes.rows)
    columns = rows if kernel.method == "exact" else 2 * (kernel.features or FEATURES_OF_ONE_COLUMN)
    fit_bytes = 2 * 8 * rows * columns  # fitting the map takes two float64 matrices
    joined = hstack(arrays)

    def submit(before: Found, start: int) -> Future[tuple[Found, bool]]:
        span = start, min(start + _AT_ONCE, passes.rows)
        call = partial(_search, joined, size, flagged, before, *span)
        return passes.submit_task("sample", call, span, reads=[joined], extra_bytes=fit_bytes)

    def finish(first: tuple[Found, bool]) -> np.ndarray:
        found, is_enough = first
        for start in range(_AT_ONCE, passes.rows, _AT_ONCE):
            if not is_enough:
                found, is_enough = submit(found, start).result()
        return np.concatenate(found[0] + found[1]).astype(float)

    return submit(([], []), 0).then(finish)
