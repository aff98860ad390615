"""Whether an experiment was randomised as declared, and has the data that its intervals need."""

import re

import numpy as np

from ..arrays.blocks import BlockArray
from ..arrays.passes import Future
from ..inference import policy
from ..inference.workspace import Workspace
from ..linalg.operators import InverseDiagonal
from ..query.experiment import ExperimentPlan
from ..stats.estimates import LEVEL
from ..stats.tail import binomial_tails
from ..warning import Doubt
from .arms import Arms
from .design import Design
from .effects import Estimates
from .exposure import Exposure
from .fit import Fit
from .sample import Sample

_CONTROL = re.compile(
    r"(?i)control|ctrl|placebo|baseline|hold.?out|untreated|original"
    r"|^(old|none|sham|usual|default|without|no[nt]?[\W_])"
)


def _resemblance(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    products = (z * s)[:, 0].astype(float)
    return np.array([products.sum(), products @ products, np.vdot(z, z)])


def _around(work: Workspace, design: Design, exposure: Exposure) -> BlockArray:
    """The neighbours' z̃ or, with two kinds of node, that of the others who share a neighbour."""
    if not design.is_two_sided:
        return exposure.whole.centred
    back = exposure.step.reversed()
    over_degree = InverseDiagonal(work.graph.weighted_degree((back,)))
    ones = InverseDiagonal(exposure.weight) @ exposure.weight.astype(float)
    returns = (
        over_degree @ work.graph.entrywise(back, back) @ InverseDiagonal(exposure.weight) @ ones
    )
    return work.graph.mean((back,)) @ exposure.whole.centred - design.z * returns


def about_resemblance(work: Workspace, design: Design, exposure: Exposure) -> Future[list[Doubt]]:
    if design.clusters:
        return Future(list)

    def finish(sums: np.ndarray) -> list[Doubt]:
        total, squares, scatter = sums
        is_clear = total > policy.CLEAR * np.sqrt(2 * squares)
        return [Doubt("clustered_treatment", moran=total / scatter)] if is_clear else []

    inputs = design.z, _around(work, design, exposure)
    return work.passes.submit("check assignment", _resemblance, *inputs).then(finish)


def _gap_counts(unrecorded: np.ndarray, z: np.ndarray, *wanted: np.ndarray) -> np.ndarray:
    chosen = np.logical_and.reduce([unrecorded > 0, *wanted])
    return np.array([np.count_nonzero(chosen & (z == arm)) for arm in (0, 1)])


def about_gaps(work: Workspace, plan: ExperimentPlan, design: Design) -> Future[list[Doubt]]:
    """Nodes that lack a stratum, a cluster or a rate are left out, so they must not be of one arm.
    They may all come from strata with a low rate, or a high one."""
    gaps = {name: work.stored.columns[name].missing for name in filter(None, plan.of_design)}
    if not any(gaps.values()):
        return Future(list)
    low, high = np.quantile(
        design.shares, [0.05, 0.95], weights=design.sizes, method="inverted_cdf"
    )

    def finish(counts: np.ndarray) -> list[Doubt]:
        control, treated = counts.tolist()
        rate = np.clip(treated / max(control + treated, 1), low, high)
        if not (control + treated and policy.is_clear(split_pvalue(control, treated, rate))):
            return []
        return [
            Doubt("uneven_gaps", name=max(gaps, key=gaps.__getitem__), split=(control, treated))
        ]

    where = [work.meeting(plan.test.where)] if plan.test.where and not plan.is_two_sided else []
    inputs = design.unrecorded, design.treated, *where
    return work.passes.submit("check assignment", _gap_counts, *inputs).then(finish)


def split_pvalue(control: int, treated: int, rate: float) -> float:
    """For a sample ratio mismatch (SRM), of the exact binomial test: twice the smaller tail."""
    return min(2 * min(binomial_tails(treated, control + treated, rate)), 1)


def about_split(design: Design, rate: float | None) -> list[Doubt]:
    doubts, clusters = [], bool(design.clusters)
    if rate is not None and policy.is_clear(pvalue := split_pvalue(*design.split, rate)):
        doubts.append(
            Doubt("uneven_split", split=design.split, clusters=clusters, rate=rate, pvalue=pvalue)
        )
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


def share_outside(work: Workspace, exposure: Exposure, sample: Sample) -> Future[float]:
    """The mean share of a tested node's neighbours that do not count."""
    inside = InverseDiagonal(work.graph.weighted_degree((exposure.step,))) @ exposure.weight
    linked = max(sample.nodes.count - sample.isolated, 1)
    return sample.nodes.total(work.passes, inside).then(lambda total: 1 - total / linked)


def about_outside(share: float) -> list[Doubt]:
    doubt = Doubt("neighbors_outside", share=share, grave=share > policy.MOST)
    return [doubt] * (share > policy.MANY_OUTSIDE)


def about_estimates(design: Design, fit: Fit, found: Estimates) -> list[Doubt]:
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
    return doubts


def about_redraws(count: int) -> list[Doubt]:
    return [Doubt("few_redraws", count=count)] if count and 1 / (1 + count) > LEVEL else []
