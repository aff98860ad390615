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
from ..stats.effects import IDENTIFYING, OF_OWN_ARM, TARGETS
from ..stats.estimates import Estimate, quotient, with_interval
from ..stats.scores import Scores
from ..stats.tail import student_tail
from .design import Design
from .exposure import Exposure
from .fit import Fit


@dataclass(frozen=True, kw_only=True)
class Estimates:
    each: dict[str, Estimate]  # of the `TARGETS`
    indirect_pvalue: float
    estimator: str
    units: float  # about how many nodes or clusters share the variance of `indirect`

    def are_positive(self, *names: str) -> bool:
        found = (self.each[name] for name in names if name in self.each)
        return all(each.value > CLEAR * each.stderr for each in found)

    @property
    def lift(self) -> Estimate | None:
        if not self.are_positive("with none"):
            return None
        total, none, everyone = (self.each[name] for name in ("total", "with none", "with all"))
        return quotient(total, none, everyone.stderr)


def _shares_of_errors(
    influence: np.ndarray, weights: np.ndarray, z: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """What multiplies z̃ in each target's error, and then what multiplies s̃′."""
    weights = weights.copy()
    weights[:, -1:] *= z
    mixes = (transform(weights, each) * e[:, None] for each, e in zip(influence, residuals.T))
    return sum(mixes)  # type: ignore[return-value]


def _errors(
    influence: np.ndarray, fit: Fit, design: Design, residuals: BlockArray
) -> list[BlockArray]:
    by_outcome = influence.transpose(2, 1, 0)
    is_own = (np.arange(by_outcome.shape[1]) < OF_OWN_ARM)[:, None]
    mix = partial(_shares_of_errors, np.concatenate([by_outcome * is_own, by_outcome * ~is_own], 2))
    both = map_blocks(mix, fit.weights.array, design.z, residuals, width=2 * len(influence))
    return both.persist().split([len(influence)] * 2)


def _by_node(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, influence: np.ndarray
) -> Future[tuple[list[Variance], float]]:
    """The variances, and `Estimates.units`."""
    own, shared = _errors(influence, fit, design, fit.residuals)
    pull_back, instrument = exposure.outside.mean.T, fit.weights.array.columns(IDENTIFYING[1])
    scores = design.scores(work, own + pull_back @ shared)
    of_slope = design.scores(work, pull_back @ (exposure.whole.centred * instrument))
    pairs = work.graph.reciprocal_form((exposure.step,), exposure.weight, shared * design.z)
    dof = fit.sample.nodes.count - fit.sample.columns.width

    def finish(found: Scores) -> tuple[list[Variance], float]:
        variances = design_variance(found, pairs.result(), of_slope.result(), dof)
        for place in np.flatnonzero(np.array(TARGETS[: len(influence)]) == "direct"):  # no slope
            variances[place] = Variance(found.variances(pairs.result())[place]).with_leverage(
                0, dof
            )
        return variances, found.units[0]

    return scores.then(finish)


def _by_cluster(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, influence: np.ndarray
) -> Future[tuple[list[Variance], float]]:
    """As `_by_node`. A pair of clusters meets twice in z̃ s̃′, which at most doubles its variance."""
    clusters = design.clusters
    assert clusters
    influence = influence * np.r_[np.ones(influence.shape[1] - 1), np.sqrt(2)][:, None]
    own, shared = _errors(influence, fit, design, fit.residuals)
    ones = fit.sample.nodes.mask.astype(np.float32)
    own_sizes, shared_sizes = _errors(influence[..., :1], fit, design, ones)
    g = hstack([own, own_sizes]) + exposure.outside.mean.T @ hstack([shared, shared_sizes])
    sums = clusters.groups.sums(work, hstack([fit.weights.array.columns(0), g]))
    return sums.then(lambda s: cr2_variance(clusters, s[:, 0], *np.hsplit(s[:, 1:], 2)))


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
        indirect = each["indirect"]
        t = indirect.value / indirect.stderr if indirect.stderr else 0
        name = "cluster-robust (CR2)" if design.clusters else "design-based"
        slopes = " and a slope for each arm" * fit.is_by_arm
        return Estimates(
            each=each,
            indirect_pvalue=student_tail(t, max(dofs[0], 1)),
            estimator=f"instrumental variables from the assignment, with {name} standard errors{slopes}",
            units=units,
        )

    return Future(finish)
