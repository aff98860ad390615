"""Conditional tests: regress the features of x and y on Z, and compare what is left."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..errors import InputError
from ..query.plan import Plan, Term
from ..stats.features import outer_rows
from ..stats.regression import Layout, Regressors, fit_regressors, solve
from ..stats.streams import Stream
from .conditioning import given_columns, summaries
from .features.centred import Features, centre
from .pair import Pair, Regression, Side
from .selection import Selection, spread_out
from .workspace import Workspace

_PILOT = 1 << 15  # nodes on which the basis is chosen; enough to place a jump to a few in 10⁵
_PILOT_ROW_BYTES = 900  # the search for jumps holds about a hundred float64 for each of them
_PILOT_GRAMS = 5  # copies of the labels' Gram matrix in the first-stage fit
_PILOT_TARGETS = 3  # leading features of x and of y in which jumps are looked for
_OUTLIERS = 0.001  # the share at either end of the raw values that must not steer the indices
_EXPLAINED = 1e-9  # the share of a variable's variance that rounding leaves
_LEAST_FREEDOM = 4  # residual degrees of freedom, below which no null has any meaning

# Products of X with features of Z show an effect whose sign flips with Z. Each costs power against
# an effect of one sign, so they are few, and together they weigh less than X itself.
_MODIFIERS = 6  # features of Z that multiply X
_MODIFIERS_A_TERM = 2  # roughly the linear and the quadratic part of a variable
_MODIFIED = 3  # features of X that they multiply
_MODIFIER_WEIGHT = 0.5  # with one or two modifiers; it falls as the fourth root of their number


class Determined(InputError):
    """x or y is a function of the conditioning variables."""


def _choose_basis(
    layout: Layout, arrays: Sequence[BlockArray], nodes: Selection, seed: int
) -> Regressors:
    z, targets, raw = (nodes.head(array, _PILOT).astype(float) for array in arrays)
    return fit_regressors(
        layout,
        z,
        targets=targets,
        raw=np.clip(raw, *np.quantile(raw, [_OUTLIERS, 1 - _OUTLIERS], axis=0)),
        n=nodes.count,
        rng=Stream.REGRESSION_BASIS.generator(seed),
    )


def choose_regressors(
    work: Workspace, plan: Plan, nodes: Selection, variables: Sequence[tuple[Term, Features]]
) -> tuple[Regressors, BlockArray]:
    """The basis on which to regress some variables, and the columns Z that it takes."""
    layout, z = given_columns(work, plan, nodes)
    arrays = [
        z,
        hstack([features.leading(_PILOT_TARGETS) for _, features in variables]),
        hstack([summaries(work, plan, *variable) for variable in variables]),
    ]
    row_bytes = 8 * z.row_bytes + _PILOT_ROW_BYTES
    gram_bytes = 8 * sum(map(len, layout.levels)) ** 2
    regressors = work.passes.submit_task(
        "choose a basis",
        partial(_choose_basis, layout, arrays, nodes, plan.kernel.seed),
        reads=[*arrays, nodes.mask],
        extra_bytes=min(nodes.count, _PILOT) * row_bytes + _PILOT_GRAMS * gram_bytes,
    )
    return regressors.result(), z


def _gram(regressors: Regressors, targets: np.ndarray, z: np.ndarray, mask: np.ndarray) -> tuple:
    tested = mask[:, 0]
    return regressors.sums(
        z.compress(tested, axis=0).astype(float), targets.compress(tested, axis=0)
    )


def _residuals(
    regressors: Regressors,
    coefficients: np.ndarray,
    targets: np.ndarray,
    z: np.ndarray,
    mask: np.ndarray,
) -> np.ndarray:
    tested = mask[:, 0]
    fitted = regressors.predict(z.compress(tested, axis=0).astype(float), coefficients)
    return spread_out((targets.compress(tested, axis=0) - fitted).astype(targets.dtype), tested)


def _with_products(weights: np.ndarray, u: np.ndarray, modifiers: np.ndarray) -> np.ndarray:
    return np.hstack([u, outer_rows(u[:, :_MODIFIED], modifiers * weights.astype(u.dtype))])


def _with_z_inside(work: Workspace, plan: Plan, u: Features, nodes: Selection) -> Features:
    """Ẍ: X beside X times leading features of Z, so that an effect whose sign flips is seen."""
    given = [work.features("given", (term,), plan.kernel, nodes) for term in plan.given]
    chosen = [(z, rank) for rank in range(_MODIFIERS_A_TERM) for z in given if rank < z.width]
    chosen = chosen[:_MODIFIERS]
    weight = _MODIFIER_WEIGHT * min(2 / len(chosen), 1) ** 0.25
    weights = np.array([weight * np.sqrt(nodes.count / z.scatter[rank]) for z, rank in chosen])
    extended = map_blocks(
        partial(_with_products, weights),
        u.array,
        hstack([z.array.columns(rank) for z, rank in chosen]),
        width=u.width + min(u.width, _MODIFIED) * len(chosen),
    )
    return centre(work.passes, extended, nodes).result() or u


def _adjusted(side: Side, left: Features | None, residuals: BlockArray, widening: float) -> Side:
    kept = left.scatter.sum() / side.features.scatter.sum() if left else 0
    if left is None or kept < _EXPLAINED:
        raise Determined(
            f"{side.name} is fully determined by given, so nothing of it is left to test. Take the "
            "variable that determines it out of given."
        )
    return replace(
        side, features=left, alone=left, residuals=residuals, explained=1 - widening * kept
    )


def fitted(
    work: Workspace, regression: Regression, array: BlockArray, nodes: Selection
) -> BlockArray:
    """The least-squares fit of any other array on the same basis."""
    return array - regress(work, regression.regressors, array, regression.z, nodes)[0]


def regress(
    work: Workspace, regressors: Regressors, targets: BlockArray, z: BlockArray, nodes: Selection
) -> tuple[BlockArray, float]:
    """The residuals, and the degrees of freedom that were used."""
    coefficients, used = work.passes.reduce(
        "regress on given",
        partial(_gram, regressors),
        targets,
        z,
        nodes.mask,
        extra_bytes=regressors.work_bytes,
        finish=solve,
    )
    if nodes.count - used < _LEAST_FREEDOM:
        raise InputError(
            f"given takes {used:.0f} degrees of freedom, and only {nodes.count} nodes are tested, so "
            "nothing is left to test with. Give fewer variables, or labels with fewer levels."
        )
    residuals = partial(_residuals, regressors, coefficients)
    return map_blocks(residuals, targets, z, nodes.mask).persist(), used


def take_residuals(pair: Pair) -> Pair:
    """The pair less its regression on any `given`. The raw columns are regressed along with it."""
    work, plan, nodes, x, y = pair.work, pair.plan, pair.nodes, pair.x, pair.y
    if not plan.given:
        return pair
    variables = [(side.terms[0], side.features) for side in pair.sides]
    regressors, z = choose_regressors(work, plan, nodes, variables)
    targets = [x.features.array, y.features.array, x.raw, y.raw]
    left, used = regress(work, regressors, hstack(targets), z, nodes)
    u, v, raw_x, raw_y = left.split([each.width for each in targets])
    of_x, of_y = (centre(work.passes, each, nodes) for each in (u, v))
    widening = nodes.count / (nodes.count - used)
    x, y = (
        _adjusted(x, of_x.result(), raw_x, widening),
        _adjusted(y, of_y.result(), raw_y, widening),
    )
    return replace(
        pair,
        x=replace(x, features=_with_z_inside(work, plan, x.features, nodes)),
        y=y,
        regression=Regression(regressors=regressors, z=z, widening=widening),
    )
