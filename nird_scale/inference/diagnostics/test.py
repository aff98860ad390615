"""The reasons to doubt a test that lie in its data, whatever the null."""

import numpy as np

from ...arrays.passes import Future
from ...stats.estimates import LEVEL
from ...warning import Doubt
from ..pair import Pair
from ..slope.estimate import Slope
from ..verdict import Verdict
from .baseline import about_baseline
from .codes import about_codes
from .degree import about_degree, submit_degree_checks
from .fit import about_misfit, about_regressors
from .inputs import about_inputs
from .trends import rests_on_trends


def submit_diagnosis(
    pair: Pair, T: Future[np.ndarray], verdict: Future[Verdict], slope: Future[Slope]
) -> Future[list[Doubt]]:
    follows_degree = submit_degree_checks(pair)

    def finish(found: Verdict) -> list[Doubt]:
        doubts, line = about_regressors(pair), slope.result().evidence
        if found.pvalue <= LEVEL:  # only a rejection needs explaining away
            doubts += [Doubt("hidden_groups")] * found.groups_could_explain
            doubts += about_misfit(pair, T.result()) + about_degree(pair, follows_degree)
            doubts += about_baseline(pair)
        claims = [found.evidence] if found.pvalue <= LEVEL else []
        if line and line.pvalue <= LEVEL and not any(line.left is c.left for c in claims):
            claims.append(line)
        if claims:
            doubts += about_codes(pair, pair.evidence(T.result(), found.pvalue))
        # Against its own neighbours, a column's trend is the very autocorrelation that is asked about.
        if not pair.plan.shares_columns and any(rests_on_trends(pair, each) for each in claims):
            doubts.append(Doubt("broad_trends"))
        return doubts + about_inputs(pair.work, pair.plan)

    return verdict.then(finish)
