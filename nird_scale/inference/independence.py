"""One test, from its plan to its findings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays.passes import Future
from ..arrays.stages import Staged
from ..query.plan import Field, Plan
from ..stats import hsic
from ..stats.curves import Curve, Mixing, Quantity
from ..stats.estimates import Estimate
from ..stats.streams import Stream
from ..warning import Doubt
from .combine import Component
from .curves import curves
from .diagnostics.degree import submit_degree_checks
from .diagnostics.missing import Lack, about_missing, lack_of
from .diagnostics.test import diagnose
from .given.columns import with_absorbed, without_constants
from .given.residuals import take_residuals
from .pair import Pair, embed_pair, path_of
from .placebos.imitation import Imitations, imitations
from .placebos.trials import Trial
from .segments import Segment, segments_by, within_segments
from .sizing import require_memory
from .slope.estimate import Slope, estimate_slope
from .verdict import Verdict, kernel_tests, verdict
from .workspace import Workspace

_SCRATCH_BYTES = 250  # for each node, in a usual test that does not fit in memory


@dataclass(frozen=True, kw_only=True)
class Findings:
    statistic: float
    pvalue: float
    components: tuple[Component, ...]
    effect: float
    effect_stderr: float
    detectable: float  # the `effect` that would be found 80% of the time
    slope: Estimate | None
    estimator: str | None
    quantities: tuple[Quantity, ...]  # what the slope is of: x, then y
    n: int
    dropped: dict[str, int]
    null: str
    permutations: int
    doubts: list[Doubt]
    null_distribution: np.ndarray
    curves: tuple[Curve | Mixing, ...]
    lack: Lack
    segments: dict[str, Segment]


class _Comparison(NamedTuple):
    pair: Pair
    constants: list[Doubt]
    verdict: Future[Verdict]
    slope: Future[Slope]


def _compare(work: Workspace, plan: Plan) -> Staged[_Comparison]:
    nodes = work.tested_nodes(plan)
    pair = embed_pair(work, plan, nodes)
    plan, constants = without_constants(work, plan, nodes)
    pair = yield from take_residuals(replace(pair, plan=plan))
    kernel = work.stages.submit(kernel_tests(pair))
    slope = work.stages.submit(estimate_slope(pair))
    found = kernel.then(lambda tests: verdict(pair, tests, slope.result()))
    return _Comparison(pair, constants, found, slope)


def _imitated(work: Workspace, plan: Plan) -> dict[Field, Imitations]:
    """If y has a field of x too, autocorrelation would be a dependence, so it is shuffled."""
    fields = list(dict.fromkeys(field for term in plan.x for field in term.fields))
    path, seed = path_of(work.stored, plan), plan.kernel.seed
    return {
        field: imitations(
            work,
            values,
            path,
            partial(Stream.PLACEBOS.generator, seed, number),
            shuffled=plan.shares_columns,
        )
        for number, (field, values) in enumerate(zip(fields, work.values(fields)))
    }


def placebo_test(plan: Plan, number: int, work: Workspace) -> Trial:
    """Each field of x is replaced wherever the test has it."""
    plan = with_absorbed(work, plan)
    made = work.memo.latest("imitations", plan, partial(_imitated, work, plan))
    work.centred(plan.embedded, plan.kernel, work.tested_nodes(plan))  # for all placebos to share
    other = work.with_values({field: each.numbered(number) for field, each in made.items()})
    found = other.stages.submit(_compare(other, plan)).result()
    doubts = [doubt for each in made.values() for doubt in each.doubts]
    return Trial(found.verdict.result().pvalue, found.slope.result().estimate, doubts)


def submit_test(plan: Plan, work: Workspace, *, with_curves: bool) -> Future[Findings]:
    """Tests that are submitted together share their passes."""
    work.begin(_SCRATCH_BYTES)
    plan, by = with_absorbed(work, plan), segments_by(work, plan.by) if plan.by else None
    require_memory(work, plan)

    def compare() -> Staged[_Comparison]:
        comparison = yield from _compare(work, plan)
        if plan.shares_columns:  # its rejection has no check of trends, whose pass these could join
            submit_degree_checks(comparison.pair)
        return comparison

    def finish(comparison: _Comparison) -> Findings:
        pair, constants, decided, slope = comparison
        U, V, nodes = pair.x.features, pair.y.features, pair.nodes
        lack = lack_of(work.stored, plan.terms, nodes)
        found, line = decided.result(), slope.result()
        null, statistic = found.null, hsic.statistic(found.T, nodes.count)
        doubts = [*about_missing(lack, nodes), *constants, *null.doubts, *line.doubts]
        effect = hsic.effect(found.T, null.mean, U.scatter, V.scatter)
        stderr = hsic.effect_stderr(effect, null.draws, U.scatter, V.scatter)
        effect, stderr = max((effect, stderr), found.linear_effect)
        draws, is_rescaled = (
            null.draws / nodes.count**2,
            found.pvalue != null.pvalue or null.is_bound,
        )
        segments, unsegmented = within_segments(pair, by, line.unit) if by else ({}, [])
        return Findings(
            statistic=statistic,
            pvalue=found.pvalue,
            components=found.components,
            effect=effect,
            effect_stderr=stderr,
            detectable=hsic.detectable_effect(null.draws, U.scatter, V.scatter),
            slope=line.estimate,
            estimator=line.estimator,
            quantities=line.quantities,
            n=nodes.count,
            dropped=nodes.dropped | work.stored.dropped,
            null=null.name,
            permutations=null.permutations,
            doubts=doubts + diagnose(pair, found, line.evidence) + unsegmented,
            lack=lack,
            segments=segments,
            null_distribution=hsic.ranked(draws, statistic, found.pvalue) if is_rescaled else draws,
            curves=curves(pair, found.T, found.pvalue) if with_curves else (),
        )

    return work.stages.submit(compare()).then(finish)
