"""A pair less its regression on `given`."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...errors import InputError
from ...query.plan import FEATURED_GIVEN, Plan
from ...stats.moments import moments_within
from ...stats.regression import index_curves
from ..features.centred import Features, centre
from ..least_squares import regress_out
from ..pair import Exclusion, Pair, Side
from ..selection import Selection
from ..workspace import Workspace
from .columns import summaries
from .exclusion import Correction, corrections, require_identified
from .regression import Regression, choose_regression

_CURVES = 6  # functions of each index, beside absorbed labels
_EXPLAINED = 1e-9  # the share of a variable's variance that rounding leaves

# Products of X with features of Z show an effect whose sign flips with Z. Each costs power against
# an effect of one sign, so they are few, and together they weigh less than X itself.
_MODIFIERS = FEATURED_GIVEN  # features of Z that multiply X
_MODIFIERS_A_TERM = 2  # roughly the linear and the quadratic part of a variable
_MODIFIED = 3  # features of X that they multiply
_MODIFIER_WEIGHT = 0.5  # with one or two modifiers; it falls as the fourth root of their number


class Determined(InputError):
    """x or y is a function of the conditioning variables."""


class _Regressed(NamedTuple):
    left: dict[BlockArray, BlockArray]  # the residuals of each array
    used: float  # degrees of freedom

    def dof_factor(self, nodes: Selection) -> float:
        return nodes.count / (nodes.count - self.used)


def _with_z_inside(work: Workspace, plan: Plan, u: Features, nodes: Selection) -> Features:
    """Ẍ: X beside X times leading features of Z, so that an effect whose sign flips is seen."""
    given = list(filter(None, work.centred(plan.given[:_MODIFIERS], plan.kernel, nodes)))
    chosen = [(z, rank) for rank in range(_MODIFIERS_A_TERM) for z in given if rank < z.width]
    if not (chosen := chosen[:_MODIFIERS]):
        return u
    weight = _MODIFIER_WEIGHT * min(2 / len(chosen), 1) ** 0.25
    weights = np.array([weight * np.sqrt(nodes.count / z.scatter[rank]) for z, rank in chosen])
    modifiers = hstack([z.array.columns(rank) for z, rank in chosen]) @ np.diag(weights)
    products = (modifiers * u.array.columns(k) for k in range(min(u.width, _MODIFIED)))
    extended = hstack([u.array, *products])
    return centre(work.passes, extended, nodes).result() or u


def _adjusted(pair: Pair, side: Side, left: Features | None, regressed: _Regressed) -> Side:
    kept = left.scatter.sum() / side.features.scatter.sum() if left else 0
    if left is None or kept < _EXPLAINED:
        raise Determined(
            f"{side.name} is fully determined by given, so nothing of it is left to test. Take the "
            "variable that determines it out of given."
        )
    return replace(
        side,
        residuals=regressed.left[side.raw].persist(),
        features=_with_z_inside(pair.work, pair.plan, left, pair.nodes) if side is pair.x else left,
        alone=left,
        explained=1 - regressed.dof_factor(pair.nodes) * kept,
    )


def _beside_labels(
    pair: Pair, regression: Regression, arrays: list[BlockArray], features: list[BlockArray]
) -> _Regressed:
    """Even if y is a sum of separate effects, its `features` are nonlinear functions of that sum. Beside
    absorbed labels the regressors cannot allow for that, so curves of the fitted x and y do."""
    work, plan, nodes = pair.work, pair.plan, pair.nodes
    raw = [each for each in arrays if each not in features]
    values = hstack([summaries(work, plan, side.terms[0], side.features) for side in pair.sides])
    (*of_raw, left), _ = regression.apart([*raw, values]).result()
    moments = work.passes.reduce("absorb labels", moments_within, nodes.mask, values - left)
    spread = np.sqrt(np.diag(moments.scatter) / nodes.count)
    draw = partial(index_curves, _CURVES, moments.mean, spread)
    curves = map_blocks(draw, values - left, width=_CURVES * values.width)
    (*found, curves), used = regression.apart([*features, curves.persist()]).result()
    found = regress_out(work, found, [curves], nodes)
    return _Regressed(dict(zip(features + raw, found + of_raw)), used + curves.width)


def _regress(
    pair: Pair, regression: Regression, groups: list[list[BlockArray]], features: list[BlockArray]
) -> Future[_Regressed]:
    arrays = [array for group in groups for array in group]
    if regression.absorbed and len(pair.plan.given) + len(regression.absorbed) > 1:
        return Future(partial(_beside_labels, pair, regression, arrays, features))
    found = regression.apart(*groups)
    return found.then(lambda both: _Regressed(dict(zip(arrays, both[0])), both[1]))


def _without_own(
    pair: Pair, regression: Regression, own: list[Correction], regressed: _Regressed
) -> Side:
    """The side that is a mean over neighbours, or else x, corrected for exclusion bias."""
    (left, used), mean = regressed, pair.averaged_first[0]
    U, exclusions = left[mean.features.array], []
    for each in own:
        value, *probes = (left[array] for array in each.raw_targets)
        exclusions.append(Exclusion(each.share(*probes, used=used), value))
        U = U - left[each.features] * exclusions[-1].share
    centred = centre(pair.work.passes, U, pair.nodes).result()
    require_identified(pair, mean, regression, centred)
    return replace(
        _adjusted(pair, mean, centred, regressed), exclusion=next(iter(exclusions), None)
    )


def take_residuals(pair: Pair) -> Staged[Pair]:
    """The raw columns are regressed along with the features. Tests with the same regression and the
    same mean over neighbours share that side, which the first of them brings along."""
    work, plan, nodes = pair.work, pair.plan, pair.nodes
    if not plan.is_conditional:
        return pair
    variables = [(side.terms[0], side.features) for side in pair.sides]
    chosen = choose_regression(work, plan, nodes, variables)
    yield
    regression, (mean, other) = chosen.result(), pair.averaged_first
    is_known = (key := (mean.name, mean.features, other.is_averaged)) in regression.memo
    own = [] if is_known else corrections(pair, mean, regression)
    of_mean = [] if is_known else [mean.features.array, *(each.features for each in own)]
    raw = [] if is_known else [mean.raw, *(array for each in own for array in each.raw_targets)]
    groups = [of_mean + raw, [other.features.array, other.raw]]
    submitted = _regress(pair, regression, groups, [*of_mean, other.features.array])
    shared = submitted.then(partial(_without_own, pair, regression, own))
    shared = regression.memo.setdefault(key, shared)
    yield
    regressed = submitted.result()
    centred = centre(work.passes, regressed.left[other.features.array], nodes)
    yield
    sides, V = {mean.name: shared.result()}, centred.result()
    sides[other.name] = _adjusted(pair, other, V and replace(V, is_shared=False), regressed)
    dof_factor = regressed.dof_factor(nodes)
    return replace(pair, x=sides["x"], y=sides["y"], regression=regression, dof_factor=dof_factor)
