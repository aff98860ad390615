"""The effects' intervals, which follow from the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..inference.workspace import Workspace
from ..kernels import transform
from ..stats.effects import IDENTIFYING, OF_OWN_ARM, TARGETS
from ..stats.estimates import Estimate, quotient, with_interval, with_pairs
from ..stats.tail import student_tail
from .design import Design
from .exposure import Exposure
from .fit import Fit

_MOST_LEVERAGE = 0.5  # two degrees of freedom
_CLEARLY_POSITIVE = 3.3  # standard errors


@dataclass(frozen=True, kw_only=True)
class Estimates:
    each: dict[str, Estimate]  # of the `TARGETS`
    indirect_pvalue: float
    units: float  # about how many nodes or clusters share the variance of `indirect`

    def are_positive(self, *names: str) -> bool:
        found = (self.each[name] for name in names if name in self.each)
        return all(each.value > _CLEARLY_POSITIVE * each.stderr for each in found)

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
) -> Future[tuple[np.ndarray, np.ndarray, float]]:
    """The variances, their degrees of freedom, and `Estimates.units`.

    If own effects vary, what is left of them in the residuals makes each pair of neighbours meet
    in the scores of both. And if a few hubs make most of s̃, the fitted slope follows them and hides
    their noise. Their leverage is the sum of their squared shares in Σ instrument × s̃.
    """
    own, shared = _errors(influence, fit, design, fit.residuals)
    pull_back, instrument = exposure.outside.mean.T, fit.weights.array.columns(IDENTIFYING[1])
    scores = design.scores(work, own + pull_back @ shared)
    of_slope = design.scores(work, pull_back @ (exposure.whole.centred * instrument))
    pairs = work.graph.reciprocal_form((exposure.step,), exposure.weight, shared * design.z)
    least = 1 / max(fit.sample.nodes.count - fit.sample.columns.width, 2)

    def finish() -> tuple[np.ndarray, np.ndarray, float]:
        variances = np.array(list(map(with_pairs, scores.result().variances, pairs.result())))
        hubs = of_slope.result().covariances[0, 0, 0] / (of_slope.result().totals[0] ** 2 + 1e-300)
        has_slope = np.array(TARGETS[: len(influence)]) != "direct"
        leverage = np.clip(hubs * has_slope, least, _MOST_LEVERAGE)
        return variances / (1 - leverage), 1 / leverage, scores.result().units[0]

    return Future(finish)


def _from_cluster_sums(design: Design, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """`sums` has each cluster's own weights, its g, and its g for a residual of 1 everywhere.

    The fit pulls a large cluster's residuals towards zero, which is undone as in the CR2 variance.
    The degrees of freedom are the larger of two cautious counts: Satterthwaite's for noise that
    is wholly shared, and the number of clusters that share the variance found.
    """
    assert design.clusters
    z, (g, sizes) = design.clusters.z, np.hsplit(sums[:, 1:], 2)
    arms = np.stack([z < 0, z > 0]) * sums[:, 0]
    leverage = (arms / np.maximum(arms.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    g = g / np.sqrt(np.maximum(1 - leverage, 1 / design.sizes.sum()))[:, None]
    scores, weights = design.cluster_scores(g), (sizes * z[:, None]) ** 2
    dofs = weights.sum(axis=0) ** 2 / np.maximum((weights**2).sum(axis=0), 1e-300)
    dofs, units = np.maximum(dofs, scores.units), min(dofs[0], scores.units[0])
    most = design.sizes.sum() - np.count_nonzero(design.sizes) - 1
    return scores.variances, np.minimum(dofs, most), units


def _by_cluster(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, influence: np.ndarray
) -> Future[tuple[np.ndarray, np.ndarray, float]]:
    """As `_by_node`. A pair of clusters meets twice in z̃ s̃′, which at most doubles its variance."""
    assert design.clusters
    influence = influence * np.r_[np.ones(influence.shape[1] - 1), np.sqrt(2)][:, None]
    own, shared = _errors(influence, fit, design, fit.residuals)
    ones = fit.sample.nodes.mask.astype(np.float32)
    own_sizes, shared_sizes = _errors(influence[..., :1], fit, design, ones)
    g = hstack([own, own_sizes]) + exposure.outside.mean.T @ hstack([shared, shared_sizes])
    sums = design.clusters.groups.sums(work, hstack([fit.weights.array.columns(0), g]))
    return sums.then(partial(_from_cluster_sums, design))


def estimates(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, names: Sequence[str] = TARGETS
) -> Future[Estimates]:
    """`names` are the first few of the targets, or all."""
    effects, count = fit.effects, len(names)
    scales = np.abs(effects.influence[:count]).max(axis=(1, 2)) + 1e-300  # to suit float32
    influence = effects.influence[:count] / scales[:, None, None]
    spread = (_by_cluster if design.clusters else _by_node)(work, design, exposure, fit, influence)

    def finish() -> Estimates:
        variances, dofs, units = spread.result()
        variances = variances * scales**2 + effects.of_other_arms[:count] ** 2
        each = dict(zip(names, map(with_interval, effects.values, variances, dofs)))
        indirect = each["indirect"]
        t = indirect.value / indirect.stderr if indirect.stderr else 0
        return Estimates(each=each, indirect_pvalue=student_tail(t, max(dofs[0], 1)), units=units)

    return Future(finish)
