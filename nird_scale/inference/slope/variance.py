"""The variance of a sum Σ a b over dependent nodes."""

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...stats.estimates import with_pairs
from ...stats.projection import Discount
from ..covariance.basis import Basis
from ..covariance.estimation import estimate
from ..features.centred import Features, centre
from ..pair import Pair


def _sum_of_squared_products(a: np.ndarray, b: np.ndarray) -> float:
    products = a.astype(float) * b
    return float(np.vdot(products, products))


def own_terms(pair: Pair, a: BlockArray, b: BlockArray) -> Future[float]:
    """What it would be among independent nodes."""
    return pair.work.passes.submit("slope", _sum_of_squared_products, a, b)


def inflation(pair: Pair, a: Features, b: Features) -> Future[float]:
    """The factor that the projection between nodes adds to that."""
    moments = estimate(pair.work, Basis.of(pair.plan), a, b, pair.nodes, spreads_related=True)
    return moments.then(lambda found: found.covariance(Discount.NONE).inflation)


def by_projection(pair: Pair, a: BlockArray, b: BlockArray) -> float:
    own, centred = own_terms(pair, a, b), [centre(pair.work.passes, c, pair.nodes) for c in (a, b)]
    left, right = map(Future.result, centred)
    if left is None or right is None:
        return own.result()
    return own.result() * inflation(pair, left, right).result() * pair.widening


def by_design(pair: Pair, z: BlockArray, e: BlockArray) -> Future[float]:
    """Of xᵀe = Σ z_j g_j with x = Q z and g = Qᵀe, whose terms are independent whatever e is like.

    An effect of a node's own z is in e, so each pair of neighbours meets in two terms.
    """
    graph, path, weight = pair.work.graph, pair.x.terms[0].path, pair.x.embedding.weight
    g = graph.mean(path, weight).T @ e
    if pair.x.exclusion:
        g = g - e * pair.x.exclusion.share
    own, pairs = own_terms(pair, z, g), graph.reciprocal_form(path, weight, e * z)
    return own.then(lambda v: with_pairs(v, pairs.result()[0]))
