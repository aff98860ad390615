"""Whether the outcome is the straight line in the treated share that `total` extrapolates."""

from dataclasses import dataclass

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..inference import policy
from ..inference.least_squares import fits
from ..inference.workspace import Workspace
from ..linalg.operators import Operator
from ..query.experiment import MOST_HOPS, ExperimentPlan
from ..stats import whitening
from ..stats.features import outer_rows
from ..stats.launch import Surface
from ..stats.tail import normal_tail
from ..warning import Doubt
from .curve import CurveFit
from .design import Design
from .exposure import Exposure
from .fit import Fit
from .kernel import by_arm

_PROBES = 32  # they add a sixteenth to the variance of the test of a further step
_COLLINEAR = 1e-4  # the share of s̃ that float32 leaves when it follows from z̃


@dataclass(frozen=True, kw_only=True)
class Shape:
    by_arm: bool  # the slope differs between treated nodes and controls
    reaches_further: bool


def _beyond(onward: Operator, followed: np.ndarray, s: BlockArray) -> BlockArray:
    """The first step that is not followed, less these multiples of the further ones that are."""
    steps = [onward @ s]
    for _ in followed:
        steps.append(onward @ steps[-1])
    return hstack(steps) @ np.kron(np.r_[-followed, 1][:, None], np.eye(s.width))


def _next_step(
    work: Workspace,
    design: Design,
    exposure: Exposure,
    e: BlockArray,
    slopes: BlockArray,
    followed: np.ndarray,
) -> Future[float]:
    """Σ e (u − a z̃ − b s̃) in standard errors, where u is from `_beyond`, and `slopes` has a and b.

    They must take out of u what a node's own treatment and its neighbours' put into it.
    """
    onward = _beyond(exposure.onward.T, followed, e)
    g = exposure.whole.mean.T @ (onward - e * slopes.columns(1)) - e * slopes.columns(0)
    return design.scores(work, g).then(lambda found: found.standardised()[0])


def _node_slopes(z: np.ndarray, s: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Of u on z and s, for each node by itself, over its probes."""
    pairs = (z, z), (z, s), (s, s), (z, u), (s, u)
    zz, zs, ss, zu, su = (np.einsum("ij,ij->i", a, b, dtype=float) for a, b in pairs)
    zz = np.where(zz > 0, zz, np.inf)
    left = ss - zs**2 / zz
    slope = (su - zs * zu / zz) / np.where(left > _COLLINEAR * ss, left, np.inf)
    return np.column_stack([(zu - slope * zs) / zz, slope])


def _is_confirmed(
    work: Workspace,
    design: Design,
    exposure: Exposure,
    e: BlockArray,
    followed: np.ndarray,
    t: float,
) -> bool:
    """Triangles bring a node's own neighbours into the second step. If spillovers are larger where
    there are more of them, slopes that follow the degree alone leave a false effect there."""
    probes = design.probes(_PROBES)
    once = exposure.whole.mean @ probes
    slopes = map_blocks(
        _node_slopes, probes, once, _beyond(exposure.onward, followed, once), width=2
    )
    exact = _next_step(work, design, exposure, e, slopes.persist(), followed).result()
    return exact * t > 0 and policy.is_near_rejection(normal_tail(exact))


def shape_of(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, curve: CurveFit | None
) -> Future[Shape]:
    """Effects that vary with degree are first taken out of the residuals, where they are only noise.
    A further step is looked for in what the curve leaves, since a bend can pass for one."""
    sample, s, degree = fit.sample, exposure.whole.centred, work.graph.degree(exposure.step)
    trend = map_blocks(whitening.trend, degree, width=3, dtype=np.float32)
    varying = map_blocks(outer_rows, hstack([design.z, s]), trend, width=2 * trend.width)
    steps = [s, *(each.centred for each in exposure.further)]
    left = [each.residuals @ sample.linearised[0] for each in (fit, curve or fit)]
    targets = *left, (exposure.onward @ steps[-1]) * sample.nodes.mask
    (_, of_line), (_, e), (slopes, _) = fits(
        work, targets, [varying, *steps[1:]], sample.nodes
    ).result()
    arms = Future(float) if design.is_two_sided else by_arm(work, design, exposure, of_line)
    near, followed = np.split(slopes[1:, 0], [varying.width])
    further = _next_step(work, design, exposure, e, trend @ near.reshape(2, -1).T, followed)

    def finish(t: float) -> Shape:
        is_passed_on = t * fit.effects.values[0] > 0  # it has the sign of the spillover
        level = policy.PASSED_ON_LEVEL if is_passed_on else normal_tail(policy.CLEAR)
        is_far = normal_tail(t) / 2 < level
        return Shape(
            by_arm=normal_tail(arms.result()) < policy.BY_ARM_LEVEL,
            reaches_further=is_far and _is_confirmed(work, design, exposure, e, followed, t),
        )

    return further.then(finish)


def about_shape(
    shape: Shape, fit: Fit, curve: CurveFit | None, surface: Surface | None, plan: ExperimentPlan
) -> tuple[Fit, list[Doubt]]:
    """The line to report, and its doubts. It has a slope for each arm if those differ, unless the
    response bends too: one common slope then describes it best near the treated share."""

    def bends(line: Fit) -> bool:
        return bool(curve and surface and curve.differs(surface, line))

    is_bent, doubts = bends(fit), list[Doubt]()
    if shape.by_arm and not shape.reaches_further:
        if (followed := fit.by_arm()) and not bends(followed):
            fit, is_bent = followed, False
            doubts.append(Doubt("slopes_by_arm"))
        is_bent |= not (followed or curve)
    if is_bent:
        doubts.append(Doubt("bent_response", total=surface and surface.estimate(surface.total)))
    if shape.reaches_further:
        hops = plan.hops + 1 + plan.is_two_sided
        doubts.append(Doubt("distant_spillover", hops=hops, can_follow=hops <= MOST_HOPS))
    if not curve:
        return fit, [*doubts, Doubt("no_curve")]
    low, high = curve.basis.usual_shares
    if high - low < policy.MOST:
        doubts.append(Doubt("far_extrapolation", low=low, high=high, grave=is_bent))
    return fit, doubts
