"""The `binned` null: permute whole bins of rows, so that one pass serves every permutation."""

from functools import partial

import numpy as np

from ...arrays.passes import Passes
from ...errors import InputError
from ...stats import shuffles
from ...stats.streams import Stream
from .shuffling import Shuffle, ShufflingNull

_MOST_BINS = 64  # more would add next to no power, and the cost grows as their square
_LEAST_BINS = 16  # also the number with strata, where one row from each bin must lie close together
_MOST_FLOATS = 1 << 22  # in the cross-covariances of all pairs of bins: 32 MB
_RESULT_COPIES = 6  # while results are being added up


def _bin_group(shuffle: Shuffle, bins: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    u, v, _ = shuffle.group(start, stop)
    return shuffles.binned_crosses(u, v, bins)


def _permute_bins(count: int, seed: int, sums: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return shuffles.binned_null(*sums, count, Stream.BIN_PERMUTATIONS.generator(seed))


class BinnedNull(ShufflingNull):
    name = "binned"

    def draw(self, passes: Passes, shuffle: Shuffle, count: int, seed: int) -> np.ndarray:
        most = _MOST_BINS if shuffle.positions is None else _LEAST_BINS
        while most > _LEAST_BINS and most**2 * shuffle.pairs > _MOST_FLOATS:
            most //= 2
        if most**2 * shuffle.pairs > _MOST_FLOATS:
            raise InputError(
                f"null='binned' cannot hold {shuffle.pairs:,} pairs of features. Use "
                "null='permutation', or method='rff'."
            )
        bins = shuffles.bin_count(shuffle.nodes.count, most)
        (draws,) = passes.run(
            "bins",
            [shuffle.nodes.tasks(partial(_bin_group, shuffle, bins))],
            reads=shuffle.arrays,
            extra_bytes=shuffle.group_bytes + _RESULT_COPIES * 8 * bins**2 * shuffle.pairs,
            finish=partial(_permute_bins, count, seed),
        )
        return draws
