"""Whether an experiment was randomised as declared, and has the data that its intervals need."""

import re

import numpy as np

from ..arrays.passes import Future
from ..inference import policy
from ..inference.workspace import Workspace
from ..stats.estimates import LEVEL
from ..stats.tail import binomial_tails
from ..warning import Doubt
from .arms import Arms
from .design import Design
from .effects import Estimates
from .exposure import Exposure
from .fit import Fit
from .shape import Shape

_CONTROL = re.compile(
    r"(?i)control|ctrl|placebo|baseline|hold.?out|untreated|original"
    r"|^(old|none|sham|usual|default|without|no[nt]?[\W_])"
)


def _resemblance(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    products = (z * s)[:, 0].astype(float)
    return np.array([products.sum(), products @ products, np.vdot(z, z)])


def about_resemblance(work: Workspace, design: Design, exposure: Exposure) -> Future[list[Doubt]]:
    def finish(sums: np.ndarray) -> list[Doubt]:
        total, squares, scatter = sums
        is_clear = not design.clusters and total > policy.CLEAR * np.sqrt(2 * squares)
        return [Doubt("clustered_treatment", moran=total / scatter)] if is_clear else []

    inputs = design.z, exposure.outside.centred
    return work.passes.submit("check assignment", _resemblance, *inputs).then(finish)


def split_pvalue(control: int, treated: int, rate: float) -> float:
    """For a sample ratio mismatch (SRM), of the exact binomial test: twice the smaller tail."""
    return min(2 * min(binomial_tails(treated, control + treated, rate)), 1)


def about_split(design: Design, rate: float | None) -> list[Doubt]:
    doubts, facts = [], {"split": design.split, "clusters": bool(design.clusters)}
    if rate is not None and policy.is_clear(pvalue := split_pvalue(*design.split, rate)):
        doubts.append(Doubt("uneven_split", **facts, rate=rate, pvalue=pvalue))
    if design.clusters and min(design.split) < policy.LEAST_CLUSTERS:
        doubts.append(Doubt("few_clusters", count=min(design.split)))
    return doubts


def about_arms(arms: Arms) -> list[Doubt]:
    if not arms.assumed:
        return []
    control, treated = arms.names
    is_reversed = _CONTROL.search(treated) and not _CONTROL.search(control)
    code = "reversed_arms" if is_reversed else "assumed_arms"
    return [Doubt(code, control=control, treated=treated)]


def about_shape(shape: Shape, fit: Fit) -> list[Doubt]:
    found = {
        "bent_response": shape.bends or (shape.can_be_followed and not fit.is_by_arm),
        "distant_spillover": shape.reaches_further,
    }
    doubts = [Doubt(code) for code, is_found in found.items() if is_found]
    return doubts or [Doubt("slopes_by_arm")] * fit.is_by_arm


def about_estimates(design: Design, fit: Fit, found: Estimates, outside: float) -> list[Doubt]:
    """`outside` is the mean share of a tested node's neighbours that have no treatment."""
    doubts, sample = [], fit.sample
    if sample.isolated > policy.MOST * (tested := sample.nodes.count):
        linked = tested - sample.isolated
        doubts.append(Doubt("mostly_isolated", isolated=sample.isolated, linked=linked, kept=True))
    if not found.are_positive("per with none", "per with all"):
        doubts.append(Doubt("unsteady_ratio"))
    if found.units < policy.FEW:
        doubts.append(Doubt("few_units", clusters=bool(design.clusters)))
    if fit.weights.exposed < policy.MOST * sample.linked:
        doubts.append(Doubt("few_exposed", exposed=fit.weights.exposed, tested=tested))
    if outside > policy.MANY_OUTSIDE:
        doubts.append(Doubt("neighbors_outside", share=outside))
    return doubts


def about_redraws(count: int) -> list[Doubt]:
    return [Doubt("few_redraws", count=count)] if count and 1 / (1 + count) > LEVEL else []
