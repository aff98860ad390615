"""The variance of a sum Σ a b over dependent nodes."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...stats.estimates import with_pairs
from ...stats.moments import inner
from ...stats.projection import Discount
from ..covariance.basis import Basis
from ..covariance.estimation import NetworkMoments, estimate
from ..features.centred import Features
from ..pair import Pair

_MOST_LEVERAGE = 0.5  # two degrees of freedom
_LONG_TAIL = 9  # a kurtosis: that of an exponential distribution


class Variance(NamedTuple):
    value: float
    inflation: float = 1.0  # over what it would be among independent nodes
    dof: float = math.inf


def _sum_of_squared_products(a: np.ndarray, b: np.ndarray) -> float:
    products = a.astype(float) * b
    return float(np.vdot(products, products))


def own_terms(pair: Pair, a: BlockArray, b: BlockArray) -> Future[float]:
    """What it would be among independent nodes."""
    return pair.work.passes.submit("slope", _sum_of_squared_products, a, b)


def by_projection(pair: Pair, a: Features, e: Features) -> Future[Variance]:
    """With what the projection finds between nodes. A negative amount is taken for noise.

    `e` is a residual from a fit on `a`, and that fit hides more of the variance the smoother `a` is.
    """

    def finish(moments: NetworkMoments) -> Variance:
        covariance, leverage = moments.covariance(Discount.NONE), moments.forms.leverage()
        leverage = min(max(leverage, 1 / pair.nodes.count), _MOST_LEVERAGE)
        factor = max(covariance.inflation, 1) / (1 - leverage)
        return Variance(
            float(np.sum(moments.own.seen)) * factor * pair.widening, factor, 1 / leverage
        )

    basis = Basis.of(pair.plan)
    return estimate(pair.work, basis, a, e, pair.nodes, spreads_related=True).then(finish)


def _absorbed_sums(c: np.ndarray, products: np.ndarray) -> np.ndarray:
    return np.array([inner(c, products), np.abs(c).sum()])


def _absorbed_pairs(sums: np.ndarray) -> float:
    """The part of the pairs' terms that group means take out: about one squared mean term a group."""
    return float(sums[0] ** 2 / (sums[1] + 1e-300))


def _term_sums(z: np.ndarray, g: np.ndarray) -> np.ndarray:
    has, squares, weights = z != 0, np.square(z, dtype=float), np.square(g, dtype=float)
    sums = has.sum(), squares.sum(), np.vdot(squares, squares), weights[has].sum()
    return np.array([_sum_of_squared_products(z, g), *sums])


def _of_terms(sums: np.ndarray) -> float:
    """Σ z² g² is far too small if z has a long tail and none of its few large values fell on a hub.
    Its mean over all placements of z is then the least that is taken."""
    seen, count, squares, fourth, weights = sums
    has_long_tail = count * fourth > _LONG_TAIL * squares**2
    return float(max(seen, squares * weights / count) if has_long_tail else seen)


def by_design(pair: Pair, z: BlockArray, e: BlockArray) -> Future[Variance]:
    """Of xᵀe = Σ z_j g_j with x = Q z and g = Qᵀe, whose terms are independent whatever e is like.

    An effect of a node's own z is in e, so each pair of neighbours meets in two terms.
    """
    graph, path, weight = pair.work.graph, pair.x.terms[0].path, pair.x.embedding.weight
    g = graph.mean(path, weight).T @ e
    absorbed = Future(float)
    if pair.x.exclusion:
        c = pair.x.exclusion.share
        g = g - e * c
        absorbed = pair.work.passes.submit("slope", _absorbed_sums, c, e * z).then(_absorbed_pairs)
    own = pair.work.passes.submit("slope", _term_sums, z, g).then(_of_terms)
    pairs = graph.reciprocal_form(path, weight, e * z)
    return own.then(lambda v: Variance(with_pairs(v, pairs.result()[0] - absorbed.result())))
