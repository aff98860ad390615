"""The regression on `given`: choose it once, and take the residuals of any array."""

import itertools
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from more_itertools import split_into

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...arrays.passes import Future
from ...errors import InputError
from ...memo import Memo
from ...query.plan import Plan, Term
from ...stats.basis import fit_regressors, most_columns
from ...stats.regression import Layout, Regressors
from ...stats.streams import Stream
from ..features.centred import Features
from ..groups import as_groups
from ..selection import Selection
from ..sizing import foreseen_layout
from ..workspace import Workspace
from .absorbing import Label, absorb, count_groups
from .columns import given_columns, summaries

_PILOT = 1 << 15  # nodes on which the basis is chosen; enough to place a jump to a few in 10⁵
_PILOT_ROW_BYTES = 900  # the search for jumps holds about a hundred float64 for each of them
_PILOT_GRAMS = 3  # copies of the Gram matrix in the first-stage fit
_PILOT_TARGETS = 3  # leading features of x and of y in which jumps are looked for
_OUTLIERS = 0.001  # the share at either end of the raw values that must not steer the indices
_MOMENT_COPIES = 4  # while they are made and added
_LEAST_FREEDOM = 4  # residual degrees of freedom, below which no null has any meaning

Arrays = Sequence[Sequence[BlockArray]]  # in groups


class NoFreedom(InputError):
    """The regression leaves too few degrees of freedom."""


def _choose_basis(
    layout: Layout,
    z: Sequence[BlockArray],
    arrays: Sequence[BlockArray],
    nodes: Selection,
    rows: int,
    seed: int,
) -> Regressors:
    targets, *raw = (nodes.head(array, _PILOT).astype(float) for array in arrays)
    return fit_regressors(
        layout,
        [nodes.head(part, _PILOT) for part in z],
        targets=targets,
        raw=[np.clip(a, *np.quantile(a, [_OUTLIERS, 1 - _OUTLIERS], axis=0)) for a in raw],
        n=rows,
        whole=len(targets) == nodes.count,
        rng=Stream.REGRESSION_BASIS.generator(seed),
    )


def _sums(
    regressors: Regressors, counts: Sequence[int], gram: bool, mask: np.ndarray, *arrays: np.ndarray
) -> tuple[np.ndarray, ...]:
    z, *targets = split_into(arrays, counts)
    return regressors.sums(z, targets, mask, gram=gram)


def _inverted(regressors: Regressors, sums: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
    return regressors.inverse(sums[0]), *sums[1:]


def _residuals(
    regressors: Regressors,
    counts: Sequence[int],
    fits: Sequence[np.ndarray],
    mask: np.ndarray,
    *arrays: np.ndarray,
) -> np.ndarray:
    z, *targets = split_into(arrays, counts)
    return regressors.residuals(z, targets, mask, fits)


def _indices(regressors: Regressors, mask: np.ndarray, *z: np.ndarray) -> np.ndarray:
    return regressors.indices(z, mask)


def _with_indices(
    regressors: Regressors, z: Sequence[BlockArray], nodes: Selection
) -> Sequence[BlockArray]:
    """They are kept, since making them costs about as much as the rest of the basis."""
    if not (width := len(regressors.axes) - regressors.layout.axes):
        return z
    fit, size = partial(_indices, regressors), regressors.run_bytes
    indices = map_blocks(fit, nodes.mask, *z, width=width, dtype=float, extra_bytes=size, copies=0)
    return [hstack([z[0], indices.persist()]), *z[1:]]


@dataclass(frozen=True)
class Regression:
    work: Workspace
    nodes: Selection
    regressors: Regressors | None  # None if all of `given` is absorbed
    z: Sequence[BlockArray]  # what they are made from, as `Given` says
    absorbed: Sequence[Label]
    memo: Memo = field(default_factory=Memo)  # for what tests with this regression share

    @property
    def is_exact(self) -> bool:
        """Every combination of values has a mean of its own, in all that is not absorbed."""
        return self.regressors is None or self.regressors.saturated

    def positions(self, *, indices: bool) -> BlockArray | None:
        """Where each node lies among the values of Z, for finding nodes that are alike."""
        if (regressors := self.regressors) is None:
            return None
        along = self.z[0] if indices else self.z[0].columns(0, regressors.layout.axes)
        return map_blocks(regressors.positions, along)

    def _by_gram(self, regressors: Regressors, groups: Arrays) -> Future[tuple[BlockArray, float]]:
        """Each group is fitted by itself, so that its rounding does not depend on the others."""
        targets, counts = [*itertools.chain(*groups)], [*map(len, (self.z, *groups))]
        inputs, width = (self.nodes.mask, *self.z, *targets), sum(each.width for each in targets)
        size = _MOMENT_COPIES * 8 * regressors.width * width
        is_first, copies = "inverse" not in self.memo, self.work.passes.copies_of_sums
        basis_bytes = regressors.work_bytes(copies) if is_first else regressors.run_bytes
        summed = self.work.passes.submit(
            "regress on given",
            partial(_sums, regressors, counts, is_first),
            *inputs,
            extra_bytes=size + basis_bytes,
            copies=0,
            finish=partial(_inverted, regressors) if is_first else None,
        )
        inverse = self.memo.setdefault("inverse", summed.then(itemgetter(0)))

        def finish() -> tuple[BlockArray, float]:
            fits = [inverse.result() @ each for each in summed.result()[1:]]
            left = map_blocks(
                partial(_residuals, regressors, counts, fits),
                *inputs,
                width=width,
                dtype=np.result_type(*(each.dtype for each in targets)),
                extra_bytes=size + regressors.run_bytes,
                copies=0,
            )
            return left.persist(), inverse.result().dof

        return Future(finish)

    def _with_freedom(self, found: tuple[BlockArray, float]) -> tuple[BlockArray, float]:
        if (count := self.nodes.count) - (used := found[1]) < _LEAST_FREEDOM:
            raise NoFreedom(
                f"given takes {used:.0f} degrees of freedom, and only {count} nodes are tested, "
                "so nothing is left to test with. Give fewer variables, or labels with fewer levels."
            )
        return found

    def _submit(self, groups: Arrays) -> Future[tuple[BlockArray, float]]:
        if self.regressors and not self.absorbed:
            return self._by_gram(self.regressors, groups).then(self._with_freedom)
        targets = hstack([*itertools.chain(*groups)])
        fit = partial(
            absorb, self.work, self.regressors, self.z, self.absorbed, targets, self.nodes
        )
        return Future(fit).then(self._with_freedom)

    def residuals(self, *targets: BlockArray) -> tuple[BlockArray, float]:
        """Of the targets side by side, and the degrees of freedom that were used."""
        return self._submit([[each] for each in targets]).result()

    def apart(self, *groups: Sequence[BlockArray]) -> Future[tuple[list[BlockArray], float]]:
        """The same for each array of some groups."""
        widths = [each.width for group in groups for each in group]
        found = self._submit([group for group in groups if group])
        return found.then(lambda both: (both[0].split(widths), both[1]))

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
) -> Future[Regression]:
    """For the features of some variables. With `rows`, the basis is as coarse as for so few nodes."""
    labels = [as_groups(*work.values(term.fields)) for term in plan.absorbed]
    absorbed = count_groups(work, labels, nodes)
    if not plan.given:
        return Future(partial(Regression, work, nodes, None, [], absorbed))
    layout, z = given_columns(work, plan, nodes)
    arrays = [hstack([features.leading(_PILOT_TARGETS) for _, features in variables])]
    is_several = layout.axes + layout.dense > 1
    # Beside absorbed labels a sample cannot give the indices, since it lacks most of the groups.
    if is_several and not absorbed:
        arrays += [summaries(work, plan, *variable) for variable in variables]
    row_bytes = 2 * sum(part.row_bytes for part in z) + _PILOT_ROW_BYTES
    columns = most_columns(foreseen_layout(work, plan), 0, rows or nodes.count)
    columns *= is_several

    def finish(regressors: Regressors) -> Regression:
        def make() -> Regression:
            whole = _with_indices(regressors, z, nodes)
            return Regression(work, nodes, regressors, whole, absorbed)

        if absorbed or not work.is_reused:
            return make()
        # The basis of one variable follows from x and y only if one of them jumps.
        key = plan.given, plan.kernel, nodes.fingerprint, pickle.dumps(regressors)
        return work.stages.memo.latest("regression", key, make)

    return work.passes.submit_task(
        "choose a basis",
        partial(_choose_basis, layout, z, arrays, nodes, rows or nodes.count, plan.kernel.seed),
        nodes.rows(0, _PILOT),
        reads=[*z, *arrays, nodes.mask],
        extra_bytes=min(nodes.count, _PILOT) * row_bytes + _PILOT_GRAMS * 8 * columns**2,
    ).then(finish)
