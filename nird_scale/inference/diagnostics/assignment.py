"""Whether an experiment's treatment looks randomised as declared, and its variance well spread."""

import re

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future
from ...errors import quoted
from ..experiments.design import Design, Scores
from ..experiments.effects import Estimates
from ..experiments.exposure import Exposure
from ..workspace import Workspace

_CLEAR = 3.3  # standard errors; a sound experiment then gets one of these warnings once in 700
_CONTROL = re.compile(
    r"(?i)control|ctrl|placebo|baseline|hold.?out|untreated|original|^(old|none|sham|usual|default)"
)
_FEW_UNITS = 5  # that share a variance; fifteen alike units with normal noise come to this
_LEAST_REDRAWS = 19  # with the observed assignment, they can give a p-value of 0.05
_FEW_EXPOSED = 0.5  # of the tested nodes
_MANY_OUTSIDE = 0.1  # of the tested nodes' neighbours


def _resemblance(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    products = (z * s)[:, 0].astype(float)
    return np.array([products.sum(), products @ products, np.vdot(z, z)])


def _is_unbalanced(scores: Scores) -> bool:
    """Whether the arms differ in some value by more than the design explains."""
    variance = scores.covariance[0, 0]
    return bool(variance > 1e-6 and abs(scores.totals[0]) > _CLEAR * np.sqrt(variance))


def about_assignment(work: Workspace, design: Design, exposure: Exposure) -> Future[list[str]]:
    log_degree = map_blocks(np.log1p, work.graph.degree(exposure.step))
    by_degree = design.scores(work, log_degree)
    sums = work.passes.submit("check assignment", _resemblance, design.z, exposure.outside_centred)

    def finish() -> list[str]:
        (total, squares, scatter), scores, warnings = sums.result(), by_degree.result(), []
        if not design.clusters and total > _CLEAR * np.sqrt(2 * squares):
            warnings.append(
                f"Neighbours share their treatment more than chance allows (autocorrelation "
                f"{total / scatter:.2f}), so it does not look randomised node by node, and the "
                "estimates cannot be trusted. If it was assigned by group, name the groups in "
                "clusters. If its rate differs between groups, name them in strata."
            )
        if _is_unbalanced(scores):
            more = "more" if scores.totals[0] > 0 else "fewer"
            warnings.append(
                f"Treated nodes have {more} neighbours than controls, beyond what chance allows, so "
                "the treatment does not look randomised as declared. If its rate depends on degree, "
                "name the bands of degree in strata."
            )
        return warnings

    return Future(finish)


def about_attrition(
    work: Workspace, design: Design, outcome: str, lacks: BlockArray
) -> Future[list[str]]:
    """`lacks` is 1 for each node that would be tested but has no outcome."""

    def finish(scores: Scores) -> list[str]:
        if not _is_unbalanced(scores):
            return []
        arm = "treated nodes" if scores.totals[0] > 0 else "controls"
        return [
            f"{quoted(outcome)} is missing more often among {arm} "
            "than chance allows. If the treatment decides whose outcome is recorded, every effect "
            "may be biased. Find out why, or fill in the value that a missing one stands for."
        ]

    return design.scores(work, lacks).then(finish)


def about_arms(treatment: str, arms: tuple[str, str]) -> list[str]:
    control, treated = arms
    if not _CONTROL.search(treated) or _CONTROL.search(control):
        return []
    return [
        f"{quoted(treated)} was taken as the treatment because it sorts after {quoted(control)}, but "
        "it sounds like the control. If it is, every effect has the wrong sign. Derive a column "
        f"such as treated = ({treatment} = '{control}'), and use that as the treatment."
    ]


def about_estimates(design: Design, found: Estimates, tested: int, outside: float) -> list[str]:
    """`outside` is the mean share of a tested node's neighbours that have no treatment."""
    warnings = []
    if found.units < _FEW_UNITS:
        units = "clusters" if design.clusters else "hubs or extreme outcomes"
        remedy = "" if design.clusters else " Capping the outcome at a high quantile may help."
        warnings.append(
            f"A few {units} carry most of the variance, so the intervals are rough.{remedy}"
        )
    if found.exposed < _FEW_EXPOSED * tested:
        warnings.append(
            f"Only {found.exposed:,} of the {tested:,} tested nodes have a neighbour that was "
            "randomised apart from them. The split into direct and indirect rests on those nodes, "
            "so rely on total."
        )
    if outside > _MANY_OUTSIDE:
        warnings.append(
            f"On average {outside:.0%} of a tested node's neighbours are outside the experiment. "
            "indirect and total are for treating those inside it, so a wider launch may do more."
        )
    return warnings


def about_redraws(count: int) -> list[str]:
    if not 0 < count < _LEAST_REDRAWS:
        return []
    return [
        f"The focal test compared only {count} assignments, too few to ever show a spillover at "
        "level 0.05. Raise permutations, or leave more nodes outside focal."
    ]
