"""One test, from its plan to its findings."""

from dataclasses import dataclass

import numpy as np

from ..query.plan import Plan
from ..stats import hsic
from ..stats.curves import Curve
from ..stats.moments import cross
from .conditioning import without_constants
from .curves import curves, plain_view
from .diagnostics.degree import about_degree
from .diagnostics.fit import about_fit
from .diagnostics.inputs import about_inputs
from .nulls.choice import choose_null
from .pair import Pair
from .regression import residuals
from .workspace import Workspace

_SCRATCH_BYTES = 250  # for each node, in a usual test that does not fit in memory
_EXPLAINED_BELOW = 0.05  # a p-value; only a dependence gets a picture of what drives it


@dataclass(frozen=True, kw_only=True)
class Findings:
    statistic: float
    pvalue: float
    effect: float
    n: int
    dropped: dict[str, int]
    null: str
    permutations: int
    warnings: tuple[str, ...]
    null_distribution: np.ndarray
    curves: tuple[Curve, ...]


def run_test(work: Workspace, plan: Plan, *, with_curves: bool) -> Findings:
    work.passes.cancel()  # an earlier test may have failed half-way
    work.passes.storage.require_room(_SCRATCH_BYTES * work.passes.rows)
    nodes = work.tested_nodes(plan)
    work.centred(plan.terms, plan.kernel, nodes)  # in one pass
    u = work.features("x", plan.x, plan.kernel, nodes)
    v = work.features("y", plan.y, plan.kernel, nodes)
    plan, warnings = without_constants(work, plan, nodes)
    null = choose_null(plan, nodes.count)
    x, y = plain_view(work, plan, plan.x, u), plain_view(work, plan, plan.y, v)
    pair = Pair(u, v, nodes)
    if plan.given:
        pair = residuals(work, plan, pair, y.rows)

    degree_warnings = about_degree(work, plan, pair)
    T = work.passes.reduce("cross-covariance", cross, pair.u.array, pair.v.array)
    found = null.evaluate(work, plan, pair, T)
    warnings += found.warnings + about_fit(work, plan, pair, T, found.pvalue)
    warnings += degree_warnings.result() + about_inputs(work, plan)
    dependent = found.pvalue <= _EXPLAINED_BELOW
    return Findings(
        statistic=hsic.statistic(T, nodes.count),
        pvalue=found.pvalue,
        effect=hsic.effect(T, found.mean, pair.u.scatter, pair.v.scatter),
        n=nodes.count,
        dropped=nodes.dropped | work.stored.dropped,
        null=null.name,
        permutations=found.permutations,
        warnings=tuple(warnings),
        null_distribution=found.draws / nodes.count**2,
        curves=curves(work, pair, x, y, T, dependent) if with_curves else (),
    )
