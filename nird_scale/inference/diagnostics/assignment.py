"""Whether an experiment's treatment looks randomised as declared, and its variance well spread."""

import re

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future
from ...warning import Doubt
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


def about_assignment(work: Workspace, design: Design, exposure: Exposure) -> Future[list[Doubt]]:
    log_degree = map_blocks(np.log1p, work.graph.degree(exposure.step))
    by_degree = design.scores(work, log_degree)
    sums = work.passes.submit("check assignment", _resemblance, design.z, exposure.outside_centred)

    def finish() -> list[Doubt]:
        (total, squares, scatter), scores, doubts = sums.result(), by_degree.result(), []
        if not design.clusters and total > _CLEAR * np.sqrt(2 * squares):
            doubts.append(Doubt("clustered_treatment", moran=total / scatter))
        if _is_unbalanced(scores):
            doubts.append(Doubt("unbalanced_degree", treated_have_more=scores.totals[0] > 0))
        return doubts

    return Future(finish)


def about_attrition(
    work: Workspace, design: Design, outcome: str, lacks: BlockArray
) -> list[Doubt]:
    """`lacks` is 1 for each node that would be tested but has no outcome."""
    scores = design.scores(work, lacks).result()
    doubt = Doubt("uneven_attrition", column=outcome, among_treated=scores.totals[0] > 0)
    return [doubt] if _is_unbalanced(scores) else []


def about_arms(treatment: str, arms: tuple[str, str]) -> list[Doubt]:
    control, treated = arms
    if not _CONTROL.search(treated) or _CONTROL.search(control):
        return []
    return [Doubt("reversed_arms", column=treatment, control=control, treated=treated)]


def about_estimates(design: Design, found: Estimates, tested: int, outside: float) -> list[Doubt]:
    """`outside` is the mean share of a tested node's neighbours that have no treatment."""
    doubts = []
    if found.units < _FEW_UNITS:
        doubts.append(Doubt("few_units", clusters=bool(design.clusters)))
    if found.exposed < _FEW_EXPOSED * tested:
        doubts.append(Doubt("few_exposed", exposed=found.exposed, tested=tested))
    if outside > _MANY_OUTSIDE:
        doubts.append(Doubt("neighbors_outside", share=outside))
    return doubts


def about_redraws(count: int) -> list[Doubt]:
    return [Doubt("few_redraws", count=count)] if 0 < count < _LEAST_REDRAWS else []
