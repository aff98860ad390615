"""The effects' intervals, which follow from the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..inference.policy import CLEAR
from ..inference.variance import Variance
from ..inference.variance.clustered import cr2_variance
from ..inference.variance.design_based import design_variance
from ..inference.workspace import Workspace
from ..kernels import transform
from ..stats.effects import IDENTIFYING, INSTRUMENTS, OF_OWN_ARM, TARGETS
from ..stats.estimates import Estimate, quotient, with_interval
from ..stats.scores import Scores
from ..stats.tail import student_tail
from .design import Design
from .exposure import Exposure
from .fit import Fit


def _is_positive(estimate: Estimate) -> bool:
    return estimate.value > CLEAR * estimate.stderr


def lift(total: Estimate, with_none: Estimate, with_all: Estimate) -> Estimate | None:
    return quotient(total, with_none, with_all.stderr) if _is_positive(with_none) else None


@dataclass(frozen=True, kw_only=True)
class Estimates:
    each: dict[str, Estimate]  # of the `TARGETS`
    indirect_pvalue: float
    estimator: str
    dof: float  # of `total`
    of_other_arms: float  # the part of a level's standard error that comes from the further arms
    units: float  # about how many nodes or clusters share the variance of `indirect`

    def are_positive(self, *names: str) -> bool:
        return all(_is_positive(self.each[name]) for name in names if name in self.each)

    @property
    def lift(self) -> Estimate | None:
        return lift(*(self.each[name] for name in ("total", "with none", "with all")))


def _shares_of_errors(
    influence: np.ndarray, weights: np.ndarray, z: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """What multiplies z̃ in each target's error, and then what multiplies s̃′."""
    weights = weights.copy()
    weights[:, -1:] *= z
    mixes = (transform(weights, each) * e[:, None] for each, e in zip(influence, residuals.T))
    return sum(mixes)  # type: ignore[return-value]


def _errors(
    influence: np.ndarray, fit: Fit, design: Design, exposure: Exposure, residuals: BlockArray
) -> tuple[BlockArray, BlockArray]:
    """g, for which each target's error is Σ z̃ g, and what multiplies s̃′ in that."""
    by_outcome, further = np.split(influence.transpose(2, 1, 0), [INSTRUMENTS], axis=1)
    is_own = (np.arange(INSTRUMENTS) < OF_OWN_ARM)[:, None]
    mix = partial(_shares_of_errors, np.concatenate([by_outcome * is_own, by_outcome * ~is_own], 2))
    both = map_blocks(mix, fit.weights.array, design.z, residuals, width=2 * len(influence))
    own, shared = both.persist().split([len(influence)] * 2)
    g = own + exposure.outside.mean.T @ shared
    for step, each in enumerate(exposure.further):
        g += each.mean.T @ (residuals @ further[:, step])
    return g, shared


def _by_node(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, influence: np.ndarray
) -> Future[tuple[list[Variance], float]]:
    """The variances, and `Estimates.units`."""
    g, shared = _errors(influence, fit, design, exposure, fit.residuals)
    scores, instrument = design.scores(work, g), fit.weights.array.columns(IDENTIFYING[1])
    of_slope = design.scores(work, exposure.outside.mean.T @ (exposure.whole.centred * instrument))
    pairs = work.graph.reciprocal_form((exposure.step,), exposure.weight, shared * design.z)
    dof = fit.sample.nodes.count - fit.sample.columns.width + 1
    has_slope = np.array(TARGETS[: len(influence)]) != "direct"

    def finish(found: Scores) -> tuple[list[Variance], float]:
        leverages = of_slope.result().leverage * has_slope
        return design_variance(found, pairs.result(), leverages, dof), found.units[0]

    return scores.then(finish)


def _by_cluster(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, influence: np.ndarray
) -> Future[tuple[list[Variance], float]]:
    """As `_by_node`. A pair of clusters meets twice in z̃ s̃′, which at most doubles its variance."""
    clusters, ones = design.clusters, fit.sample.nodes.mask.astype(np.float32)
    assert clusters
    influence = influence.copy()
    influence[:, IDENTIFYING[2]] *= np.sqrt(2)
    g, _ = _errors(influence, fit, design, exposure, fit.residuals)
    g_of_ones, _ = _errors(influence[..., :1], fit, design, exposure, ones)
    sizes = exposure.whole.mean.T @ ones if design.is_two_sided else fit.weights.array.columns(0)
    sums = design.cluster_sums(work, hstack([sizes, g, g_of_ones]))
    second = design.second_stage(work, g) if design.has_two_stages else None

    def finish(found: np.ndarray) -> tuple[list[Variance], float]:
        variances, units = cr2_variance(clusters, found[:, 0], *np.hsplit(found[:, 1:], 2))
        if second:
            variances = list(map(Variance.beside, variances, second.result().variances()))
        return variances, units

    return sums.then(finish)


def estimates(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, names: Sequence[str] = TARGETS
) -> Future[Estimates]:
    """`names` are the first few of the targets, or all."""
    effects, count = fit.effects, len(names)
    scales = np.abs(effects.influence[:count]).max(axis=(1, 2)) + 1e-300  # to suit float32
    influence = effects.influence[:count] / scales[:, None, None]
    spread = (_by_cluster if design.clusters else _by_node)(work, design, exposure, fit, influence)

    def finish() -> Estimates:
        found, units = spread.result()
        variances, dofs, _ = np.array(found).T
        variances = variances * scales**2 + effects.of_other_arms[:count] ** 2
        each = dict(zip(names, map(with_interval, effects.values, variances, dofs)))
        if design.is_two_sided:  # there is no other effect
            each["indirect"], dofs[0] = each["total"], dofs[1]
        indirect = each["indirect"]
        t = indirect.value / indirect.stderr if indirect.stderr else 0
        name = "cluster-robust (CR2)" if design.clusters else "design-based"
        slopes = " and a slope for each arm" * fit.is_by_arm
        return Estimates(
            each=each,
            indirect_pvalue=student_tail(t, max(dofs[0], 1)),
            estimator=f"instrumental variables from the assignment, with {name} standard errors{slopes}",
            dof=dofs[1],
            of_other_arms=effects.of_other_arms[TARGETS.index("with none")],
            units=units,
        )

    return Future(finish)
