"""Whitening where both sides are autocorrelated: L = U − θ M U and R = W V.

W leaves V without autocorrelation. What the two still share is of short range, and the projection
finds it. Products with Z are left out: where the effect of Z differs between communities, as it does
on the rate of an event, they would see that, and no filter removes it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...stats import whitening
from ...stats.moments import column_sums, cross
from ...stats.projection import Discount
from ..covariance.estimation import moments_of
from ..features.centred import Features, centre
from ..least_squares import regress_out
from ..pair import Pair, Side
from .filters import Filter, Peers
from .main_features import MainFeatures
from .pullback import own_effects

_GIVEN_FEATURES = 24  # over all conditioning variables; only their smooth part matters here
_GLS_STEPS = 12  # at most; two or three are usual
_GLS_SETTLED = 0.1  # standard errors by which a step may still move T


@dataclass(frozen=True, kw_only=True)
class Whitening:
    """The null tests Lᵀ R, and the slope takes L as its instrument."""

    of_x: MainFeatures
    of_y: MainFeatures
    L: BlockArray
    R: BlockArray
    W: Filter
    theta: float
    mean_slopes: np.ndarray  # those of W
    autocovariances: tuple[float, float]  # Uᵀ M U and Vᵀ N V, before filtering


def _nuisance(pair: Pair, peers: Peers) -> BlockArray:
    """What a conditional test must regress out once more after filtering.

    The regression on `given` leaves an error in the slow modes, and filtering makes that error
    correlate with the other residual. A node's own x is here because the filter pairs it with y.
    """
    work, plan = pair.work, pair.plan
    most = max(_GIVEN_FEATURES // max(len(plan.given), 1), 2)
    given = [work.features("given", (term,), plan.kernel, pair.nodes) for term in plan.given]
    columns = [each.leading(min(each.count_main(), most)) for each in given]
    for side, term in ((s, t) for s in pair.sides for t in s.terms if t.path):
        if z := pair.unaveraged(term):
            columns.append(own_effects(z, peers))
        if z and side.exclusion:  # it is not given, so an effect of any shape may be left
            columns += [z.leading(min(z.count_main(), _GIVEN_FEATURES)) * pair.nodes.mask]
    return hstack(columns or [peers.nodes.mask.astype(np.float32)]).persist()


def _free_of_given(pair: Pair, y: Side) -> Features:
    """What to whiten. In a conditional test of a number that is its raw residual.

    The residuals of kernel features have mean zero at every Z, but their shape still depends on
    Z. Filtered, they would carry the neighbours' Z into the test.
    """
    raw = y.embedding.raw
    if pair.regression is None or not raw or raw[0].level is not None:
        return y.alone
    return centre(pair.work.passes, y.residuals, pair.nodes).result() or y.features


def _given_removed(pair: Pair, W: Filter, filtered: list[BlockArray]) -> list[BlockArray]:
    """L and R, centred and, in a conditional test, orthogonal to W B for the regressors B.

    The regression on `given` mistakes slow modes of y for effects of Z. Filtering would make that
    error correlate with L. W B is too wide to form, so the part of it that matters is found by
    block conjugate gradients: this is generalised least squares.
    """
    work, nodes = pair.work, pair.nodes
    if pair.regression is None:
        return regress_out(work, filtered, [], nodes)
    columns, before = [W @ _nuisance(pair, W.peers)], np.inf
    for _ in range(_GLS_STEPS):
        L, R = regress_out(work, filtered, columns, nodes)
        T = work.passes.submit("whiten", cross, L, R)
        error = np.sqrt(np.prod(W.peers.inner([(L, L), (R, R)])) / nodes.count)
        if np.linalg.norm(T.result() - before) < _GLS_SETTLED * error:
            break
        leading = hstack([each.columns(0, min(each.width, 2)) for each in (L, R)])
        columns.append((W @ pair.regression.fitted(W.T @ leading)).persist())
        before = T.result()
    return [L, R]


def _whiten(pair: Pair, x: Side, y: Side) -> Whitening:
    work, peers = pair.work, Peers.along(pair.work, pair.path, pair.nodes)
    of_x = MainFeatures(work, pair.plan, x.terms, x.alone)
    of_y = MainFeatures(work, pair.plan, y.terms, _free_of_given(pair, y))
    U, V = of_x.array, of_y.array
    MU, means = peers.M @ U, peers.means(V, steps=2 if len(pair.path) == 1 else 1)
    work.passes.store("whiten", [MU, *means])

    v, v_means = of_y.linear(V), [of_y.linear(mean) for mean in means]
    W = peers.fit(v, v_means)
    p, Nv = W.prediction(v_means), v_means[0]
    Np, slope_sums = peers.N @ p, work.passes.submit("whiten", column_sums, W.slopes)
    vv, pv, vp, pp, u_near, v_near = peers.inner(
        [(v, Nv), (p, Nv), (v, Np), (p, Np), (U, MU), (V, means[0])]
    )
    share = whitening.whitening_share(vv, pv + vp, pp)
    inflation = moments_of(pair).result().covariance(Discount.NONE).inflation
    theta, W = whitening.differencing_share(inflation), W.damped(share)

    L, R = _given_removed(pair, W, [U - theta * MU, V - W.prediction(means)])
    return Whitening(
        of_x=of_x,
        of_y=of_y,
        L=L,
        R=R,
        W=W,
        theta=theta,
        mean_slopes=share * slope_sums.result() / pair.nodes.count,
        autocovariances=(u_near, v_near),
    )


def whitening_of(pair: Pair, x: Side, y: Side) -> Whitening:
    """`x` is the side that is differenced, and `y` the one that is filtered."""
    return pair.memo.once(("whitening", x.name), partial(_whiten, pair, x, y))
