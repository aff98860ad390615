"""One test, from its plan to its findings."""

from dataclasses import dataclass, replace

import numpy as np

from ..query.plan import Plan
from ..stats import hsic
from ..stats.curves import Curve, Mixing, Quantity
from ..stats.estimates import Estimate
from ..stats.moments import cross
from ..warning import Doubt
from .curves import curves
from .diagnostics.missing import Lack, about_missing, lack_of
from .diagnostics.test import diagnose
from .given.columns import with_absorbed, without_constants
from .given.residuals import take_residuals
from .nulls.choice import compare_with_null
from .nulls.line import with_slope
from .pair import embed_pair
from .slope.estimate import estimate_slope
from .workspace import Workspace

_SCRATCH_BYTES = 250  # for each node, in a usual test that does not fit in memory


@dataclass(frozen=True, kw_only=True)
class Findings:
    statistic: float
    pvalue: float
    effect: float
    detectable: float  # the `effect` that would be found 80% of the time
    slope: Estimate | None
    quantities: tuple[Quantity, ...]  # what the slope is of: x, then y
    n: int
    dropped: dict[str, int]
    null: str
    permutations: int
    doubts: list[Doubt]
    null_distribution: np.ndarray
    curves: tuple[Curve | Mixing, ...]
    lack: Lack


def run_test(work: Workspace, plan: Plan, *, with_curves: bool) -> Findings:
    work.begin(_SCRATCH_BYTES)
    plan = with_absorbed(work, plan)
    nodes = work.tested_nodes(plan)
    lack = lack_of(work.stored, plan.terms, nodes)
    pair = embed_pair(work, plan, nodes)
    plan, constants = without_constants(work, plan, nodes)
    pair = take_residuals(replace(pair, plan=plan))
    U, V = pair.x.features, pair.y.features
    T = work.passes.submit("cross-covariance", cross, U.array, V.array)

    kernel_test = work.stages.submit(compare_with_null(pair, T))
    slope = work.stages.submit(estimate_slope(pair))
    null = kernel_test.then(lambda found: with_slope(found, slope.result(), T.result()))
    diagnosis = work.stages.submit(diagnose(pair, T, null, slope))

    found, line = null.result(), slope.result()
    return Findings(
        statistic=hsic.statistic(T.result(), nodes.count),
        pvalue=found.pvalue,
        effect=hsic.effect(T.result(), found.mean, U.scatter, V.scatter),
        detectable=hsic.detectable_effect(found.draws, U.scatter, V.scatter),
        slope=line.estimate,
        quantities=line.quantities,
        n=nodes.count,
        dropped=nodes.dropped | work.stored.dropped,
        null=found.name,
        permutations=found.permutations,
        doubts=[
            *about_missing(lack, nodes),
            *constants,
            *found.doubts,
            *line.doubts,
            *diagnosis.result(),
        ],
        lack=lack,
        null_distribution=found.draws / nodes.count**2,
        curves=curves(pair, T.result(), found.pvalue) if with_curves else (),
    )
