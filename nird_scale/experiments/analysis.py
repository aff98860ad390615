"""The analysis of one experiment, from its plan to its findings."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arrays.blocks import map_blocks
from ..errors import InputError, Unfit
from ..inference.combine import Component
from ..inference.diagnostics.extremes import about_outcome, effective_size
from ..inference.diagnostics.inputs import about_inputs
from ..inference.diagnostics.missing import Lack, about_missing, lack_of
from ..inference.features.values import in_order
from ..inference.jobs import Job, Jobs
from ..inference.placebos.trials import Placebo, run_placebos
from ..inference.selection import Selection
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..query.plan import Completed
from ..stats.estimates import Estimate
from ..stats.launch import Response, Surface
from ..warning import Doubt
from . import assignment
from .balance import about_balance
from .curve import fit_curve, responses, with_spreads
from .effects import Estimates, estimates
from .fit import fit_effects
from .placebos import TOGETHER, placebo_trials
from .setting import Setting, setting_of
from .shape import about_shape, shape_of


@dataclass(frozen=True, kw_only=True)
class ExperimentFindings:
    counts: dict[str, int]  # the control arm, then the treated one
    outcome_level: str | None
    pvalue: float
    components: tuple[Component, ...]
    permutations: int
    naive: Estimate | None
    estimates: Estimates
    surface: Surface | None
    n: int
    dropped: dict[str, int]
    unlinked: int  # tested nodes without a neighbour in the experiment
    outside: float  # the mean share of a tested node's neighbours that the effects leave untreated
    responses: tuple[Response, ...]
    lack: Lack
    doubts: list[Doubt]
    segment_names: list[str] = field(default_factory=list)
    placebo: Placebo | None = None
    segments: dict[str, "ExperimentFindings"] = field(default_factory=dict)


def _lacking(mask: np.ndarray, *columns: np.ndarray) -> int:
    return int(np.count_nonzero(mask & np.logical_or.reduce(np.isnan(columns))))


def _filled_in(work: Workspace, plan: ExperimentPlan, nodes: Selection) -> tuple[int, list[str]]:
    """How many tested nodes lack a covariate, and the columns that have gaps."""
    fields = (term.fields[0] for term in plan.test.terms)
    names = list(dict.fromkeys(each.column for each in fields if isinstance(each, Completed)))
    arrays = [each.array for each in work.values(names)]
    return work.passes.reduce("arms", _lacking, nodes.mask, *arrays) if names else 0, names


def _arm_counts(z: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(z < 0), np.count_nonzero(z > 0)])


def _analyse(work: Workspace, setting: Setting, nodes: Selection) -> ExperimentFindings:
    plan, design, exposure = setting.plan, setting.design, setting.exposure
    compared = design.z if plan.is_two_sided else design.z * nodes.mask
    counts = work.passes.submit("arms", _arm_counts, compared)
    sample, weights, basis = setting.of_outcome(work, nodes)
    test, beyond = setting.test(work, sample), assignment.share_outside(work, exposure, sample)
    size = effective_size(work, sample.outcomes @ sample.linearised[0])
    bent = fit_curve(work, basis, design, exposure, sample, weights.instruments(design, exposure))
    fit = fit_effects(work, design, exposure, sample, weights).result()
    (curve,) = with_spreads(work, basis, exposure, [bent.result()])
    found, shaped = (
        estimates(work, design, exposure, fit),
        shape_of(work, design, exposure, fit, curve),
    )
    pvalue, components, permutations = test(design, exposure, found).result()
    surface = curve.surface(found.result()) if curve else None
    chosen, of_shape = about_shape(shaped.result(), fit, curve, surface, plan)
    if chosen is not fit:
        fit, found = chosen, estimates(work, design, exposure, chosen)

    outside = beyond.result()
    count, names = _filled_in(work, plan, nodes)
    doubts = [
        *about_missing(lack_of(work.stored, plan.test.y, nodes, *plan.of_design), nodes),
        *about_outcome(plan.outcome, size.result(), nodes.count),
        *of_shape,
        *sample.doubts,
        *[Doubt("filled_given", count=count, columns=names)] * bool(count),
        *assignment.about_estimates(design, fit, found.result()),
        *assignment.about_outside(outside),
        *assignment.about_redraws(permutations),
    ]
    return ExperimentFindings(
        counts=dict(zip(design.arms.names, counts.result().tolist())),
        outcome_level=sample.outcome_level,
        pvalue=pvalue,
        components=components,
        permutations=permutations,
        naive=None if plan.is_two_sided else sample.arms.naive(),
        estimates=found.result(),
        surface=surface,
        n=nodes.count,
        dropped=nodes.dropped,
        unlinked=nodes.count - sample.linked,
        outside=outside,
        responses=responses(work, design, exposure, sample, surface)
        if surface and plan.with_curves
        else (),
        lack=lack_of(work.stored, plan.test.terms, nodes, *plan.of_design, kept=count),
        doubts=doubts,
    )


def run_experiment(plan: ExperimentPlan, work: Workspace) -> ExperimentFindings:
    """Without its segments and placebos."""
    setting = setting_of(work, plan)
    design, exposure, by = setting.design, setting.exposure, setting.by
    checks = [
        assignment.about_resemblance(work, design, exposure),
        assignment.about_gaps(work, plan, design),
        about_balance(work, setting.plan, design, exposure, by, setting.conditions),
    ]
    whole = _analyse(work, setting, work.select(setting.conditions))
    doubts = assignment.about_arms(design.arms) + assignment.about_split(design, plan.rate)
    doubts += setting.doubts + [each for check in checks for each in check.result()] + whole.doubts
    doubts += about_inputs(work, setting.plan.test)
    return replace(whole, doubts=doubts, segment_names=[by.names[k] for k in in_order(by.names)])


def _segment(plan: ExperimentPlan, name: str, work: Workspace) -> ExperimentFindings | Doubt:
    setting = setting_of(work, plan)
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
        return Doubt("segment_left_out", names=[name], error=str(error))


def with_repeats(jobs: Jobs, plan: ExperimentPlan, whole: ExperimentFindings) -> ExperimentFindings:
    """With the placebos and the segments, which are jobs of their own."""
    trials = partial(placebo_trials, plan)
    placebo, doubts = run_placebos(jobs, trials, plan.test.placebos, together=TOGETHER)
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
