"""One test, from its plan to its findings."""

from dataclasses import dataclass

import numpy as np

from ..query.plan import Plan
from ..stats import hsic
from ..stats.curves import Curve, Mixing
from ..stats.estimates import Estimate
from ..stats.moments import cross
from ..views.losses import Lack
from ..views.sentences import Wording
from .conditioning import without_constants
from .curves import curves, plain_view
from .degree_classes import degree_classes
from .diagnostics.degree import about_degree, submit_degree_checks
from .diagnostics.fit import about_fit
from .diagnostics.inputs import about_inputs
from .diagnostics.missing import about_missing, lack_of
from .nulls.basis import Basis
from .nulls.choice import choose_null
from .nulls.inner_products import InnerProducts
from .nulls.network import NetworkNull
from .pair import Pair
from .regression import residuals
from .slope import Slope, scalar_of
from .workspace import Workspace

_SCRATCH_BYTES = 250  # for each node, in a usual test that does not fit in memory
_EXPLAINED_BELOW = 0.05  # a p-value; only a dependence gets a picture of what drives it


@dataclass(frozen=True, kw_only=True)
class Findings:
    statistic: float
    pvalue: float
    effect: float
    slope: Estimate | None
    n: int
    dropped: dict[str, int]
    null: str
    permutations: int
    warnings: tuple[str, ...]
    null_distribution: np.ndarray
    curves: tuple[Curve | Mixing, ...]
    wording: Wording
    lack: Lack


def run_test(work: Workspace, plan: Plan, *, with_curves: bool) -> Findings:
    work.passes.cancel()  # an earlier test may have failed half-way
    work.passes.storage.require_room(_SCRATCH_BYTES * work.passes.rows)
    nodes = work.tested_nodes(plan)
    lack = lack_of(work.stored, plan.terms, nodes)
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

    # What needs nothing but U and V is submitted first, and shares the pass of T.
    submit_degree_checks(work, plan, pair)
    null = choose_null(work, plan, pair)
    is_network = isinstance(null, NetworkNull)
    if is_network:
        degree_classes(work, Basis.of(plan).step, nodes)
        InnerProducts.of(work, Basis.of(plan), nodes)
    of_x, of_y = scalar_of(work, plan, plan.x), scalar_of(work, plan, plan.y)
    line = Slope(work, plan, pair, of_x, of_y) if of_x and of_y else None
    T = work.passes.reduce("cross-covariance", cross, pair.u.array, pair.v.array)
    slope = line.submit(shares_walks=is_network) if line else None
    found = null.evaluate(work, plan, pair, T)
    warnings += found.warnings + about_fit(work, plan, pair, T, found.pvalue)
    warnings += about_degree(work, plan, pair, found.pvalue) + about_inputs(work, plan)
    warnings += line.warnings() if line else []
    dependent = found.pvalue <= _EXPLAINED_BELOW
    return Findings(
        statistic=hsic.statistic(T, nodes.count),
        pvalue=found.pvalue,
        effect=hsic.effect(T, found.mean, pair.u.scatter, pair.v.scatter),
        slope=slope.result() if slope else None,
        n=nodes.count,
        dropped=nodes.dropped | work.stored.dropped,
        null=null.name,
        permutations=found.permutations,
        warnings=(*about_missing(lack, nodes), *warnings),
        lack=lack,
        null_distribution=found.draws / nodes.count**2,
        curves=curves(work, pair, x, y, T, dependent) if with_curves else (),
        wording=Wording(
            x_level=of_x[1].level if of_x else None,
            y_level=of_y[1].level if of_y else None,
            x_name=of_x[1].name if of_x else "",
            x_type=of_x[1].type if of_x else "",
            x_averaged=x.averaged,
            y_name=of_y[1].name if of_y else "",
            y_type=of_y[1].type if of_y else "",
            y_averaged=y.averaged,
            detectable=hsic.detectable_effect(found.draws, pair.u.scatter, pair.v.scatter),
        ),
    )
