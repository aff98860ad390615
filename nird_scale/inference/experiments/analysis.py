"""The analysis of one experiment, from its plan to its findings."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...arrays.blocks import map_blocks
from ...errors import InputError, quoted
from ...linalg.operators import InverseDiagonal
from ...query.experiment import ExperimentPlan
from ...query.plan import Completed
from ...stats.estimates import Estimate
from ...stats.experiments import Response
from ...warning import Doubt
from ..diagnostics import assignment
from ..diagnostics.balance import about_balance
from ..diagnostics.inputs import about_inputs
from ..diagnostics.missing import Lack, about_missing, lack_of
from ..features.values import in_order
from ..given.columns import with_absorbed
from ..groups import groups_of
from ..placebos.trials import Placebo, run_placebos
from ..selection import Selection
from ..workspace import Conditions, Workspace
from .design import Design, read_design
from .effects import Estimates, estimates
from .exposure import Exposure, exposure_of
from .fit import fit_effects, weights_of
from .focal import focal_pvalue
from .kernel import KernelTest
from .placebos import Test, placebos
from .response import responses
from .sample import sample_of
from .shape import shape_of

MAX_SEGMENTS = 30  # each is an analysis of its own, and a row of the picture
_SCRATCH_BYTES = 500  # for each node, in an analysis that does not fit in memory


@dataclass(frozen=True, kw_only=True)
class ExperimentFindings:
    counts: dict[str, int]  # the control arm, then the treated one
    outcome_level: str | None
    pvalue: float
    permutations: int
    naive: Estimate
    estimates: Estimates
    nodes: Selection
    unlinked: int  # tested nodes without a neighbour in the experiment
    responses: tuple[Response, ...]
    lack: Lack
    doubts: list[Doubt]
    placebo: Placebo | None
    segments: dict[str, "ExperimentFindings"] = field(default_factory=dict)


def _in_no_column(flags: np.ndarray) -> np.ndarray:
    return flags.sum(axis=1, keepdims=True) == 0


def _conditions(work: Workspace, plan: ExperimentPlan, design: Design) -> Conditions:
    """A node needs neither neighbours nor covariates to be tested."""
    usual = work.conditions(replace(plan.test, given=(), absorbed=()))
    conditions = {key: each for key, each in usual.items() if each[0] == "where"}
    conditions["outside"] = "outside_experiment", design.known.columns(0)
    if others := design.arms.others:
        conditions["other arm"] = "other_arm", map_blocks(_in_no_column, others, width=1)
    return conditions | {"fixed": ("not_randomised", design.variance)} | usual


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


def _analyse(
    work: Workspace, plan: ExperimentPlan, design: Design, exposure: Exposure, nodes: Selection
) -> ExperimentFindings:
    inside = InverseDiagonal(work.graph.weighted_degree((plan.step,))) @ exposure.weight
    inside_sum = work.passes.submit("arms", _total, nodes.mask, inside)
    sample = sample_of(work, plan, design, exposure, nodes)
    extremes = assignment.about_outcome(work, sample, plan.outcome)
    weights = weights_of(work, design, exposure, sample, by_precision=plan.by_precision)
    fit = fit_effects(work, design, exposure, sample, weights)
    test: Test = (
        partial(focal_pvalue, work, plan, nodes)
        if plan.focal
        else KernelTest(work, design, exposure, sample).pvalue
    )
    found, shaped = estimates(work, design, exposure, fit), shape_of(work, design, exposure, fit)
    pvalue, permutations = test(design, exposure, found)
    if (shape := shaped.result()).can_be_followed and (followed := fit.by_arm()):
        fit, found = followed, estimates(work, design, exposure, followed)

    outside = 1 - inside_sum.result() / max(nodes.count - sample.isolated, 1)
    count, names = _filled_in(work, plan, nodes)
    of_design = plan.strata, plan.clusters
    doubts = [
        *about_missing(lack_of(work.stored, plan.test.y, nodes, *of_design), nodes),
        *extremes.result(),
        *assignment.about_shape(shape, fit),
        *sample.doubts,
        *[Doubt("filled_given", count=count, columns=names)] * bool(count),
        *assignment.about_estimates(design, fit, found.result(), outside),
        *assignment.about_redraws(permutations),
    ]
    pictured, rounds = responses(work, design, exposure, fit), plan.test.placebos
    trials = placebos(work, design, exposure, fit, test, plan.test.kernel.seed)
    placebo, misses = run_placebos(work, trials, rounds) if rounds else (None, [])
    return ExperimentFindings(
        counts=dict(zip(design.arms.names, (sample.arms.control.count, sample.arms.treated.count))),
        outcome_level=sample.outcome_level,
        pvalue=pvalue,
        permutations=permutations,
        naive=sample.arms.naive(),
        estimates=found.result(),
        nodes=nodes,
        unlinked=nodes.count - sample.linked,
        responses=pictured,
        lack=lack_of(work.stored, plan.test.terms, nodes, *of_design, kept=count),
        doubts=doubts + misses,
        placebo=placebo,
    )


def run_experiment(work: Workspace, plan: ExperimentPlan) -> ExperimentFindings:
    work.begin(_SCRATCH_BYTES)
    plan = replace(plan, test=with_absorbed(work, plan.test))
    design, by = read_design(work, plan), groups_of(work, plan.by)
    if by.count > MAX_SEGMENTS:
        raise InputError(
            f"by={quoted(plan.by)} has {by.count:,} values, and the limit is {MAX_SEGMENTS} "
            "segments. Group them with with_columns (--derive)."
        )
    exposure, conditions = exposure_of(work, design, plan.step), _conditions(work, plan, design)
    resemblance = assignment.about_resemblance(work, design, exposure)
    balance = about_balance(work, plan, design, exposure, by, conditions)
    whole = _analyse(work, plan, design, exposure, work.select(conditions))
    doubts = assignment.about_arms(design.arms) + assignment.about_split(design, plan.rate)
    doubts += resemblance.result() + balance.result() + whole.doubts
    segments, of_segments = {}, replace(plan, test=replace(plan.test, placebos=0))
    for number in in_order(by.names):
        name, inside = by.names[number], map_blocks(partial(np.equal, number), by.array, dtype=bool)
        try:
            nodes = work.select(conditions | {("segment", number): ("other_segment", inside)})
            segments[name] = _analyse(work, of_segments, design, exposure, nodes)
        except InputError as error:
            work.cancel()
            doubts.append(Doubt("segment_left_out", name=name, error=str(error)))
    if plan.by and (rest := whole.nodes.count - sum(s.nodes.count for s in segments.values())):
        doubts.append(Doubt("outside_segments", count=rest))
    return replace(whole, segments=segments, doubts=doubts + about_inputs(work, plan.test))
