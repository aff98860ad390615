"""The tests on whitened features, which hold the network null's power where y is autocorrelated.

A few slow modes of the graph carry nearly all of the noise in T = UᵀV and little of its evidence.
These tests filter them out. Each comes in two weightings: the linear feature of x against that of
y, which is the best against a plain spillover, and all features as the kernel weights them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...query.plan import Plan, Term
from ...stats import whitening
from ...stats.moments import column_sums, cross
from ...stats.projection import Discount
from ..autocorrelation import path_to_peers
from ..degree_classes import degree_classes
from ..features.centred import Features, centre
from ..features.main import MainFeatures
from ..pair import Pair
from ..pullback import own_effects, pulled_back
from ..regression import fitted
from ..whitening import Filter, Peers, regress_out
from ..workspace import Workspace
from .estimation import NetworkMoments, among_independent_nodes, estimate, short_walks

_GIVEN_FEATURES = 24  # over all conditioning variables; only their smooth part matters here
_GLS_STEPS = 12  # at most; two or three are usual
_GLS_SETTLED = 0.1  # standard errors by which a step may still move T
_UNKNOWN_PERSISTENCE = 0.5  # with two kinds of node, where one step shows no autocovariance


@dataclass(frozen=True)
class Variable:
    """x or y."""

    terms: tuple[Term, ...]
    features: Features

    @property
    def is_averaged(self) -> bool:
        return any(term.path for term in self.terms)


@dataclass(frozen=True)
class Whitened:
    pvalues: list[float]  # of the linear features, if they differ from the kernel's; then of all
    groups_could_explain: bool = False
    # What the slope needs, if both are autocorrelated: the linear L, and y's filter.
    instrument: tuple[BlockArray, Filter] | None = None


def _pairs(
    left: tuple[Features, Features], right: tuple[Features, Features], differ: bool
) -> list[tuple[Features, Features]]:
    return list(zip(left, right))[0 if differ else 1 :]


def with_independent_x(
    work: Workspace, plan: Plan, pair: Pair, averaged: Term, other: Variable
) -> Whitened:
    """For values behind a mean that are independent between nodes, as a randomised treatment is.

    With K the filter of V, T = Zᵀg for g = Qᵀ K V is a sum of independent terms, whatever V is
    like. The diagonal of Qᵀ K is taken out, so no effect of a node's own x can enter.
    """
    z, holders = (
        work.unaveraged(averaged, plan.kernel).result(),
        work.holders(averaged, plan.kernel),
    )
    assert z is not None
    path, weight = path_to_peers(work, plan), work.embedding(averaged, plan.kernel).weight
    peers = Peers.along(work, path, pair.nodes)
    x, y = (
        MainFeatures(work, plan, [averaged.own], z),
        MainFeatures(work, plan, other.terms, other.features),
    )
    classes = degree_classes(work, averaged.path[-1].reversed(), holders)
    (v,) = regress_out(work, [y.array], [own_effects(z, peers), peers.trend], pair.nodes)
    g = pulled_back(peers, averaged.path, weight, v, y.linear)
    pairs = _pairs(
        x.weightings(x.array),
        y.weightings(g * holders.mask),
        x.has_linear or y.has_linear,
    )
    futures = [
        (
            among_independent_nodes(work, a, b, classes.result()),
            work.passes.submit("network moments", cross, a.array, b.array),
            np.outer(a.scatter, b.scatter),
        )
        for a, b in pairs
    ]
    scale = pair.widening**-0.5
    return Whitened(
        [sigma.result().weighted_pvalue(T.result() * scale, w) for sigma, T, w in futures]
    )


def _nuisance(work: Workspace, plan: Plan, pair: Pair, peers: Peers) -> BlockArray:
    """What a conditional test must regress out once more after filtering.

    The regression on `given` leaves an error in the slow modes, and filtering makes that error
    correlate with the other residual. A node's own x is here because the filter pairs it with y.
    """
    most = max(_GIVEN_FEATURES // len(plan.given), 2)
    given = [work.features("given", (term,), plan.kernel, pair.nodes) for term in plan.given]
    columns = [each.leading(min(each.count_main(), most)) for each in given]
    behind = (
        work.unaveraged(term, plan.kernel).result() for term in (*plan.x, *plan.y) if term.path
    )
    return hstack(columns + [own_effects(z, peers) for z in behind if z]).persist()


def _free_of_given(work: Workspace, plan: Plan, pair: Pair, y: Variable) -> Features:
    """What to whiten. In a conditional test of a number that is its plain residual.

    The residuals of kernel features have mean zero at every Z, but their shape still depends on
    Z. Filtered, they would carry the neighbours' Z into the test.
    """
    plain = work.embedding(y.terms[0], plan.kernel).plain
    if pair.fit is None or not plain or plain[0].level is not None:
        return pair.without_products(y.features)
    residuals = pair.fit.plain[y.features is pair.v]
    return centre(work.passes, residuals, pair.nodes).result() or y.features


def _given_removed(
    work: Workspace, plan: Plan, pair: Pair, W: Filter, filtered: list[BlockArray]
) -> list[BlockArray]:
    """L and R, centred and, in a conditional test, orthogonal to W B for the basis B.

    The regression on `given` mistakes slow modes of y for effects of Z. Filtering would make that
    error correlate with L. W B is too wide to form, so the part of it that matters is found by
    block conjugate gradients: this is generalised least squares.
    """
    if pair.fit is None:
        return regress_out(work, filtered, [], pair.nodes)
    columns, before = [W @ _nuisance(work, plan, pair, W.peers)], np.inf
    for _ in range(_GLS_STEPS):
        left, right = regress_out(work, filtered, columns, pair.nodes)
        future = work.passes.submit("whiten", cross, left, right)
        error = np.sqrt(np.prod(W.peers.inner([(left, left), (right, right)])) / pair.nodes.count)
        if np.linalg.norm(future.result() - before) < _GLS_SETTLED * error:
            break
        leading = hstack([each.columns(0, min(each.width, 2)) for each in (left, right)])
        columns.append((W @ fitted(work, pair.fit, W.T @ leading, pair.nodes)).persist())
        before = future.result()
    return [left, right]


def _sharing_walks(
    work: Workspace, plain: NetworkMoments, main: MainFeatures, array: BlockArray
) -> tuple:
    """The two weightings of a filtered array. The linear one's walks follow from the other's."""
    linear, whole = main.weightings(array)
    for walk, walked in zip(plain.basis.short, short_walks(work, plain.basis, whole)[1:]):
        linear.memo["walked back", *walk] = main.linear(walked)
    return linear, whole


def with_both_autocorrelated(
    work: Workspace, plan: Plan, pair: Pair, plain: NetworkMoments, x: Variable, y: Variable
) -> Whitened:
    compute = partial(_test_both, work, plan, pair, plain, x, y)
    return pair.memo.once(("whitened", x.terms), compute)


def _test_both(
    work: Workspace, plan: Plan, pair: Pair, plain: NetworkMoments, x: Variable, y: Variable
) -> Whitened:
    """T = Lᵀ R with L = (I − θ M) U and R = W V, where W leaves V without autocorrelation.

    What autocorrelation the two still share is of short range, and the projection finds it.
    Products with Z are left out: where the effect of Z differs between communities, as it does
    on the rate of an event, they would see that, and no filter removes it.
    """
    path = path_to_peers(work, plan)
    peers = Peers.along(work, path, pair.nodes)
    of_x = MainFeatures(work, plan, x.terms, pair.without_products(x.features))
    of_y = MainFeatures(work, plan, y.terms, _free_of_given(work, plan, pair, y))
    u, v = of_x.array, of_y.array
    u_around, v_means = peers.local_mean(u), peers.means(v, steps=2 if len(path) == 1 else 1)
    work.passes.store("whiten", [u_around, *v_means])
    linear, linear_means = of_y.linear(v), [of_y.linear(mean) for mean in v_means]
    W = peers.fit(linear, linear_means)
    predicted = W.prediction(linear_means)
    beyond, slope_sums = peers.mean(predicted), work.passes.submit("whiten", column_sums, W.slopes)
    vv, pv, vp, pp, u_near, v_near = peers.inner(
        [
            (linear, linear_means[0]),
            (predicted, linear_means[0]),
            (linear, beyond),
            (predicted, beyond),
            (u, u_around),
            (v, v_means[0]),
        ]
    )
    share = whitening.whitening_share(vv, pv + vp, pp)
    theta = whitening.differencing_share(plain.covariance(Discount.NONE).inflation)
    W = W.damped(share)
    filtered = [u - theta * u_around, v - W.prediction(v_means)]
    left, right = _given_removed(work, plan, pair, W, filtered)
    del u_around, v_means, linear_means, predicted, beyond, filtered  # their memory is needed below
    pairs = _pairs(
        _sharing_walks(work, plain, of_x, left),
        _sharing_walks(work, plain, of_y, right),
        of_x.has_linear or of_y.has_linear,
    )
    futures = [
        estimate(work, plain.basis, *each, pair.nodes, spreads_related=True) for each in pairs
    ]
    pvalues = []
    for (a, b), future in zip(pairs, futures):
        T = future.result().cross * pair.widening**-0.5
        covariance = future.result().covariance(Discount.NONE)
        pvalues.append(covariance.weighted_pvalue(T, np.outer(a.scatter, b.scatter)))
    moments = plain.sums.vv if y.features is pair.v else plain.sums.uu
    persistence = plain.sums.persistence(moments) ** len(path)
    groups = whitening.few_groups_could_explain(
        observed=float((T**2).sum()),
        variance=float(covariance.variances.sum()),
        autocovariances=(u_near, v_near),
        scatters=(of_x.scatter.sum(), of_y.scatter.sum()),
        persistence=_UNKNOWN_PERSISTENCE if work.stored.manifest.target_nodes else persistence,
        slopes=([theta], share * slope_sums.result() / pair.nodes.count),
    )
    return Whitened(pvalues, groups, (pairs[0][0].array, W))
