"""Whether noise in a given value could explain the dependence on its neighbours' mean.

Let a and y both follow a trait that neighbours share, and let a be a noisy reading of it. The
neighbours' a then tell more of the trait, and so of y, with no influence at all. Least squares of y on
a is shrunk by the reliability of a, and the same with the neighbours' mean as the instrument is not. So
their ratio is the reliability that would explain the whole dependence.
"""

from dataclasses import replace

from ...arrays.blocks import hstack
from ...stats.moments import moments_within
from ...warning import Doubt
from ..autocorrelation import is_autocorrelated
from ..given.regression import choose_regression
from ..pair import Pair
from ..policy import PLAUSIBLE_RELIABILITY


def about_baseline(pair: Pair, slope: float) -> list[Doubt]:
    work, plan, (x, y) = pair.work, pair.plan, pair.averaged_first
    own, of_x, of_y = x.terms[0].own, x.scalar, y.scalar
    if (
        of_x is None
        or of_y is None
        or not x.is_single_mean
        or y.is_averaged
        or own not in plan.given
    ):
        return []
    if not is_autocorrelated(pair, x).result():
        return []
    a = work.embedding(own, plan.kernel).raw_rows.columns(of_x)
    columns = hstack([a, x.raw.columns(of_x), y.raw.columns(of_y)])
    others = replace(plan, given=tuple(term for term in plan.given if term != own))
    if others.is_conditional:
        variables = [(y.terms[0], work.features(y.name, y.terms, plan.kernel, pair.nodes))]
        regression = choose_regression(work, others, pair.nodes, variables).result()
        columns, _ = regression.residuals(columns)
    scatter = work.passes.reduce("check baseline", moments_within, pair.nodes.mask, columns).scatter
    (aa, am, ay), (_, mm, my), _ = scatter
    if am <= 0 or not my or slope * ay <= 0:  # noise gives the mean the sign of the own value
        return []
    reliability = (ay / aa) / (my / am)
    # A reading cannot correlate with anything by more than the root of its reliability.
    if max(PLAUSIBLE_RELIABILITY, am**2 / (aa * mm)) < reliability < 1:
        return [Doubt("noisy_baseline", column=x.columns[of_x].name, reliability=reliability)]
    return []
