"""One test, from its plan to its findings."""

from dataclasses import dataclass

import numpy as np

from ..query.plan import Plan
from ..stats import hsic
from ..stats.curves import Curve
from ..stats.moments import cross
from .conditioning import without_constants
from .curves import curves, plain_view
from .diagnostics.degree import about_degree, submit_degree_checks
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
    for term in (*plan.x, *plan.y):
        if term.path:
            work.unaveraged(term, plan.kernel)  # the nulls look at it, and it shares the next pass
    work.centred(plan.terms, plan.kernel, nodes)
    u = work.features("x", plan.x, plan.kernel, nodes)
    v = work.features("y", plan.y, plan.kernel, nodes)
    plan, warnings = without_constants(work, plan, nodes)
    x, y = plain_view(work, plan, plan.x, u), plain_view(work, plan, plan.y, v)
    pair = Pair(u, v, nodes)
    if plan.given:
        pair = residuals(work, plan, pair, (x.rows, y.rows))

    submit_degree_checks(work, plan, pair)  # they share the next pass
    future = work.passes.submit("cross-covariance", cross, pair.u.array, pair.v.array)
    null = choose_null(work, plan, pair)
    found, T = null.evaluate(work, plan, pair, future), future.result()
    warnings += found.warnings + about_fit(work, plan, pair, T, found.pvalue)
    warnings += about_degree(work, plan, pair, found.pvalue) + about_inputs(work, plan)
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
