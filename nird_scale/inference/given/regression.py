"""The regression on `given`: choose it once, and take the residuals of any array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...errors import InputError
from ...memo import Memo
from ...query.plan import Plan, Term
from ...stats.regression import Layout, Regressors, fit_regressors, invert
from ...stats.streams import Stream
from ..features.centred import Features
from ..groups import as_groups
from ..selection import Selection, spread_out
from ..workspace import Workspace
from .absorbing import Label, absorb, count_groups
from .columns import given_columns, summaries

_PILOT = 1 << 15  # nodes on which the basis is chosen; enough to place a jump to a few in 10⁵
_PILOT_ROW_BYTES = 900  # the search for jumps holds about a hundred float64 for each of them
_NARROW = 64  # dense columns; of further ones it holds three copies, not eight
_PILOT_GRAMS = 5  # copies of the labels' Gram matrix in the first-stage fit
_PILOT_TARGETS = 3  # leading features of x and of y in which jumps are looked for
_OUTLIERS = 0.001  # the share at either end of the raw values that must not steer the indices
_MOMENT_COPIES = 4  # while they are made and added
_LEAST_FREEDOM = 4  # residual degrees of freedom, below which no null has any meaning


class NoFreedom(InputError):
    """The regression leaves too few degrees of freedom."""


def _choose_basis(
    layout: Layout, arrays: Sequence[BlockArray], nodes: Selection, rows: int, seed: int
) -> Regressors:
    z, targets, *raw = (nodes.head(array, _PILOT).astype(float) for array in arrays)
    return fit_regressors(
        layout,
        z,
        targets=targets,
        raw=[np.clip(a, *np.quantile(a, [_OUTLIERS, 1 - _OUTLIERS], axis=0)) for a in raw],
        n=rows,
        whole=len(z) == nodes.count,
        rng=Stream.REGRESSION_BASIS.generator(seed),
    )


def _rows(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return rows if chosen.all() else rows.take(np.flatnonzero(chosen), axis=0)


def _of_tested(
    sums: Callable[..., Any], targets: np.ndarray, z: np.ndarray, mask: np.ndarray
) -> Any:
    tested = mask[:, 0]
    return sums(_rows(z, tested).astype(float, copy=False), _rows(targets, tested))


def _inverted(sums: tuple[np.ndarray, np.ndarray]) -> tuple[tuple[np.ndarray, float], np.ndarray]:
    return invert(sums[0]), sums[1]


def _residuals(
    regressors: Regressors,
    coefficients: np.ndarray,
    targets: np.ndarray,
    z: np.ndarray,
    mask: np.ndarray,
) -> np.ndarray:
    tested = mask[:, 0]
    z = _rows(z, tested).astype(float, copy=False)
    return spread_out(regressors.residuals(z, coefficients, _rows(targets, tested)), tested)


def _positions(regressors: Regressors, indices: bool, z: np.ndarray) -> np.ndarray:
    return regressors.positions(np.nan_to_num(z.astype(float)), indices)


@dataclass(frozen=True)
class Regression:
    work: Workspace
    nodes: Selection
    regressors: Regressors | None  # None if all of `given` is absorbed
    z: BlockArray  # the columns that they are made from
    absorbed: Sequence[Label]
    _memo: Memo = field(default_factory=Memo)

    @property
    def is_exact(self) -> bool:
        """Every combination of values has a mean of its own, in all that is not absorbed."""
        return self.regressors is None or self.regressors.saturated

    def positions(self, *, indices: bool) -> BlockArray | None:
        """Where each node lies among the values of Z, for finding nodes that are alike."""
        if (regressors := self.regressors) is None:
            return None
        width = len(regressors.axes) if indices else regressors.layout.axes
        return map_blocks(
            partial(_positions, regressors, indices), self.z, width=width, dtype=float
        )

    def _by_gram(self, regressors: Regressors, targets: BlockArray) -> tuple[BlockArray, float]:
        inputs = targets, self.z, self.nodes.mask
        size = regressors.work_bytes + _MOMENT_COPIES * 8 * regressors.width * targets.width
        reduce = partial(self.work.passes.reduce, "regress on given", extra_bytes=size)
        if "inverse" in self._memo:
            moments = reduce(partial(_of_tested, regressors.moments), *inputs)
        else:
            sums = partial(_of_tested, regressors.sums)
            self._memo["inverse"], moments = reduce(sums, *inputs, finish=_inverted)
        inverse, used = self._memo["inverse"]
        coefficients = inverse @ moments
        return map_blocks(partial(_residuals, regressors, coefficients), *inputs).persist(), used

    def residuals(self, targets: BlockArray) -> tuple[BlockArray, float]:
        """The residuals, and the degrees of freedom that were used."""
        nodes = self.nodes
        if self.regressors and not self.absorbed:
            left, used = self._by_gram(self.regressors, targets)
        else:
            left, used = absorb(self.work, self.regressors, self.z, self.absorbed, targets, nodes)
        if nodes.count - used < _LEAST_FREEDOM:
            raise NoFreedom(
                f"given takes {used:.0f} degrees of freedom, and only {nodes.count} nodes are tested, "
                "so nothing is left to test with. Give fewer variables, or labels with fewer levels."
            )
        return left, used

    def apart(self, arrays: Sequence[BlockArray]) -> tuple[list[BlockArray], float]:
        """The same for several arrays at once."""
        left, used = self.residuals(hstack(arrays))
        return left.split([each.width for each in arrays]), used

    def fitted(self, targets: BlockArray) -> BlockArray:
        """In float64, since the fit can be as small as the targets' rounding error in float32."""
        exact = targets.astype(float)
        return (exact - self.residuals(exact)[0]).astype(targets.dtype)


def choose_regression(
    work: Workspace,
    plan: Plan,
    nodes: Selection,
    variables: Sequence[tuple[Term, Features]],
    rows: int | None = None,
) -> Regression:
    """For the features of some variables. With `rows`, the basis is as coarse as for so few nodes."""
    labels = [as_groups(*work.values(term.fields)) for term in plan.absorbed]
    absorbed = count_groups(work, labels, nodes)
    if not plan.given:
        return Regression(work, nodes, None, nodes.mask, absorbed)
    layout, z = given_columns(work, plan, nodes)
    arrays = [z, hstack([features.leading(_PILOT_TARGETS) for _, features in variables])]
    if not absorbed:  # else a sample cannot give the indices, since it lacks most of the groups
        arrays += [summaries(work, plan, *variable) for variable in variables]
    row_bytes = 8 * z.row_bytes - 5 * 8 * max(sum(layout.means) - _NARROW, 0) + _PILOT_ROW_BYTES
    gram_bytes = 8 * (sum(map(len, layout.levels)) + sum(layout.means)) ** 2
    regressors = work.passes.submit_task(
        "choose a basis",
        partial(_choose_basis, layout, arrays, nodes, rows or nodes.count, plan.kernel.seed),
        nodes.rows(0, _PILOT),
        reads=[*arrays, nodes.mask],
        extra_bytes=min(nodes.count, _PILOT) * row_bytes + _PILOT_GRAMS * gram_bytes,
    )
    return Regression(work, nodes, regressors.result(), z, absorbed)
