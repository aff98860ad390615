"""The sample of nodes on which a feature map is fitted."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...arrays.passes import Future, Passes
from ...chunking import chunks
from ...query.options import Kernel
from ...query.plan import MAX_EXACT_NODES
from ...stats.features import FEATURES_OF_ONE_COLUMN

_SAMPLE = 4096  # rows; a median distance and a few principal directions are then good to 2% or so
_UNUSUAL = 64  # rows unlike the usual one that a sample should have, if the table has them


def _first_complete_rows(array: BlockArray, size: int, flagged: bool) -> np.ndarray:
    head: list[np.ndarray] = []
    unusual: list[np.ndarray] = []
    for start, stop in chunks(array.rows):
        rows = array.read(start, stop)
        rows = rows[rows[:, -1] > 0, :-1] if flagged else rows[~np.isnan(rows).any(axis=1)]
        room = size - sum(map(len, head))
        head.append(rows[:room])
        if len(rows) >= room:
            sample = np.concatenate(head)
            usual = np.median(sample, axis=0)
            lacking = _UNUSUAL - (sample != usual).any(axis=1).sum() - sum(map(len, unusual))
            if lacking <= 0:
                break
            unusual.append(rows[room:][(rows[room:] != usual).any(axis=1)][:lacking])
    return np.concatenate(head + unusual).astype(float)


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
    call = partial(_first_complete_rows, joined, size, flagged)
    return passes.submit_task("sample", call, reads=[joined], extra_bytes=fit_bytes)
