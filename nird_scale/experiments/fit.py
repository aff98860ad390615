"""The fit of an experiment's outcomes on the treatment. `stats.effects` has the method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import InputError
from ..inference.workspace import Workspace
from ..kernels import side_by_side
from ..stats.effects import IDENTIFYING, INSTRUMENTS, Effects
from ..stats.moments import cross
from .design import Design
from .exposure import Exposure
from .sample import Sample

_CLASSES = 42  # of degree: powers of two, beyond any
_LEAST_EXPOSED = 4  # nodes whose exposure varies, one for each cell of z by s


@dataclass(frozen=True)
class Weights:
    """What turns z̃ and s̃′ into the instruments. They are the same for every assignment."""

    array: BlockArray
    expected: np.ndarray  # the design's mean of Σ instrument × regressor, for each regressor
    exposed: int  # nodes whose exposure varies apart from their own treatment
    mask: BlockArray

    def instruments(self, design: Design, exposure: Exposure) -> BlockArray:
        near = map_blocks(_instruments, self.array, design.z, exposure.outside.centred)
        return hstack([near, *(each.centred * self.mask for each in exposure.further)])


def _instruments(weights: np.ndarray, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    return weights * side_by_side([z, z, s, s, s, z * s])


@dataclass(frozen=True, kw_only=True)
class Fit:
    sample: Sample
    weights: Weights
    moments: np.ndarray
    effects: Effects
    residuals: BlockArray  # of each outcome
    is_by_arm: bool  # each arm has a slope of its own

    @classmethod
    def of(
        cls, sample: Sample, weights: Weights, moments: np.ndarray, by_arm: bool
    ) -> "Fit | None":
        effects = Effects.of(moments, weights.expected, sample.averages, by_arm=by_arm)
        if effects is None:
            return None
        residuals = sample.columns @ np.vstack(
            [np.eye(sample.outcomes.width), -effects.coefficients]
        )
        return cls(
            sample=sample,
            weights=weights,
            moments=moments,
            effects=effects,
            residuals=residuals.persist(),
            is_by_arm=by_arm,
        )

    def by_arm(self) -> "Fit | None":
        """None if the arms' slopes cannot be told apart."""
        return Fit.of(self.sample, self.weights, self.moments, True)


def _class_counts(
    mask: np.ndarray, weight: np.ndarray, precision: np.ndarray, degree: np.ndarray
) -> np.ndarray:
    classes = np.frexp(degree[mask])[1]
    return np.stack(
        [np.bincount(classes, each[mask] > 0, _CLASSES) for each in (weight, precision)]
    )


def _equal(
    stand_ins: np.ndarray, mask: np.ndarray, precision: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    degree, variance, p, counted, planned = arrays
    own, h = 1 / np.where(variance > 0, variance, np.inf), stand_ins.take(np.frexp(degree)[1])
    return np.hstack([own, p * own, np.hstack([h, counted, planned, h * own]) * precision]) * mask


def _by_precision(mask: np.ndarray, *_: np.ndarray) -> np.ndarray:
    return mask * np.isin(np.arange(INSTRUMENTS), IDENTIFYING)


def _expected(weights: np.ndarray, own: np.ndarray, precision: np.ndarray) -> np.ndarray:
    shared = 1 / np.where(precision > 0, precision, np.inf)
    return np.diag(cross(weights[:, IDENTIFYING], np.hstack([own, shared, own * shared]))).copy()


def weights_of(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample, *, by_precision: bool
) -> Weights:
    mask, degree, outside = sample.nodes.mask, work.graph.degree(exposure.step), exposure.outside
    linked, exposed = work.passes.reduce(
        "effects", _class_counts, mask, exposure.weight, exposure.precision, degree
    )
    if exposed.sum() < _LEAST_EXPOSED:
        raise InputError(
            f"Only {exposed.sum():.0f} tested nodes have a neighbour that was randomised apart from "
            "them, so a spillover cannot be told from the effect of their own treatment."
            + " The clusters hold all neighbours, so an ordinary A/B analysis of the clusters already measures a launch. To split that into direct and indirect, assign in two stages (saturation)."
            * bool(design.clusters and linked.sum() >= _LEAST_EXPOSED)
        )
    weigh = _by_precision if by_precision else partial(_equal, linked / np.maximum(exposed, 1))
    inputs = exposure.precision, degree, design.variance, design.p, outside.counted, outside.planned
    array = map_blocks(weigh, mask, *inputs, width=INSTRUMENTS, dtype=np.float32).persist()
    expected = work.passes.reduce("effects", _expected, array, design.variance, exposure.precision)
    return Weights(array, expected, int(exposed.sum()), mask)


def _moments(instruments: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.vstack([cross(instruments, columns), cross(columns, columns)])


def fit_effects(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample, weights: Weights
) -> Future[Fit]:
    """With one slope for both arms."""

    def finish(moments: np.ndarray) -> Fit:
        if fit := Fit.of(sample, weights, moments, False):
            return fit
        raise InputError(
            "A node's own treatment and the treated share of its neighbours follow from each other, "
            "or from the strata and given, so their effects cannot be told apart. Check that given "
            "holds nothing that the treatment determines, that not all nodes are neighbours, and that "
            "the neighbours are more than a few hubs."
            + " Or lower hops, since a further step may reach no other nodes."
            * bool(exposure.further)
        )

    instruments = weights.instruments(design, exposure)
    return work.passes.submit("effects", _moments, instruments, sample.columns).then(finish)
