"""The whitened tests for a mean of independent values, such as a randomised treatment.

With W the filter of V, T = Zᵀg for g = Qᵀ W V is a sum of independent terms, whatever V is like.
The diagonal of Qᵀ W is taken out, so no effect of a node's own x can enter.
"""

from ...stats.moments import cross
from ..evidence import Evidence
from ..least_squares import regress_out
from ..pair import Pair, Side
from ..variance.degree_classes import degree_classes
from ..variance.independent import independent_covariance
from ..whitening.filters import Peers
from ..whitening.main_features import MainFeatures, whitened_pairs
from ..whitening.pullback import hub_discount, own_effects, pulled_back


def whitened_y_tests(pair: Pair, x: Side, y: Side) -> dict[str, Evidence]:
    work, plan, (term,) = pair.work, pair.plan, x.terms
    z, holders = pair.unaveraged(term), pair.holders(term)
    assert z is not None
    peers, discount = Peers.along(work, pair.path, pair.nodes), hub_discount(pair, x)
    of_x = MainFeatures(work, plan, [term.own], z)
    of_y = MainFeatures(work, plan, y.terms, y.features)
    classes = degree_classes(work, term.path[-1].reversed(), holders)
    own = own_effects(z, peers)
    if pair.regression and x.exclusion:  # V is a residual, so an own effect in it is one too
        own = pair.regression.residuals(own)[0]
    (v,) = regress_out(work, [of_y.array], [own, peers.trend], pair.nodes)
    g = pulled_back(peers, term.path, x.embedding.weight, v, of_y.linear)
    g = g - v * x.exclusion.share if x.exclusion else g
    submitted = {
        name: (
            a,
            b,
            work.passes.submit("network moments", cross, a.array, b.array),
            independent_covariance(work, a, b, classes.result()),
        )
        for name, (a, b) in whitened_pairs(of_x, of_x.array, of_y, g * discount).items()
    }
    return {
        name: Evidence.weighted(a, b, holders, T.result() * pair.dof_factor**-0.5, sigma.result())
        for name, (a, b, T, sigma) in submitted.items()
    }
