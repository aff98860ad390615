"""The analysis of one experiment, from its plan to its findings."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...errors import InputError, quoted
from ...linalg.operators import InverseDiagonal
from ...query.experiment import ExperimentPlan
from ...stats.experiments import Response
from ...warning import Doubt
from ..diagnostics.assignment import (
    about_arms,
    about_assignment,
    about_attrition,
    about_estimates,
    about_redraws,
)
from ..diagnostics.inputs import about_inputs
from ..diagnostics.missing import Lack, about_missing, lack_of
from ..features.values import in_order
from ..given.columns import with_absorbed
from ..groups import groups_of
from ..selection import Selection
from ..workspace import Workspace
from .design import Design, read_design
from .effects import Estimates, estimates, fit_effects
from .exposure import Exposure, exposure_of
from .focal import focal_pvalue
from .kernel import KernelTest
from .response import responses
from .sample import sample_of

MAX_SEGMENTS = 30  # each is an analysis of its own, and a row of the picture
_SCRATCH_BYTES = 400  # for each node, in an analysis that does not fit in memory

Conditions = dict[object, tuple[str, BlockArray]]


@dataclass(frozen=True, kw_only=True)
class ExperimentFindings:
    arms: tuple[str, str]
    outcome_level: str | None
    pvalue: float
    permutations: int
    estimates: Estimates
    nodes: Selection
    responses: tuple[Response, ...]
    lack: Lack
    doubts: list[Doubt]
    segments: dict[str, "ExperimentFindings"] = field(default_factory=dict)


def _conditions(
    work: Workspace, plan: ExperimentPlan, design: Design, exposure: Exposure
) -> Conditions:
    usual = work.conditions(plan.test)
    return (
        {key: each for key, each in usual.items() if each[0] == "where"}
        | {"outside": ("outside_experiment", design.in_experiment)}
        | {"fixed": ("not_randomised", design.variance)}
        | usual
        | {"isolated": ("isolated", work.graph.degree(plan.step))}
        | {"unexposed": ("no_neighbor_value", exposure.weight)}
    )


def _total(mask: np.ndarray, values: np.ndarray) -> float:
    return float(values[mask].sum(dtype=float))


def _analyse(
    work: Workspace, plan: ExperimentPlan, design: Design, exposure: Exposure, nodes: Selection
) -> ExperimentFindings:
    inside = InverseDiagonal(work.graph.weighted_degree((plan.step,))) @ exposure.weight
    inside_sum = work.passes.submit("arms", _total, nodes.mask, inside)
    sample = sample_of(work, plan, design, exposure, nodes)
    test = None if plan.focal else KernelTest(work, design, exposure, sample)
    fit = fit_effects(work, design, exposure, sample)
    found = estimates(work, design, exposure, sample, fit)
    if test:
        pvalue, permutations = test.pvalue(found), 0
    else:
        pvalue, permutations = focal_pvalue(work, plan, design, exposure, nodes)
    outside = 1 - inside_sum.result() / nodes.count
    lack = lack_of(work.stored, plan.test.terms, nodes, plan.treatment, plan.strata, plan.clusters)
    return ExperimentFindings(
        arms=design.arms,
        outcome_level=sample.outcome_level,
        pvalue=pvalue,
        permutations=permutations,
        estimates=found.result(),
        nodes=nodes,
        responses=responses(work, design, exposure, sample, fit),
        lack=lack,
        doubts=sample.doubts
        + about_estimates(design, found.result(), nodes.count, outside)
        + about_redraws(permutations),
    )


def _lacking(weight: np.ndarray, *wanted: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([weight <= 0, *(flags > 0 for flags in wanted)]).astype(np.float32)


def _attrition(
    work: Workspace, plan: ExperimentPlan, design: Design, conditions: Conditions
) -> list[Doubt]:
    if not work.stored.columns[plan.outcome].missing:
        return []
    weight = work.embedding(plan.test.y[0], plan.test.kernel).weight
    wanted = [flags for reason, flags in conditions.values() if reason == "where"]
    lacks = map_blocks(_lacking, weight, *wanted, dtype=np.float32)
    return about_attrition(work, design, plan.outcome, lacks)


def run_experiment(work: Workspace, plan: ExperimentPlan) -> ExperimentFindings:
    work.begin(_SCRATCH_BYTES)
    design, by = read_design(work, plan), groups_of(work, plan.by)
    if by.count > MAX_SEGMENTS:
        raise InputError(
            f"by={quoted(plan.by)} has {by.count:,} values, and the limit is {MAX_SEGMENTS} "
            "segments. Group them with with_columns (--derive)."
        )
    plan = replace(plan, test=with_absorbed(work, plan.test))
    exposure = exposure_of(work, design, plan.step)
    assignment = about_assignment(work, design, exposure)
    conditions = _conditions(work, plan, design, exposure)
    whole = _analyse(work, plan, design, exposure, work.select(conditions))
    doubts = about_missing(whole.lack, whole.nodes) + assignment.result() + whole.doubts
    doubts += about_arms(plan.treatment, design.arms) + _attrition(work, plan, design, conditions)
    segments = {}
    for number in in_order(by.names):
        name, inside = by.names[number], map_blocks(partial(np.equal, number), by.array, dtype=bool)
        try:
            nodes = work.select(conditions | {("segment", number): ("other_segment", inside)})
            segments[name] = _analyse(work, plan, design, exposure, nodes)
        except InputError as error:
            work.cancel()
            doubts.append(Doubt("segment_left_out", name=name, error=str(error)))
    if plan.by and (rest := whole.nodes.count - sum(s.nodes.count for s in segments.values())):
        doubts.append(Doubt("outside_segments", count=rest))
    return replace(whole, segments=segments, doubts=doubts + about_inputs(work, plan.test))
