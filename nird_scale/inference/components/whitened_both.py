"""The whitened tests where both sides are autocorrelated. `whitening.both` has the filters.

T is a sum over the rows of the source, and also over those of L and R. The network HAC of either is
right if the covariance of one of its two sides is regular, which that of real data often is not. So
the first test is weighed both ways, and the larger variance counts for both tests.
"""

from ...arrays.stages import Staged
from ...stats import whitening
from ..evidence import Evidence
from ..features.centred import Features
from ..least_squares import fits, regress_out
from ..pair import Pair, Side
from ..policy import FEW_GROUPS
from ..variance.hac import moments_of, network_moments, share_walks
from ..variance.inner_products import Basis
from ..whitening.both import whitening_of
from ..whitening.main_features import whitened_pairs

_UNKNOWN_PERSISTENCE = 0.5  # with two kinds of node, where one step shows no autocovariance


def whitened_both_tests(pair: Pair, x: Side, y: Side) -> Staged[tuple[dict[str, Evidence], bool]]:
    """And whether a few hidden groups could explain what they find."""
    work, white = pair.work, whitening_of(pair, x, y)
    of_x, of_y, right, adjusted, tests = white.of_x, white.of_y, white.R, None, {}
    if white.carrier:
        adjusted = fits(work, [white.instrument], white.given, pair.nodes)
        (right,) = regress_out(work, [white.carrier.T @ white.R], [], white.units)
    if not work.is_reused:  # only the checks of a rejection go back to the plain features
        work.passes.shed()
    pairs = whitened_pairs(of_x, white.source, of_y, right)
    if "whitened_linear" in pairs:
        for main, linear, whole in zip((of_x, of_y), *pairs.values()):
            share_walks(work, white.basis, whole, linear, main.linear)
    futures = [network_moments(work, white.basis, *each, white.units) for each in pairs.values()]
    in_rows, other = whitened_pairs(of_x, white.L, of_y, white.R), futures[0]
    if adjusted:
        (a, b), ((_, instrument),) = next(iter(in_rows.values())), adjusted.result()
        other = network_moments(
            work, Basis.of(pair.plan), Features(instrument, a.scatter), b, pair.nodes
        )
    yield
    first, second = (each.result().covariance().variances.sum() for each in (futures[0], other))
    factor = max(second / first, 1) * pair.dof_factor
    for (name, (a, b)), future in zip(in_rows.items(), futures):
        T, sigma = future.result().cross * factor**-0.5, future.result().covariance()
        tests[name] = Evidence.weighted(a, b, pair.nodes, T, sigma)
    forms = moments_of(pair).result().forms
    persistence = forms.persistence(forms.uu if y is pair.x else forms.vv) ** len(pair.path)
    return tests, whitening.few_groups_could_explain(
        FEW_GROUPS,
        observed=float((T**2).sum()),
        variance=float(sigma.variances.sum()),
        autocovariances=[each.result() for each in white.autocovariances],
        scatters=(of_x.scatter.sum(), of_y.scatter.sum()),
        persistence=_UNKNOWN_PERSISTENCE if work.stored.manifest.target_nodes else persistence,
        polynomials=white.polynomials.result(),
    )
