"""Whether a number in `given` is really the name of a group."""

import math
from functools import partial

import numpy as np

from ...arrays.blocks import map_blocks
from ...hashing import mix
from ...stats.groups import shared_within
from ...warning import Doubt
from ..evidence import Evidence
from ..groups import Groups
from ..pair import Pair
from ..policy import HARMFUL_SHARE, LIKELY

_MOST_BINS = 1 << 18  # values share a bin by chance, which only weakens the check


def _bins(count: int, values: np.ndarray) -> np.ndarray:
    return mix(np.ascontiguousarray(values + 0.0).view(np.uint64)) % np.uint64(count)


def _terms(mask: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.hstack([mask, a, b, a * b])


def about_codes(pair: Pair, evidence: Evidence) -> list[Doubt]:
    """A curve through group numbers leaves most of the groups' effects in both residuals. It shows
    in that different nodes with the very same number share them."""
    work, count = pair.work, min(8 * pair.nodes.count, _MOST_BINS)
    fields = [t.fields[0] for t in pair.plan.given if not t.path and isinstance(t.fields[0], str)]
    numbers = [each for each in work.values(fields) if each.levels is None and each.is_whole]
    # Two values act alike as a number and as a label.
    numbers = [each for each in numbers if each.extremes[1] - each.extremes[0] > 1]
    terms = map_blocks(_terms, pair.nodes.mask, *evidence.leading(), width=4, dtype=float)
    sums = [
        Groups(map_blocks(partial(_bins, count), each.array, dtype=np.int32), count, []).sums(
            work, terms
        )
        for each in numbers
    ]
    doubts = []
    for each, found in zip(numbers, sums):
        (shared, variance), total = shared_within(found.result()), found.result()[:, 3].sum()
        if shared * math.copysign(1, total) > max(
            LIKELY * variance**0.5, HARMFUL_SHARE * abs(total)
        ):
            doubts.append(Doubt("numbered_groups", column=each.name))
    return doubts
