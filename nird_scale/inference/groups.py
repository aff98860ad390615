"""A column's values as groups of nodes: strata, clusters, segments and the labels in `given`."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, arange, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import InputError, quoted
from ..stats.features import ONE_HOT_LEVELS
from ..stats.groups import group_sums
from .features.values import MAX_LEVELS, Levels, Values, label_values
from .workspace import Workspace

_TABLE_VALUES = 1 << 20  # groups × columns that one pass sums: 8 MB


@dataclass(frozen=True)
class Groups:
    array: BlockArray  # each node's group, counted from 0, or −1 if it has none
    count: int
    names: list[str]  # if they are few

    def sums(self, work: Workspace, array: BlockArray) -> Future[np.ndarray]:
        """(groups, columns). A large table is made a few columns at a time."""
        step = max(_TABLE_VALUES // self.count, 1)
        if array.width > step:
            parts = [
                array.columns(k, min(step, array.width - k)) for k in range(0, array.width, step)
            ]
            return Future(lambda: np.hstack([self.sums(work, part).result() for part in parts]))
        size = work.passes.copies_of_sums * 8 * self.count * array.width
        return work.passes.submit(
            "group sums", partial(_sums, self.count), self.array, array, extra_bytes=size
        )

    def spread(self, table: np.ndarray, dtype: np.dtype) -> BlockArray:
        """Each node's row of a (groups, columns) table; zeros for a node without a group."""
        padded = np.vstack([table, np.zeros(table.shape[1])]).astype(dtype)
        return map_blocks(partial(_look_up, padded), self.array, width=table.shape[1], dtype=dtype)

    def demeaned(
        self, work: Workspace, array: BlockArray, mask: BlockArray, *, pool_singles: bool = False
    ) -> BlockArray:
        """The within transformation: each row less its group's mean, over the nodes in a mask.

        A node that is alone in its group is centred to nothing, unless such nodes are pooled.
        """
        sums = self.sums(work, hstack([mask, array * mask])).result()
        alone = (sums[:, 0] == 1) & pool_singles
        sums[alone] = sums[alone].sum(axis=0)
        return (array - self.spread(sums[:, 1:] / np.maximum(sums[:, :1], 1), array.dtype)) * mask


def _sums(count: int, groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return group_sums(groups[:, 0], count, rows)


def _look_up(table: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return table.take(groups[:, 0], axis=0)


def _numbered(levels: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(codes), -1, np.searchsorted(levels, codes))


def groups_of(work: Workspace, name: str | None, named: int = ONE_HOT_LEVELS) -> Groups:
    """A column's values as groups, even if they are numbers. Without one, all nodes are a group.
    Up to so many are `named`."""
    if name is None:
        zeros = map_blocks(
            np.zeros_like, arange(work.passes.rows), dtype=np.int32, elementwise=True
        )
        return Groups(zeros, 1, [])
    column, layer = work.stored.columns[name], work.stored.layers[name]
    values = label_values(work.passes, name, column, layer, may_be_ids=True, named=named)
    return as_groups(values.result())


def _pairs(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where((first < 0) | (second < 0), np.nan, first.astype(float) * count + second)


def _present(codes: np.ndarray) -> Levels:
    return Levels(np.unique(codes[~np.isnan(codes)]), {})


def crossed(work: Workspace, first: Groups, second: Groups) -> Groups:
    """A group for each pair of groups that some node has."""
    codes = map_blocks(partial(_pairs, second.count), first.array, second.array, dtype=float)
    levels = work.passes.reduce("read values", _present, codes).codes
    if len(levels) > MAX_LEVELS:
        raise InputError(f"The strata hold more clusters than the limit of {MAX_LEVELS:,}.")
    return as_groups(Values("", codes, len(levels), levels=levels))


def as_groups(values: Values) -> Groups:
    assert values.levels is not None
    if not values.count:
        raise InputError(f"No node has a value of {quoted(values.name)}: all are missing.")
    array = map_blocks(partial(_numbered, values.levels), values.array, dtype=np.int32).persist()
    return Groups(array, len(values.levels), values.level_names)
