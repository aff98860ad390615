"""The tests on whitened features, which hold the network null's power where y is autocorrelated.

Each comes in two weightings: the linear feature of x against that of y, which is the best against a
linear spillover, and all features as the kernel weights them. They return the test of the linear
features, if those differ from the kernel's, and then that of all.
"""

import numpy as np

from ...stats import whitening
from ...stats.covariance import Covariance
from ...stats.moments import cross
from ...stats.projection import Discount
from ..covariance.degree_classes import degree_classes
from ..covariance.estimation import among_independent_nodes, estimate, moments_of, share_walks
from ..evidence import Evidence
from ..features.centred import Features
from ..least_squares import regress_out
from ..pair import Pair, Side
from ..selection import Selection
from ..whitening.both import whitening_of
from ..whitening.filters import Peers
from ..whitening.main_features import MainFeatures
from ..whitening.pullback import own_effects, pulled_back

_UNKNOWN_PERSISTENCE = 0.5  # with two kinds of node, where one step shows no autocovariance


def _pairs(
    left: tuple[Features, Features], right: tuple[Features, Features], differ: bool
) -> list[tuple[Features, Features]]:
    return list(zip(left, right))[0 if differ else 1 :]


def _test(a: Features, b: Features, nodes: Selection, T: np.ndarray, sigma: Covariance) -> Evidence:
    pvalue = sigma.weighted_pvalue(T, np.outer(a.scatter, b.scatter))
    return Evidence(a.array, b.array, nodes, T, pvalue)


def with_independent_x(pair: Pair, x: Side, y: Side) -> list[Evidence]:
    """For values behind a mean that are independent between nodes, as a randomised treatment is.

    With W the filter of V, T = Zᵀg for g = Qᵀ W V is a sum of independent terms, whatever V is
    like. The diagonal of Qᵀ W is taken out, so no effect of a node's own x can enter.
    """
    work, plan, (term,) = pair.work, pair.plan, x.terms
    z, holders = pair.unaveraged(term), pair.holders(term)
    assert z is not None
    peers = Peers.along(work, pair.path, pair.nodes)
    of_x = MainFeatures(work, plan, [term.own], z)
    of_y = MainFeatures(work, plan, y.terms, y.features)
    classes = degree_classes(work, term.path[-1].reversed(), holders)
    own = own_effects(z, peers)
    if pair.regression and x.exclusion:  # V is a residual, so an own effect in it is one too
        own = pair.regression.residuals(own)[0]
    (v,) = regress_out(work, [of_y.array], [own, peers.trend], pair.nodes)
    g = pulled_back(peers, term.path, x.embedding.weight, v, of_y.linear)
    g = g - v * x.exclusion.share if x.exclusion else g
    differ = of_x.has_linear or of_y.has_linear
    pairs = _pairs(of_x.weightings(of_x.array), of_y.weightings(g * holders.mask), differ)
    sigmas = [among_independent_nodes(work, a, b, classes.result()) for a, b in pairs]
    crosses = [work.passes.submit("network moments", cross, a.array, b.array) for a, b in pairs]
    return [
        _test(a, b, holders, T.result() * pair.widening**-0.5, sigma.result())
        for (a, b), T, sigma in zip(pairs, crosses, sigmas)
    ]


def with_both_autocorrelated(pair: Pair, x: Side, y: Side) -> tuple[list[Evidence], bool]:
    """The tests of T = Lᵀ R, and whether a few hidden groups could explain it."""
    work, white, unwhitened = pair.work, whitening_of(pair, x, y), moments_of(pair).result()
    of_x, of_y, basis, forms = white.of_x, white.of_y, unwhitened.basis, unwhitened.forms
    left, right = of_x.weightings(white.L), of_y.weightings(white.R)
    for main, (linear, whole) in ((of_x, left), (of_y, right)):
        share_walks(work, basis, whole, linear, main.linear)
    pairs = _pairs(left, right, of_x.has_linear or of_y.has_linear)
    futures = [estimate(work, basis, *each, pair.nodes, spreads_related=True) for each in pairs]
    tests = []
    for (a, b), future in zip(pairs, futures):
        T = future.result().cross * pair.widening**-0.5
        covariance = future.result().covariance(Discount.NONE)
        tests.append(_test(a, b, pair.nodes, T, covariance))
    persistence = forms.persistence({"x": forms.uu, "y": forms.vv}[y.name]) ** len(pair.path)
    return tests, whitening.few_groups_could_explain(
        observed=float((T**2).sum()),
        variance=float(covariance.variances.sum()),
        autocovariances=white.autocovariances,
        scatters=(of_x.scatter.sum(), of_y.scatter.sum()),
        persistence=_UNKNOWN_PERSISTENCE if work.stored.manifest.target_nodes else persistence,
        slopes=([white.theta], list(white.mean_slopes)),
    )
