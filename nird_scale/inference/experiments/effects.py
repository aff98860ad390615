"""The four effects, with intervals that follow from the design. `stats.experiments` has the method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...arrays.passes import Future
from ...errors import InputError
from ...stats.estimates import Estimate, with_interval, with_pairs
from ...stats.experiments import Effects
from ...stats.moments import cross
from ...stats.tail import student_tail
from ..workspace import Workspace
from .design import Design
from .exposure import Exposure
from .sample import Sample

_CLASSES = 42  # of degree: powers of two, beyond any
_LEAST_EXPOSED = 4  # nodes whose exposure varies, one for each cell of z by s


@dataclass(frozen=True, kw_only=True)
class Estimates:
    naive: Estimate
    direct: Estimate
    indirect: Estimate
    total: Estimate
    indirect_pvalue: float
    units: float  # about how many nodes or clusters share the variance of `indirect`
    exposed: int  # nodes whose exposure varies apart from their own treatment


@dataclass(frozen=True)
class EffectsFit:
    effects: Effects
    residual: BlockArray
    weights: BlockArray  # what turns z̃, s̃′ and s̃′ into the three instruments
    exposed: int


def _class_counts(mask: np.ndarray, precision: np.ndarray, degree: np.ndarray) -> np.ndarray:
    classes = np.frexp(degree[mask])[1]
    return np.stack([np.bincount(classes, w, _CLASSES) for w in (None, precision[mask] > 0)])


def _weights(
    stand_ins: np.ndarray,
    variance: np.ndarray,
    precision: np.ndarray,
    outside_share: np.ndarray,
    degree: np.ndarray,
    mask: np.ndarray,
) -> np.ndarray:
    h = stand_ins.take(np.frexp(degree)[1])
    return (
        np.hstack([1 / np.where(mask, variance, 1), h * precision, outside_share * precision])
        * mask
    )


def _moments(weights: np.ndarray, z: np.ndarray, s: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return cross(np.hstack([weights * np.hstack([z, s, s]), columns[:, 3:]]), columns)


def fit_effects(work: Workspace, design: Design, exposure: Exposure, sample: Sample) -> EffectsFit:
    passes, mask, degree = work.passes, sample.nodes.mask, work.graph.degree(exposure.step)
    nodes, exposed = passes.reduce("effects", _class_counts, mask, exposure.precision, degree)
    weights = map_blocks(
        partial(_weights, nodes / np.maximum(exposed, 1)),
        design.variance,
        exposure.precision,
        exposure.outside_share,
        degree,
        mask,
        width=3,
    ).persist()
    moments = passes.reduce(
        "effects", _moments, weights, design.z, exposure.outside_centred, sample.columns
    )
    if exposed.sum() < _LEAST_EXPOSED:
        raise InputError(
            f"Only {exposed.sum():.0f} tested nodes have a neighbour that was randomised apart from "
            "them, so a spillover cannot be told from the effect of their own treatment."
        )
    effects = Effects.of(moments, sample.nodes.count)
    if effects is None:
        raise InputError(
            "A node's own treatment and the treated share of its neighbours follow from each other, "
            "or from the strata and given, so their effects cannot be told apart. Check that given "
            "holds nothing that the treatment determines, and that not all nodes are neighbours."
        )
    residual = (sample.columns @ np.r_[1, -effects.coefficients][:, None]).persist()
    return EffectsFit(effects, residual, weights, int(exposed.sum()))


def _naive(sample: Sample) -> Estimate:
    """The difference of the arms' means with Welch's interval, as an ordinary analysis has it."""
    parts = np.array([arm.scatter[0, 0] / (arm.count - 1) / arm.count for arm in sample.arms])
    dof = parts.sum() ** 2 / (parts**2 @ [1 / (arm.count - 1) for arm in sample.arms] + 1e-300)
    return with_interval(sample.arms[1].mean[0] - sample.arms[0].mean[0], parts.sum(), dof)


def _by_node(
    work: Workspace, design: Design, exposure: Exposure, weighted: BlockArray, g: BlockArray
) -> Future[tuple[np.ndarray, np.ndarray]]:
    """The covariance of the three sums, and how many units share each.

    If own effects vary, what is left of them in the residuals makes each pair of neighbours meet
    in the scores of both.
    """
    scores = design.scores(work, g)
    own = weighted.columns(1) * design.z
    pairs = work.graph.reciprocal_form((exposure.step,), exposure.weight, own)

    def finish() -> tuple[np.ndarray, np.ndarray]:
        covariance = scores.result().covariance.copy()
        covariance[1:, 1:] += with_pairs(covariance[1, 1], pairs.result()[0]) - covariance[1, 1]
        return covariance, scores.result().units

    return Future(finish)


def _by_cluster(
    design: Design, effects: Effects, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The three variances, their degrees of freedom, and `Estimates.units`.

    They come from each cluster's three sums of g, and the same sums for a residual of 1 everywhere.

    The fit pulls a large cluster's residuals towards zero, which is undone as in the CR2 variance.
    The degrees of freedom are the larger of two cautious counts: Satterthwaite's for noise that
    is wholly shared, and the number of clusters that share the variance found.
    """
    assert design.clusters
    z, (g, sizes) = design.clusters.z, np.hsplit(sums, 2)
    arms = np.stack([z < 0, z > 0]) * sizes[:, 0]
    leverage = (arms / np.maximum(arms.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    g = g / np.sqrt(np.maximum(1 - leverage, 1 / design.sizes.sum()))[:, None]
    scores = design.cluster_scores(g @ effects.influence.T)
    weights = (sizes @ effects.influence.T * z[:, None]) ** 2
    dofs = weights.sum(axis=0) ** 2 / np.maximum((weights**2).sum(axis=0), 1e-300)
    dofs, units = np.maximum(dofs, scores.units), min(dofs[1], scores.units[1])
    most = design.sizes.sum() - np.count_nonzero(design.sizes) - 1
    return np.diag(scores.covariance), np.minimum(dofs, most), units


def estimates(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample, fit: EffectsFit
) -> Future[Estimates]:
    def pulled_back(weighted: BlockArray) -> BlockArray:
        return hstack([weighted.columns(0), exposure.outside.T @ weighted.columns(1, 2)])

    weighted, effects, unit = (fit.weights * fit.residual).persist(), fit.effects, sample.unit
    if design.clusters:
        g = hstack([pulled_back(weighted), pulled_back(fit.weights)])
        sums = design.clusters.groups.sums(work, g)
        spread = sums.then(partial(_by_cluster, design, effects))
    else:
        dofs = np.full(3, sample.nodes.count - sample.columns.width)
        spread = _by_node(work, design, exposure, weighted, pulled_back(weighted)).then(
            lambda found: (
                np.diag(effects.influence @ found[0] @ effects.influence.T),
                dofs,
                found[1][1],
            )
        )

    def finish() -> Estimates:
        variances, dofs, units = spread.result()
        direct, indirect, total = map(
            with_interval, effects.values * unit, variances * unit**2, dofs
        )
        t = indirect.value / indirect.stderr if indirect.stderr else 0
        return Estimates(
            naive=_naive(sample),
            direct=direct,
            indirect=indirect,
            total=total,
            indirect_pvalue=student_tail(t, max(dofs[1], 1)),
            units=units,
            exposed=fit.exposed,
        )

    return Future(finish)
