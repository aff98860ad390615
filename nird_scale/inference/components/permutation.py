"""The `permutation` null, which is the paper's: shuffle the rows of one variable."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from more_itertools import chunked

from ...arrays.passes import Passes
from ...chunking import chunks
from ...stats import shuffles
from ...stats.streams import Stream
from .shuffling import Shuffle, ShufflingNull

# The first two set which shuffles share a random stream, so they are part of a seeded result.
_TASK_WORK = 1 << 22  # rows × shuffles for each group in a task: a few hundredths of a second
_TASK_RESULT = 1 << 19  # floats that a task returns: 4 MB
_LEAST_GROUPS = 4  # in a task, so that it outweighs the scheduler's cost
_MOST_TASKS = 16  # for a batch of shuffles, which keeps Dask's graph small on a huge network
_BATCHES_A_PASS = 1024  # likewise
_RESULT_COPIES = 8  # while results are being added up


def _shuffle_groups(
    shuffle: Shuffle, groups: Sequence[tuple[int, int]], count: int, seed: int, batch: int
) -> np.ndarray:
    return sum(  # type: ignore[return-value]
        shuffles.shuffled_crosses(
            *shuffle.group(start, stop), count, Stream.PERMUTATIONS.generator(seed, batch, start)
        )
        for start, stop in groups
    )


class PermutationNull(ShufflingNull):
    """Rows move inside fixed groups: a subgroup of all permutations, so the test stays exact.

    Groups and batches follow from the data alone, and each pair of them has its own seed.
    """

    name = "permutation"

    def draw(self, passes: Passes, shuffle: Shuffle, count: int, seed: int) -> np.ndarray:
        groups = chunks(shuffle.nodes.count)
        size = max(min(_TASK_WORK // groups[0][1], _TASK_RESULT // shuffle.pairs), 1)
        tasks = list(chunked(groups, max(_LEAST_GROUPS, len(groups) // _MOST_TASKS)))
        ranges = [shuffle.nodes.rows(task[0][0], task[-1][1]) for task in tasks]
        batches = enumerate(min(size, count - done) for done in range(0, count, size))
        draws: list[np.ndarray] = []
        for some in chunked(batches, _BATCHES_A_PASS):
            draws += passes.run(
                "permutations",
                [
                    [
                        (partial(_shuffle_groups, shuffle, task, wanted, seed, batch), rows)
                        for task, rows in zip(tasks, ranges)
                    ]
                    for batch, wanted in some
                ],
                reads=shuffle.arrays,
                extra_bytes=shuffle.group_bytes + _RESULT_COPIES * 8 * size * shuffle.pairs,
                finish=shuffles.squared_norms,
            )
        return np.concatenate(draws)
