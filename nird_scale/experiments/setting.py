"""What the analysis of an experiment shares with its segments and its placebos."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays.blocks import map_blocks
from ..arrays.passes import Future
from ..errors import InputError, quoted
from ..inference.given.columns import with_absorbed
from ..inference.groups import Groups, groups_of
from ..inference.selection import Selection
from ..inference.sizing import require_memory
from ..inference.workspace import Conditions, Workspace
from ..memo import Memo
from ..query.experiment import ExperimentPlan
from ..warning import Doubt
from .curve import CurveBasis
from .declared import read_design
from .design import Design
from .effects import Estimates
from .exposure import Exposure, exposure_of
from .fit import Weights, weights_of
from .focal import focal_test
from .kernel import KernelTest, Tested
from .redraws import Redraws
from .sample import Sample, sample_of

MAX_SEGMENTS = 30  # each is an analysis of its own, and a row of the picture
_SCRATCH_BYTES = 1000  # for each node, in an analysis that does not fit in memory

Test = Callable[[Design, Exposure, Future[Estimates]], Future[Tested]]


class OfOutcome(NamedTuple):
    """All that does not rest on the assignment that was drawn."""

    sample: Sample
    weights: Weights
    basis: CurveBasis


@dataclass(frozen=True, kw_only=True)
class Setting:
    plan: ExperimentPlan
    design: Design
    exposure: Exposure
    redraws: Redraws
    by: Groups
    conditions: Conditions
    doubts: list[Doubt]
    memo: Memo = field(default_factory=Memo)

    def of_outcome(self, work: Workspace, nodes: Selection) -> OfOutcome:
        plan, design, exposure = self.plan, self.design, self.exposure

        def compute() -> OfOutcome:
            sample = sample_of(work, plan, design, exposure, nodes)
            weights = weights_of(work, design, exposure, sample, by_precision=plan.by_precision)
            return OfOutcome(
                sample, weights, CurveBasis.of(work, design, exposure, sample, self.redraws)
            )

        return self.memo.latest("outcome", nodes.fingerprint, compute)

    def test(self, work: Workspace, sample: Sample) -> Test:
        if self.plan.focal:
            return partial(focal_test, work, self.plan, sample.nodes)
        make = partial(KernelTest, work, self.design, self.exposure, sample, self.redraws)
        return self.memo.latest("test", sample.nodes.fingerprint, make).submit


def _in_no_column(flags: np.ndarray) -> np.ndarray:
    return flags.sum(axis=1, keepdims=True) == 0


def _conditions(work: Workspace, plan: ExperimentPlan, design: Design) -> Conditions:
    """A node needs neither neighbours nor covariates to be tested."""
    usual = work.conditions(replace(plan.test, given=(), absorbed=()))
    if plan.is_two_sided:
        return usual
    conditions = {key: each for key, each in usual.items() if each[0] == "where"}
    drawn = plan.treatment, design.arms.names, *plan.of_design
    conditions["outside", drawn] = "outside_experiment", design.arms.enrolled
    if others := design.arms.others:
        conditions["other arm", drawn] = "other_arm", map_blocks(_in_no_column, others, width=1)
    return conditions | {("fixed", drawn): ("not_randomised", design.variance)} | usual


def setting_of(work: Workspace, plan: ExperimentPlan) -> Setting:
    def read() -> Setting:
        work.begin(_SCRATCH_BYTES)
        whole = replace(plan, test=with_absorbed(work, plan.test))
        require_memory(work, whole.test, math.isqrt(4 * work.passes.rows))
        (design, doubts), by = read_design(work, whole), groups_of(work, plan.by)
        if by.count > MAX_SEGMENTS:
            raise InputError(
                f"by={quoted(plan.by)} has {by.count:,} values, and the limit is {MAX_SEGMENTS} "
                "segments. Group them with with_columns (--derive)."
            )
        exposure = exposure_of(work, design, plan)
        return Setting(
            plan=whole,
            design=design,
            exposure=exposure,
            redraws=Redraws.of(work, design, exposure, plan.test.kernel.seed),
            by=by,
            conditions=_conditions(work, whole, design),
            doubts=doubts,
        )

    return work.memo.latest("experiment", plan, read)
