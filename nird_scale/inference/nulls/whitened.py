"""The tests on whitened features, which hold the network null's power where y is autocorrelated.

Each comes in two weightings: the linear feature of x against that of y, which is the best against a
linear spillover, and all features as the kernel weights them. They return the p-value of the linear
features, if those differ from the kernel's, and then that of all.
"""

import numpy as np

from ...stats import whitening
from ...stats.moments import cross
from ...stats.projection import Discount
from ..covariance.degree_classes import degree_classes
from ..covariance.estimation import among_independent_nodes, estimate, moments_of, share_walks
from ..features.centred import Features
from ..least_squares import regress_out
from ..pair import Pair, Side
from ..whitening.both import whitening_of
from ..whitening.filters import Peers
from ..whitening.main_features import MainFeatures
from ..whitening.pullback import own_effects, pulled_back

_UNKNOWN_PERSISTENCE = 0.5  # with two kinds of node, where one step shows no autocovariance


def _pairs(
    left: tuple[Features, Features], right: tuple[Features, Features], differ: bool
) -> list[tuple[Features, Features]]:
    return list(zip(left, right))[0 if differ else 1 :]


def with_independent_x(pair: Pair, x: Side, y: Side) -> list[float]:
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
    (v,) = regress_out(work, [of_y.array], [own_effects(z, peers), peers.trend], pair.nodes)
    g = pulled_back(peers, term.path, x.embedding.weight, v, of_y.linear)
    differ = of_x.has_linear or of_y.has_linear
    futures = [
        (
            among_independent_nodes(work, a, b, classes.result()),
            work.passes.submit("network moments", cross, a.array, b.array),
            np.outer(a.scatter, b.scatter),
        )
        for a, b in _pairs(of_x.weightings(of_x.array), of_y.weightings(g * holders.mask), differ)
    ]
    scale = pair.widening**-0.5
    return [sigma.result().weighted_pvalue(T.result() * scale, w) for sigma, T, w in futures]


def with_both_autocorrelated(pair: Pair, x: Side, y: Side) -> tuple[list[float], bool]:
    """The p-values of T = Lᵀ R, and whether a few hidden groups could explain it."""
    work, white, unwhitened = pair.work, whitening_of(pair, x, y), moments_of(pair).result()
    of_x, of_y, basis, forms = white.of_x, white.of_y, unwhitened.basis, unwhitened.forms
    left, right = of_x.weightings(white.L), of_y.weightings(white.R)
    for main, (linear, whole) in ((of_x, left), (of_y, right)):
        share_walks(work, basis, whole, linear, main.linear)
    pairs = _pairs(left, right, of_x.has_linear or of_y.has_linear)
    futures = [estimate(work, basis, *each, pair.nodes, spreads_related=True) for each in pairs]
    pvalues = []
    for (a, b), future in zip(pairs, futures):
        T = future.result().cross * pair.widening**-0.5
        covariance = future.result().covariance(Discount.NONE)
        pvalues.append(covariance.weighted_pvalue(T, np.outer(a.scatter, b.scatter)))
    persistence = forms.persistence({"x": forms.uu, "y": forms.vv}[y.name]) ** len(pair.path)
    return pvalues, whitening.few_groups_could_explain(
        observed=float((T**2).sum()),
        variance=float(covariance.variances.sum()),
        autocovariances=white.autocovariances,
        scatters=(of_x.scatter.sum(), of_y.scatter.sum()),
        persistence=_UNKNOWN_PERSISTENCE if work.stored.manifest.target_nodes else persistence,
        slopes=([white.theta], list(white.mean_slopes)),
    )
