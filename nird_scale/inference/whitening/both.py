"""Whitening where both sides are autocorrelated: T = Lᵀ R, with R = W V and L = C (I − θ N) S.

For a single mean Q Z, the source S is Z, and C is Q with hubs discounted. T is then a sum over the
rows of Z, whose covariance all nodes help to estimate. That of Q Z would rest on a few hubs. For any
other x, S is U and C is the identity. What the two sides still share is of short range, and the
network HAC finds it.

The products of x with `given` are left out: where the effect of `given` differs between communities,
as it does on the rate of an event, they would see that, and no filter removes it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...arrays.passes import Future
from ...linalg.operators import Diagonal, Operator
from ...stats import whitening
from ...stats.moments import column_sums, cross, inner
from .. import policy
from ..features.centred import Features, centre
from ..least_squares import regress_out
from ..pair import Pair, Side
from ..selection import Selection
from ..variance.hac import announce_walks, moments_of
from ..variance.inner_products import Basis
from .filters import Filter, Peers
from .main_features import MainFeatures
from .pullback import hub_discount, own_effects

_GIVEN_FEATURES = 24  # over all conditioning variables; only their smooth part matters here
_GLS_STEPS = 12  # at most; two or three are usual
_GLS_SETTLED = 0.1  # standard errors by which a step may still move T


@dataclass(frozen=True, kw_only=True)
class Whitening:
    of_x: MainFeatures
    of_y: MainFeatures
    source: BlockArray  # (I − θ N) S, centred
    units: Selection  # the nodes that have a row of it
    basis: Basis  # for the network HAC among those
    carrier: Operator | None  # C, unless it is the identity
    L: BlockArray
    instrument: BlockArray  # the linear feature of L, which takes a narrower product
    R: BlockArray
    W: Filter
    theta: float
    given: list[BlockArray]  # the filtered regressors, to which R is orthogonal
    autocovariances: list[Future[float]]  # Sᵀ N S and Vᵀ N V
    polynomials: Future[list[list[float]]]  # each side's filter, by power of N


def _nuisance(pair: Pair, peers: Peers) -> BlockArray:
    """The first columns of the regressors. A node's own x is here since the filter pairs it with y."""
    work, plan = pair.work, pair.plan
    most = max(_GIVEN_FEATURES // max(len(plan.given), 1), 2)
    work.embeddings(plan.given, plan.kernel)
    given = filter(None, work.centred(plan.given, plan.kernel, pair.nodes))
    columns = [each.leading(min(each.count_main(), most)) for each in given]
    for side, term in ((s, t) for s in pair.sides for t in s.terms if t.path):
        if z := pair.unaveraged(term):
            columns.append(own_effects(z, peers))
        if z and side.exclusion:  # it is not given, so an effect of any shape may be left
            columns += [z.leading(min(z.count_main(), _GIVEN_FEATURES)) * pair.nodes.mask]
    return hstack(columns or [peers.nodes.mask.astype(np.float32)]).persist()


def _free_of_given(pair: Pair, y: Side) -> Features:
    """What to whiten. In a conditional test of a number that is its raw residual.

    The residuals of kernel features have mean zero whatever is given, but their shape still depends
    on it. Filtered, they would carry the neighbours' given values into the test.
    """
    raw = y.embedding.raw
    if pair.regression is None or not raw or raw[0].level is not None:
        return y.alone
    return centre(pair.work.passes, y.residuals, pair.nodes).result() or y.features


def _gls(
    pair: Pair, W: Filter, filtered: list[BlockArray]
) -> tuple[list[BlockArray], list[BlockArray]]:
    """L and R, orthogonal to W B for the regressors B; and the columns of W B.

    The regression on `given` mistakes slow modes of y for its effects. Filtering would make that
    error correlate with L. W B is too wide to form, so the part of it that matters is found by
    block conjugate gradients: this is generalised least squares.
    """
    assert pair.regression
    work, nodes = pair.work, pair.nodes
    columns, before = [(W @ _nuisance(pair, W.peers)).persist()], np.inf
    for _ in range(_GLS_STEPS):
        L, R = regress_out(work, filtered, columns, nodes)
        T = work.passes.submit("whiten", cross, L, R)
        squares = [work.passes.submit("whiten", inner, each, each) for each in (L, R)]
        error = np.sqrt(squares[0].result() * squares[1].result() / nodes.count)
        if np.linalg.norm(T.result() - before) < _GLS_SETTLED * error:
            break
        leading = hstack([each.columns(0, min(each.width, 2)) for each in (L, R)])
        columns.append((W @ pair.regression.fitted(W.T @ leading)).persist())
        before = T.result()
    return [L, R], columns


def filter_means(pair: Pair, array: BlockArray) -> list[BlockArray]:
    """Those from which W predicts an array."""
    peers = Peers.along(pair.work, pair.path, pair.nodes)
    return peers.means(array, steps=2 if len(pair.path) == 1 else 1)


def _whiten(pair: Pair, x: Side, y: Side) -> Whitening:
    work, plan, nodes, term = pair.work, pair.plan, pair.nodes, x.terms[0]
    peers, basis, carrier = Peers.along(work, pair.path, nodes), Basis.of(plan), None
    if x.is_single_mean and not pair.follows_given(x) and (z := pair.unaveraged(term)):
        of_x, units = MainFeatures(work, plan, [term.own], z), pair.holders(term)
        mean = work.graph.mean(term.path, x.embedding.weight)
        work.passes.expect(discount := hub_discount(pair, x))
        carrier = Diagonal(nodes.mask) @ mean @ Diagonal(discount)
        basis = replace(basis, step=term.path[-1].reversed())
        announce_walks(work, basis, units)
    else:
        of_x, units = MainFeatures(work, plan, x.terms, x.alone), nodes
    of_y = MainFeatures(work, plan, y.terms, _free_of_given(pair, y))
    S, V = of_x.array, of_y.array
    around = Peers.along(work, pair.path, units).N @ S
    work.passes.expect(*(means := filter_means(pair, V)))
    autocovariances = [
        work.passes.submit("whiten", inner, *e) for e in ((S, around), (V, means[0]))
    ]
    theta = whitening.differencing_share(moments_of(pair).result().covariance().inflation)
    (source,) = regress_out(work, [S - theta * around], [], units)
    L, given = carrier @ source if carrier else source, list[BlockArray]()
    instrument = carrier @ of_x.linear(source) if carrier else None
    if instrument:
        work.passes.expect(instrument)

    W = peers.fit(of_y.linear(V), [of_y.linear(mean) for mean in means], policy.FILTER_STRENGTH)
    slopes = work.passes.submit("whiten", column_sums, W.slopes)
    R = (V - W.prediction(means)).persist()
    if pair.regression:
        (L, R), given = _gls(pair, W, [L, R])
    else:
        (R,) = regress_out(work, [R], [], nodes)
    of_source = [0, 1, -theta] if carrier else [1, -theta]
    return Whitening(
        of_x=of_x,
        of_y=of_y,
        source=source if carrier else L,
        units=units,
        basis=basis,
        carrier=carrier,
        L=L,
        instrument=instrument or of_x.linear(L),
        R=R,
        W=W,
        theta=theta,
        given=given,
        autocovariances=autocovariances,
        polynomials=slopes.then(lambda sums: [of_source, [1, *(-sums / nodes.count)]]),
    )


def whitening_of(pair: Pair, x: Side, y: Side) -> Whitening:
    """`x` is the side that is differenced, and `y` the one that is filtered."""
    return pair.memo.once(("whitening", x.name), partial(_whiten, pair, x, y))
