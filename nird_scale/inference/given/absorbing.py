"""Least squares with labels of too many levels for a Gram matrix, as in fixed-effects regressions.

The unknowns are the regressors' coefficients and a table for each label. They are found together by
conjugate gradients, in which each block is solved by itself: the regressors by their Gram matrix, and
a label by its group means. That is alternating projections, accelerated. Each step is one pass, and
nothing but the tables is held.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...errors import InputError
from ...stats.groups import group_sums
from ...stats.regression import Regressors, invert
from ..groups import Groups
from ..selection import Selection, spread_out
from ..workspace import Workspace

_TABLE_VALUES = 1 << 20  # levels × columns that are solved at once: 8 MB
_TABLES_HELD = 5  # between the steps
_MOST_STEPS = 1000  # three to ten are usual
# The share of the residuals' sum of squares that a step may still gain. Beyond a million nodes it falls
# as 1 / √n, so what is left in both sides biases T by a hundredth of its standard error, times the
# condition number at worst.
_SETTLED, _SETTLED_AT = 1e-5, 10**6
_ROUNDING = 1e-13  # of a target's sum of squares: what float32 leaves of one that is fitted exactly

Tables = Sequence[np.ndarray]  # the regressors' coefficients, then each label's


@dataclass(frozen=True)
class Label:
    groups: Groups
    sizes: np.ndarray  # the tested nodes in each group

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.sizes))


def count_groups(work: Workspace, labels: Sequence[Groups], nodes: Selection) -> list[Label]:
    """The finest comes first. One whose groups are unions of another's adds nothing, and is left out."""
    sums = [each.sums(work, nodes.mask.astype(float)) for each in labels]
    found = [Label(each, sizes.result()[:, 0]) for each, sizes in zip(labels, sums)]
    found.sort(key=lambda label: -label.used)
    pairs = itertools.combinations(range(len(found)), 2)
    unions = {j for i, j in pairs if _lies_within(work, found[i], found[j], nodes)}
    return [label for j, label in enumerate(found) if j not in unions]


def _lies_within(work: Workspace, fine: Label, coarse: Label, nodes: Selection) -> bool:
    differences = fine.groups.demeaned(work, coarse.groups.array.astype(float), nodes.mask)
    return not work.passes.reduce("group sums", np.count_nonzero, differences)


@dataclass(frozen=True)
class _AllColumns:
    """X: the regressors beside the indicators of the labels, for a chunk's tested rows."""

    regressors: Regressors | None
    counts: Sequence[int]

    def _times(self, tables: Tables, groups: np.ndarray) -> np.ndarray:
        fitted = tables[1].take(groups[:, 0], axis=0)
        for table, codes in zip(tables[2:], groups.T[1:]):
            fitted += table.take(codes, axis=0)
        return fitted

    def _sums(self, groups: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        return [group_sums(codes, count, rows) for codes, count in zip(groups.T, self.counts)]

    def of_targets(self, mask: np.ndarray, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """The regressors' Gram matrix, each target's sum of squares, and Xᵀ targets."""
        *z, groups, targets = _tested(mask, arrays)
        gram, moments = np.zeros((0, 0)), np.zeros((0, targets.shape[1]))
        if self.regressors:
            gram, moments = self.regressors.sums(z, [[targets]], gram=True)
        squares = np.einsum("ij,ij->j", targets, targets, dtype=float)
        return gram, squares, moments, *self._sums(groups, targets)

    def of_fit(self, tables: Tables, mask: np.ndarray, *arrays: np.ndarray) -> tuple:
        """Xᵀ X tables."""
        *z, groups = _tested(mask, arrays)
        fitted, moments = self._times(tables, groups), tables[0]
        if self.regressors:
            moments = self.regressors.add_fit(z, tables[0], fitted)
        return moments, *self._sums(groups, fitted)

    def residuals(self, tables: Tables, mask: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        *z, groups, targets = _tested(mask, arrays)
        fitted = self._times(tables, groups)
        if self.regressors:
            fitted += self.regressors.predict(z, tables[0])
        return spread_out((targets - fitted).astype(targets.dtype), mask[:, 0])


def _tested(mask: np.ndarray, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [each.compress(mask[:, 0], axis=0) for each in arrays]


def _dot(a: Tables, b: Tables) -> np.ndarray:
    return np.sum([np.einsum("ij,ij->j", *each) for each in zip(a, b)], axis=0)


def _fit(
    work: Workspace,
    X: _AllColumns,
    labels: Sequence[Label],
    inputs: Sequence[BlockArray],
    targets: BlockArray,
) -> tuple[BlockArray, float]:
    """The residuals, and the degrees of freedom of the regressors."""
    copies = work.passes.copies_of_sums
    extra_bytes = (copies + _TABLES_HELD) * 8 * sum(X.counts) * targets.width
    extra_bytes += X.regressors.work_bytes(copies) if X.regressors else 0
    reduce = partial(work.passes.reduce, "absorb labels", extra_bytes=extra_bytes)
    gram, squares, *gaps = reduce(X.of_targets, *inputs, targets)
    inverse = X.regressors.inverse(gram) if X.regressors else invert(gram)
    sizes = [np.maximum(label.sizes, 1)[:, None] for label in labels]
    settled = _SETTLED * min(_SETTLED_AT / labels[0].sizes.sum(), 1) ** 0.5

    def each_alone(gaps: Tables) -> Tables:
        return [inverse @ gaps[0], *map(np.divide, gaps[1:], sizes)]

    tables, direction = [np.zeros_like(gap) for gap in gaps], each_alone(gaps)
    left, promise = squares.copy(), _dot(gaps, direction)
    for _ in range(_MOST_STEPS):
        is_open = promise > np.maximum(settled * left, _ROUNDING * squares)
        if not is_open.any():
            residuals = partial(X.residuals, tables)
            found = map_blocks(
                residuals, *inputs, targets, width=targets.width, dtype=targets.dtype
            )
            return found.persist(), inverse.dof
        image = reduce(partial(X.of_fit, direction), *inputs)
        step = is_open * promise / np.maximum(_dot(direction, image), 1e-300)
        tables = [table + step * each for table, each in zip(tables, direction)]
        gaps = [gap - step * each for gap, each in zip(gaps, image)]
        left, before, alone = left - step * promise, promise, each_alone(gaps)
        promise = _dot(gaps, alone)
        turn = promise / np.maximum(before, 1e-300)
        direction = [new + turn * old for new, old in zip(alone, direction)]
    raise InputError(
        f"The effects of the labels in given had not settled after {_MOST_STEPS:,} passes, because "
        "few nodes link their groups. Combine them into one label, or give one of them."
    )


def absorb(
    work: Workspace,
    regressors: Regressors | None,
    z: Sequence[BlockArray],
    labels: Sequence[Label],
    targets: BlockArray,
    nodes: Selection,
) -> tuple[BlockArray, float]:
    """The residuals, and the degrees of freedom that were used."""
    X = _AllColumns(regressors, [label.groups.count for label in labels])
    inputs = nodes.mask, *z, hstack([label.groups.array for label in labels])
    width, parts = max(_TABLE_VALUES // sum(X.counts), 1), []
    for first in range(0, targets.width, width):
        some = targets.columns(first, min(width, targets.width - first))
        part, used = _fit(work, X, labels, inputs, some)
        parts.append(part)
        if width < targets.width:  # so that its tables can go
            work.passes.store("absorb labels", [part])
    # Each block holds the constant, which counts once.
    return hstack(parts), max(used, 1) + sum(label.used - 1 for label in labels)
