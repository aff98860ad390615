"""The slope of y on x, with an interval that allows for the network.

It is the least-squares slope, and only its variance depends on what is autocorrelated. But where
both x and the residuals vary over whole regions, least squares rests on a handful of them. The
slope is then estimated on whitened values, unless the two estimates contradict each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..arrays.stages import Staged
from ..kernels import transform
from ..stats.curves import Quantity
from ..stats.estimates import Estimate, with_interval, with_pairs
from ..stats.moments import cross, moments_within
from ..stats.projection import Discount
from ..warning import Doubt
from .autocorrelation import autocorrelation, is_autocorrelated
from .covariance.basis import Basis
from .covariance.estimation import estimate, is_being_walked
from .features.centred import Features, centre
from .least_squares import regress_out
from .pair import UNRELATED, Pair
from .whitening.both import whitening_of

_DETERMINED = 1e-9  # the variance that rounding leaves of a standardised x that `given` explains
_FEW_REGIONS = 1.5  # the inflation of its variance beyond which least squares is not relied on
_CONTRADICTED = 4  # its standard errors, which are then only rough, between the two estimates
_FEW_CARRIERS = 30  # nodes; among fewer, their own residuals do not show how noisy they are
_VERY_FEW_CARRIERS = 5  # one value far beyond the others gives 1, and five rare events give 5


@dataclass(frozen=True)
class Slope:
    estimate: Estimate | None = None
    quantities: tuple[Quantity, ...] = ()  # x, then y
    doubts: Sequence[Doubt] = ()


def _combination(
    weights: np.ndarray, mean: np.ndarray, rows: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """Σ weight × (column − its mean), or 0 outside the mask."""
    return transform(rows, weights[:, None], mean) * (mask > 0)


def _combined(rows: BlockArray, weights: list, mean: np.ndarray, mask: BlockArray) -> BlockArray:
    return map_blocks(partial(_combination, np.array(weights), mean), rows, mask, width=1)


def _sum_of_squared_products(a: np.ndarray, b: np.ndarray) -> float:
    products = a.astype(float) * b
    return float(np.vdot(products, products))


def _even_powers(rows: np.ndarray) -> np.ndarray:
    squares = np.square(rows, dtype=float)
    return np.array([squares.sum(), np.vdot(squares, squares)])


def _variance_by_design(pair: Pair, z: BlockArray, e: BlockArray) -> Future[float]:
    """Of xᵀe = Σ z_j g_j with x = Q z and g = Qᵀe, whose terms are independent whatever e is like.

    An effect of a node's own z is in e, so each pair of neighbours meets in two terms.
    """
    graph, path, weight = pair.work.graph, pair.x.terms[0].path, pair.x.embedding.weight
    g = graph.mean(path, weight).T @ e
    own = pair.work.passes.submit("slope", _sum_of_squared_products, z, g)
    pairs = graph.reciprocal_form(path, weight, e * z)
    return own.then(lambda v: with_pairs(v, pairs.result()[0]))


def _variance_of_product(pair: Pair, a: BlockArray, b: BlockArray) -> float:
    """Of Σ a b: its own terms, and what the projection finds between nodes."""
    work, nodes = pair.work, pair.nodes
    own = work.passes.submit("slope", _sum_of_squared_products, a, b)
    left, right = map(Future.result, [centre(work.passes, each, nodes) for each in (a, b)])
    if left is None or right is None:
        return own.result()
    between = estimate(work, Basis.of(pair.plan), left, right, nodes, spreads_related=True)
    return own.result() * between.result().covariance(Discount.NONE).inflation * pair.widening


def _whitened(
    pair: Pair, x: BlockArray, own: Sequence[BlockArray], e: BlockArray
) -> tuple[float, float]:
    """By how much the slope on whitened values differs from least squares, and its variance.

    The filter would hide what a node's `own` x adds to a marginal slope, so that is estimated
    beside it and added back.
    """
    passes, mask, white = pair.work.passes, pair.nodes.mask, whitening_of(pair, *pair.sides)
    instrument = white.of_x.linear(white.L)
    if instrument.width > 1:  # of a label, which has no linear feature of its own
        sums = passes.reduce("slope", cross, pair.x.alone.leading(instrument.width), x)
        instrument = instrument @ (sums / pair.x.alone.scatter[: len(sums), None])
    raw = hstack([x, *(each * mask for each in own), e])
    overlaps = passes.submit("slope", cross, x, raw)
    (filtered,) = regress_out(pair.work, [white.W @ raw], [], pair.nodes)
    instruments = hstack([instrument, *(filtered.columns(1) for _ in own)])
    sums = passes.reduce("slope", cross, instruments, filtered)
    inverse = np.linalg.pinv(sums[:, :-1])
    shifts, marginal = inverse @ sums[:, -1], overlaps.result()[0, :-1] / overlaps.result()[0, 0]
    zeros = np.zeros(raw.width)
    influence = _combined(instruments, marginal @ inverse, zeros[1:], mask)
    left = _combined(filtered, [*-shifts, 1], zeros, mask)
    return float(marginal @ shifts), _variance_of_product(pair, influence, left)


def _shift_and_variance(
    pair: Pair, x: Features, own: Sequence[BlockArray], e: Features
) -> Staged[tuple[float, float]]:
    """What to add to the least-squares slope, and the variance of the sum."""
    work, plan, squares = pair.work, pair.plan, x.scatter[0]
    x_autocorrelated = is_autocorrelated(pair, pair.x)
    follows_given = any(term.path for term in plan.given) and pair.x.explained >= UNRELATED
    if own and not follows_given and not x_autocorrelated.result():
        by_design = _variance_by_design(pair, own[0], e.array)
        yield
        return 0.0, by_design.result() / squares**2
    terms = work.passes.submit("slope", _sum_of_squared_products, x.array, e.array)
    resemblance = autocorrelation(work, e, pair.path)
    submit = partial(estimate, work, Basis.of(plan), x, e, pair.nodes, spreads_related=True)
    between = submit() if own and is_being_walked(pair) else Future(lambda: submit().result())
    yield
    variance = terms.result() * pair.widening / squares**2
    if not ((own or x_autocorrelated.result()) and (resemblance.result() or plan.shares_columns)):
        return 0.0, variance
    inflation = between.result().covariance(Discount.NONE).inflation
    if inflation > _FEW_REGIONS and not plan.shares_columns:
        shift, its_variance = _whitened(pair, x.array, own, e.array)
        if shift**2 < _CONTRADICTED**2 * variance * inflation:
            return shift, its_variance
    return 0.0, variance * inflation


def estimate_slope(pair: Pair) -> Staged[Slope]:
    passes, mask, term = pair.work.passes, pair.nodes.mask, pair.x.terms[0]
    of_x, of_y = pair.x.scalar, pair.y.scalar
    if of_x is None or of_y is None:
        return Slope()
    columns = hstack([pair.x.residuals.columns(of_x), pair.y.residuals.columns(of_y)])
    summed = passes.submit("slope", moments_within, mask, columns)
    behind = pair.work.embedding(term.own, pair.plan.kernel)
    z = behind.raw_rows.columns(of_x)
    if term.path:
        of_z = passes.submit("slope", moments_within, behind.weight, z)
        is_autocorrelated(pair, pair.x)
    yield
    moments = summed.result()
    (xx, xy), (_, yy) = moments.scatter
    if xx < _DETERMINED * moments.count:
        return Slope()
    value = xy / xx
    x = Features(_combined(columns, [1, 0], moments.mean, mask), np.array([xx]))
    residual = _combined(columns, [-value, 1], moments.mean, mask).persist()
    e = Features(residual, np.array([max(yy - value * xy, 1e-300)]))
    own = [_combined(z, [1], of_z.result().mean, behind.weight)] if term.path else []
    powers = [passes.submit("slope", _even_powers, each) for each in (x.array, *own)]
    shift, variance = yield from _shift_and_variance(pair, x, own, e)

    carriers = min(square**2 / (fourth + 1e-300) for square, fourth in map(Future.result, powers))
    if carriers < _FEW_CARRIERS:  # the line passes through them, and hides their noise
        variance = max(variance, e.scatter[0] / xx / moments.count * pair.widening)
    unit = pair.y.columns[of_y].unit / pair.x.columns[of_x].unit
    dof = pair.nodes.count / pair.widening - 2
    return Slope(
        with_interval((value + shift) * unit, variance * unit**2, dof),
        (pair.x.quantity(of_x), pair.y.quantity(of_y)),
        [Doubt("extreme_x", column=behind.raw[0].name)] if carriers < _VERY_FEW_CARRIERS else [],
    )
