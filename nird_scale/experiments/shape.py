"""Whether the outcome is the straight line in the treated share that `total` extrapolates."""

from dataclasses import dataclass

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..inference import policy
from ..inference.least_squares import fits
from ..inference.workspace import Workspace
from ..stats import whitening
from ..stats.features import outer_rows
from ..stats.tail import normal_tail
from . import contrasts
from .design import Design
from .exposure import Exposure
from .fit import Fit

_PROBES = 32  # they add a sixteenth to the variance of the test of two steps
_COLLINEAR = 1e-4  # the share of s̃ that float32 leaves when it follows from z̃


@dataclass(frozen=True, kw_only=True)
class Shape:
    by_arm: bool  # the slope differs between treated nodes and controls
    bends: bool
    reaches_further: bool

    @property
    def can_be_followed(self) -> bool:
        """Whether to fit a slope for each arm. Not if the response is nonlinear, since one common
        slope is then the best description of it near the treated share."""
        return self.by_arm and not (self.bends or self.reaches_further)


def _node_slopes(z: np.ndarray, s: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Of u on z and s, for each node by itself, over its probes."""
    pairs = (z, z), (z, s), (s, s), (z, u), (s, u)
    zz, zs, ss, zu, su = (np.einsum("ij,ij->i", a, b, dtype=float) for a, b in pairs)
    zz = np.where(zz > 0, zz, np.inf)
    left = ss - zs**2 / zz
    slope = (su - zs * zu / zz) / np.where(left > _COLLINEAR * ss, left, np.inf)
    return np.column_stack([(zu - slope * zs) / zz, slope])


def _is_confirmed(
    work: Workspace, design: Design, exposure: Exposure, e: BlockArray, t: float
) -> bool:
    """Triangles bring a node's own neighbours into the second step. If spillovers are larger where
    there are more of them, slopes that follow the degree alone leave a false effect there."""
    probes = design.probes(_PROBES)
    once = exposure.whole.mean @ probes
    slopes = map_blocks(
        _node_slopes, probes, once, work.graph.mean((exposure.step,)) @ once, width=2
    )
    exact = contrasts.two_steps(work, design, exposure, e, slopes.persist()).result()
    return exact * t > 0 and policy.is_near_rejection(normal_tail(exact))


def shape_of(work: Workspace, design: Design, exposure: Exposure, fit: Fit) -> Future[Shape]:
    """Effects that vary with degree are first taken out of the residual, where they are only noise."""
    nodes, s, degree = fit.sample.nodes, exposure.whole.centred, work.graph.degree(exposure.step)
    trend = map_blocks(whitening.trend, degree, width=3, dtype=np.float32)
    varying = map_blocks(outer_rows, hstack([design.z, s]), trend, width=2 * trend.width)
    second = (work.graph.mean((exposure.step,)) @ s) * nodes.mask
    (_, e), (slopes, _) = fits(work, [fit.residual, second], [varying], nodes).result()
    arms = contrasts.by_arm(work, design, exposure, e)
    bends = contrasts.bends(work, design, exposure, e, orders=2)
    further = contrasts.two_steps(work, design, exposure, e, trend @ slopes[1:].reshape(2, -1).T)

    def finish(t: float) -> Shape:
        is_passed_on = t * fit.effects.values[0] > 0  # it has the sign of the spillover
        level = policy.PASSED_ON_LEVEL if is_passed_on else normal_tail(policy.CLEAR)
        is_far = normal_tail(t) / 2 < level
        return Shape(
            by_arm=normal_tail(arms.result()) < policy.BY_ARM_LEVEL,
            bends=min(map(normal_tail, bends.result())) < policy.BEND_LEVEL,
            reaches_further=is_far and _is_confirmed(work, design, exposure, e, t),
        )

    return further.then(finish)
