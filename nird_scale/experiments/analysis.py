"""The analysis of one experiment, from its plan to its findings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arrays.blocks import map_blocks
from ..arrays.passes import Future
from ..errors import InputError, Unfit, quoted
from ..inference.combine import Component, cauchy, combine
from ..inference.diagnostics.extremes import about_outcome, effective_size
from ..inference.diagnostics.inputs import about_inputs
from ..inference.diagnostics.missing import Lack, about_missing, lack_of
from ..inference.features.values import in_order
from ..inference.given.columns import with_absorbed
from ..inference.groups import Groups, groups_of
from ..inference.jobs import Job, Jobs
from ..inference.placebos.trials import Placebo, Trial, run_placebos
from ..inference.policy import experiment_weights
from ..inference.selection import Selection
from ..inference.workspace import Conditions, Workspace
from ..linalg.operators import InverseDiagonal
from ..memo import Memo
from ..query.experiment import ExperimentPlan
from ..query.plan import Completed
from ..stats.estimates import Estimate
from ..stats.experiments import Response
from ..stats.streams import Stream
from ..warning import Doubt
from . import assignment
from .balance import about_balance
from .design import Design, read_design
from .effects import Estimates, estimates
from .exposure import Exposure, exposure_of
from .fit import Weights, fit_effects, weights_of
from .focal import focal_test
from .kernel import KernelTest
from .response import responses
from .sample import Sample, sample_of
from .shape import shape_of

MAX_SEGMENTS = 30  # each is an analysis of its own, and a row of the picture
_SCRATCH_BYTES = 500  # for each node, in an analysis that does not fit in memory

# The components' p-values for an assignment, and how many others it was compared with.
Test = Callable[[Design, Exposure, Future[Estimates]], tuple[dict[str, float], int]]


@dataclass(frozen=True, kw_only=True)
class ExperimentFindings:
    counts: dict[str, int]  # the control arm, then the treated one
    outcome_level: str | None
    pvalue: float
    components: tuple[Component, ...]
    permutations: int
    naive: Estimate
    estimates: Estimates
    n: int
    dropped: dict[str, int]
    unlinked: int  # tested nodes without a neighbour in the experiment
    responses: tuple[Response, ...]
    lack: Lack
    doubts: list[Doubt]
    segment_names: list[str] = field(default_factory=list)
    placebo: Placebo | None = None
    segments: dict[str, "ExperimentFindings"] = field(default_factory=dict)


def _in_no_column(flags: np.ndarray) -> np.ndarray:
    return flags.sum(axis=1, keepdims=True) == 0


def _conditions(work: Workspace, plan: ExperimentPlan, design: Design) -> Conditions:
    """A node needs neither neighbours nor covariates to be tested."""
    usual = work.conditions(replace(plan.test, given=(), absorbed=()))
    conditions = {key: each for key, each in usual.items() if each[0] == "where"}
    drawn = plan.treatment, design.arms.names, plan.strata, plan.clusters
    conditions["outside", drawn] = "outside_experiment", design.known.columns(0)
    if others := design.arms.others:
        conditions["other arm", drawn] = "other_arm", map_blocks(_in_no_column, others, width=1)
    return conditions | {("fixed", drawn): ("not_randomised", design.variance)} | usual


def _total(mask: np.ndarray, values: np.ndarray) -> float:
    return float(values[mask].sum(dtype=float))


def _lacking(mask: np.ndarray, *columns: np.ndarray) -> int:
    return int(np.count_nonzero(mask & np.logical_or.reduce(np.isnan(columns))))


def _filled_in(work: Workspace, plan: ExperimentPlan, nodes: Selection) -> tuple[int, list[str]]:
    """How many tested nodes lack a covariate, and the columns that have gaps."""
    fields = (term.fields[0] for term in plan.test.terms)
    names = list(dict.fromkeys(each.column for each in fields if isinstance(each, Completed)))
    arrays = [each.array for each in work.values(names)]
    return work.passes.reduce("arms", _lacking, nodes.mask, *arrays) if names else 0, names


@dataclass(frozen=True, kw_only=True)
class _Setting:
    """What the whole experiment, its segments and its placebos share."""

    plan: ExperimentPlan
    design: Design
    exposure: Exposure
    by: Groups
    conditions: Conditions
    memo: Memo = field(default_factory=Memo)


def _setting(work: Workspace, plan: ExperimentPlan) -> _Setting:
    def read() -> _Setting:
        work.begin(_SCRATCH_BYTES)
        whole = replace(plan, test=with_absorbed(work, plan.test))
        design, by = read_design(work, whole), groups_of(work, plan.by)
        if by.count > MAX_SEGMENTS:
            raise InputError(
                f"by={quoted(plan.by)} has {by.count:,} values, and the limit is {MAX_SEGMENTS} "
                "segments. Group them with with_columns (--derive)."
            )
        exposure, conditions = (
            exposure_of(work, design, plan.step),
            _conditions(work, whole, design),
        )
        return _Setting(plan=whole, design=design, exposure=exposure, by=by, conditions=conditions)

    return work.memo.latest("experiment", plan, read)


def _of_outcome(
    work: Workspace, setting: _Setting, nodes: Selection
) -> tuple[Sample, Weights, Test]:
    """All that does not rest on the assignment that was drawn."""
    plan, design, exposure = setting.plan, setting.design, setting.exposure

    def compute() -> tuple[Sample, Weights, Test]:
        sample = sample_of(work, plan, design, exposure, nodes)
        weights = weights_of(work, design, exposure, sample, by_precision=plan.by_precision)
        if plan.focal:
            return sample, weights, partial(focal_test, work, plan, nodes)
        return sample, weights, KernelTest(work, design, exposure, sample).pvalues

    return setting.memo.latest("outcome", nodes.fingerprint, compute)


def _analyse(work: Workspace, setting: _Setting, nodes: Selection) -> ExperimentFindings:
    plan, design, exposure = setting.plan, setting.design, setting.exposure
    inside = InverseDiagonal(work.graph.weighted_degree((plan.step,))) @ exposure.weight
    inside_sum = work.passes.submit("arms", _total, nodes.mask, inside)
    sample, weights, test = _of_outcome(work, setting, nodes)
    size = effective_size(work, sample.outcomes @ sample.linearised[0])
    fit = fit_effects(work, design, exposure, sample, weights)
    found, shaped = estimates(work, design, exposure, fit), shape_of(work, design, exposure, fit)
    pvalues, permutations = test(design, exposure, found)
    pvalue, components = combine(pvalues, experiment_weights(pvalues), cauchy)
    if (shape := shaped.result()).can_be_followed and (followed := fit.by_arm()):
        fit, found = followed, estimates(work, design, exposure, followed)

    outside = 1 - inside_sum.result() / max(nodes.count - sample.isolated, 1)
    count, names = _filled_in(work, plan, nodes)
    of_design = plan.strata, plan.clusters
    doubts = [
        *about_missing(lack_of(work.stored, plan.test.y, nodes, *of_design), nodes),
        *about_outcome(plan.outcome, size.result(), nodes.count),
        *assignment.about_shape(shape, fit),
        *sample.doubts,
        *[Doubt("filled_given", count=count, columns=names)] * bool(count),
        *assignment.about_estimates(design, fit, found.result(), outside),
        *assignment.about_redraws(permutations),
    ]
    return ExperimentFindings(
        counts=dict(zip(design.arms.names, (sample.arms.control.count, sample.arms.treated.count))),
        outcome_level=sample.outcome_level,
        pvalue=pvalue,
        components=components,
        permutations=permutations,
        naive=sample.arms.naive(),
        estimates=found.result(),
        n=nodes.count,
        dropped=nodes.dropped,
        unlinked=nodes.count - sample.linked,
        responses=responses(work, design, exposure, fit) if plan.with_curves else (),
        lack=lack_of(work.stored, plan.test.terms, nodes, *of_design, kept=count),
        doubts=doubts,
    )


def run_experiment(plan: ExperimentPlan, work: Workspace) -> ExperimentFindings:
    """Without its segments and placebos."""
    setting = _setting(work, plan)
    design, exposure, by = setting.design, setting.exposure, setting.by
    resemblance = assignment.about_resemblance(work, design, exposure)
    balance = about_balance(work, setting.plan, design, exposure, by, setting.conditions)
    whole = _analyse(work, setting, work.select(setting.conditions))
    doubts = assignment.about_arms(design.arms) + assignment.about_split(design, plan.rate)
    doubts += resemblance.result() + balance.result() + whole.doubts
    doubts += about_inputs(work, setting.plan.test)
    return replace(whole, doubts=doubts, segment_names=[by.names[k] for k in in_order(by.names)])


def _segment(plan: ExperimentPlan, name: str, work: Workspace) -> ExperimentFindings | Doubt:
    setting = _setting(work, plan)
    number = setting.by.names.index(name)
    inside = map_blocks(partial(np.equal, number), setting.by.array, dtype=bool)
    try:
        nodes = work.select(
            setting.conditions | {("segment", plan.by, number): ("other_segment", inside)}
        )
        return _analyse(work, setting, nodes)
    except Unfit:
        raise
    except InputError as error:
        return Doubt("segment_left_out", name=name, error=str(error))


def _placebo(plan: ExperimentPlan, number: int, work: Workspace) -> Trial:
    setting = _setting(work, plan)
    sample, weights, test = _of_outcome(work, setting, work.select(setting.conditions))
    design = setting.design.placebo(work, Stream.PLACEBOS.generator(plan.test.kernel.seed, number))
    exposure = setting.exposure.under(design)
    fit = fit_effects(work, design, exposure, sample.under(work, design, exposure), weights)
    found = estimates(work, design, exposure, fit, ("indirect", "total"))
    pvalues, _ = test(design, exposure, found)
    pvalue, _ = combine(pvalues, experiment_weights(pvalues), cauchy)
    return Trial(pvalue, found.result().each["total"])


def with_repeats(jobs: Jobs, plan: ExperimentPlan, whole: ExperimentFindings) -> ExperimentFindings:
    """With the placebos and the segments, each of which is a job of its own."""
    placebo, doubts = run_placebos(jobs, partial(_placebo, plan), plan.test.placebos)
    names, segments = whole.segment_names, {}
    for name, found in zip(
        names, jobs.run("segment", [Job(partial(_segment, plan, k)) for k in names])
    ):
        if isinstance(found, Doubt):
            doubts.append(found)
        else:
            segments[name] = found
    if plan.by and (rest := whole.n - sum(each.n for each in segments.values())):
        doubts.append(Doubt("outside_segments", count=rest))
    return replace(whole, segments=segments, placebo=placebo, doubts=whole.doubts + doubts)
