"""The linear test on all the numbers of a vector.

Its statistic is the share of the other side that least squares on those numbers explains. With
hundreds of them its mean under the null must be known to about a percent. That mean and the variance
come from the network HAC, on a few random combinations of the numbers.
"""

from typing import NamedTuple

import numpy as np

from ...arrays.blocks import BlockArray, hstack, random_signs
from ...arrays.passes import Future
from ...query.plan import Term
from ...stats.moments import cross, inverse_root, self_cross
from ...stats.streams import Probes, Stream
from ...stats.tail import chi2_mixture_tail, widened_variance
from .. import policy
from ..evidence import Evidence
from ..features.centred import Features, centre
from ..features.values import Vector
from ..least_squares import regress_out
from ..pair import Pair, Side
from ..variance.hac import NetworkMoments, moments_of, network_moments
from ..variance.inner_products import Basis
from ..whitening.both import whitening_of

_PROBES = 32
_MOST_COLUMNS = 8  # of the other side
_NOISES = 2  # columns that show what the regression on `given` takes out
_RIDGE = 1e-5  # of each number's variance: above what float32 leaves of one that others fix


class VectorTest(NamedTuple):
    evidence: Evidence
    effect: tuple[float, float]
    error: float  # of the null's mean, as a share of it


def _vectors(pair: Pair, term: Term) -> list[Vector]:
    return [each.vector for each in pair.work.values(term.fields) if each.vector]


def _rows(pair: Pair, term: Term, vector: Vector) -> BlockArray:
    return pair.work.rows_of(vector, term.path) * pair.nodes.mask


def has_vector(pair: Pair, side: Side) -> bool:
    return any(_vectors(pair, term) for term in side.terms)


def _numbers(pair: Pair, side: Side) -> tuple[BlockArray, BlockArray | None]:
    """All those of the side's vectors, less `given` and any part that would cause exclusion bias;
    and what any regression on `given` fits to noise. They share that regression's passes."""
    mask, exclusion = pair.nodes.mask, side.exclusion
    found = [(term, vector) for term in side.terms for vector in _vectors(pair, term)]
    if pair.regression is None:
        rows = [_rows(pair, *each) for each in found]
        return hstack(regress_out(pair.work, rows, [], pair.nodes)), None
    rows = [pair.work.rows_of(vector, term.path) for term, vector in found]
    own = {k: v.rows for k, (term, v) in enumerate(found) if term.path and exclusion}
    noise = random_signs(mask.rows, Probes.FITTED_NOISE, _NOISES) * mask
    groups = ([each] for each in (*rows, *own.values(), noise))
    (*left, unfitted), _ = pair.regression.apart(*groups).result()
    if exclusion:
        for k, each in zip(own, left[len(rows) :]):
            left[k] -= each * exclusion.share
    return hstack(left[: len(rows)]), noise - unfitted


def _given(pair: Pair) -> list[BlockArray]:
    return [
        _rows(pair, term, vector) for term in pair.plan.given for vector in _vectors(pair, term)
    ]


def _columns(pair: Pair, U: BlockArray, side: Side, other: Side) -> tuple[BlockArray, BlockArray]:
    """The vectors' numbers, and the few columns to set against them. Both are whitened if need be."""
    if moments_of(pair).result().is_autocorrelated(other.name):
        white = whitening_of(pair, side, other)
        filtered = [(U - white.theta * (white.W.peers.N @ U)).persist(), white.of_y.linear(white.R)]
        # Filtering turns the error of the regression on a given vector into a mean over neighbours.
        given = [(white.W @ rows).persist() for rows in _given(pair)]
        L, R = regress_out(pair.work, filtered, given, pair.nodes) if given else filtered
        return L, R
    is_number = other.embedding.raw and other.embedding.raw[0].level is None
    return U, other.residuals if is_number else other.alone.leading(other.alone.count_main())


def _whitener(gram: np.ndarray) -> tuple[np.ndarray, float]:
    """W with Wᵀ G W close to I, and the trace of that."""
    scale = np.where(np.diag(gram) > 1e-12 * gram.max(), np.abs(np.diag(gram) + 1e-300) ** -0.5, 0)
    ridge = _RIDGE * max(len(gram) / 100, 1)
    inverse = inverse_root(gram * np.outer(scale, scale) + ridge * np.eye(len(gram))).T
    return scale[:, None] * inverse, len(gram) - ridge * float(np.sum(inverse**2))


def _hidden(pair: Pair, probes: Features, fitted: Features) -> Future[float]:
    """The inflation that the residuals no longer show, since `given` took smooth patterns out of them.
    It is less what they show twice: where both sides are fitted closely, both residuals are small."""
    work, basis, nodes = pair.work, Basis.of(pair.plan), pair.nodes

    def finish(moments: NetworkMoments) -> float:
        unrelated = np.trace(moments.forms.uu[0]) * np.trace(moments.forms.vv[0]) / nodes.count
        return (pair.dof_factor - 1) * (moments.covariance().variances.sum() / unrelated - 1)

    return network_moments(work, basis, probes, fitted, nodes, keeps_u=True).then(finish)


def _null(moments: NetworkMoments, hidden: float, count: float) -> tuple[float, float]:
    """The statistic's mean for each of `count` numbers, and its relative variance."""
    covariance = moments.covariance()
    forms = np.einsum("kaa->k", moments.forms.uu)
    each = covariance.variances.reshape(_PROBES, -1).sum(axis=1) / np.diag(moments.forms.uu[0])
    factor = (
        max(covariance.inflation + hidden, policy.LEAST_VECTOR_INFLATION) / covariance.inflation
    )
    weights, dofs = covariance.mixture()
    apart = (weights**2 @ dofs - np.sum(covariance.variances**2)) / (_PROBES * (_PROBES - 1))
    least = _PROBES / count / len(covariance.variances)
    spread = max(apart / (covariance.variances.sum() / _PROBES) ** 2, least)
    # The mean is estimated from the same residuals, and so rises and falls with the statistic.
    shared = count * forms @ moments.forms.inverse @ forms / forms[0] ** 2
    variance = 2 * spread - 2 * least * min(shared, policy.MOST_LEVERAGE)
    return each.mean() * factor, variance + each.var() / each.mean() ** 2 / _PROBES


def _linear_test(pair: Pair, side: Side, other: Side) -> VectorTest | None:
    numbers, fitted_noise = _numbers(pair, side)
    work, nodes, (U, R) = pair.work, pair.nodes, _columns(pair, numbers, side, other)
    gram = work.passes.submit("vectors", self_cross, U, extra_bytes=4 * 8 * U.width**2, copies=0)
    of_noise = centre(work.passes, fitted_noise, nodes) if fitted_noise else None
    if (centred := centre(work.passes, R, nodes).result()) is None:
        return None
    width = min(centred.count_main(), _MOST_COLUMNS)
    V = centred.leading(width) @ np.diag(centred.scatter[:width] ** -0.5 * nodes.count**0.5)
    sums = work.passes.submit("vectors", cross, U, V.persist(), copies=0)
    W, count = _whitener(gram.result())
    if count < 0.5:
        return None
    signs = Stream.VECTOR_PROBES.generator(pair.plan.kernel.seed).choice(
        [-1, 1], (U.width, _PROBES)
    )
    mixed = (U @ (W @ signs * (nodes.count / count) ** 0.5)).persist()
    probes, outcome = Features(mixed, np.ones(_PROBES)), Features(V, np.ones(width))
    noise = of_noise.result() if of_noise else None
    hidden = _hidden(pair, probes, noise) if noise else Future(float)
    moments = network_moments(work, Basis.of(pair.plan), probes, outcome, nodes)
    each, variance = _null(moments.result(), hidden.result(), count)
    # The HAC misses part of a real outcome's dependence between nodes, in proportion to what it sees.
    shift = moments.result().forms.greatest_shift()
    error = min(policy.VECTOR_ERROR * shift, policy.MOST_VECTOR_ERROR)
    variance = widened_variance(variance, error)

    T, mean = W.T @ sums.result(), each * count * pair.dof_factor
    observed, dof = float(np.sum(T**2)), 2 / variance
    pvalue = chi2_mixture_tail(observed, np.array([mean / dof]), np.array([dof]))
    fitted = U @ (W @ T / max(observed, 1e-300) ** 0.5)
    left, right = (fitted, V) if pair.averaged_first[0] is side else (V, fitted)
    evidence = Evidence(left, right, nodes, T.T @ T / max(observed, 1e-300) ** 0.5, pvalue)
    # The kernel's effect is about half of a squared correlation.
    excess, unit = max(observed - mean, 0), 2 * nodes.count * width
    stderr = np.sqrt(variance * mean * (mean + 2 * excess))
    return VectorTest(evidence, (min(float(excess) / unit, 1.0), float(stderr) / unit), error)


def vector_tests(pair: Pair) -> dict[str, VectorTest]:
    """One for each side that has a vector."""
    orders = (each for each in (pair.sides, pair.sides[::-1]) if has_vector(pair, each[0]))
    found = {f"vector_{side.name}": _linear_test(pair, side, other) for side, other in orders}
    return {name: test for name, test in found.items() if test}
