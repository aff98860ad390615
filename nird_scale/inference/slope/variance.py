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
    own, pairs = own_terms(pair, z, g), graph.reciprocal_form(path, weight, e * z)
    return own.then(lambda v: Variance(with_pairs(v, pairs.result()[0] - absorbed.result())))
