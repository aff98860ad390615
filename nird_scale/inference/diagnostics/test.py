"""The reasons to doubt a test that lie in its data, whatever the null."""

import numpy as np

from ...arrays.passes import Future
from ...stats.estimates import LEVEL
from ...warning import Doubt
from ..evidence import Evidence
from ..nulls.base import NullResult
from ..pair import Pair
from ..slope.estimate import Slope
from . import REJECTED_BELOW
from .baseline import about_baseline
from .codes import about_codes
from .degree import about_degree, submit_degree_checks
from .fit import about_misfit, about_regressors
from .inputs import about_inputs
from .trends import rests_on_trends


def submit_diagnosis(
    pair: Pair, T: Future[np.ndarray], null: Future[NullResult], slope: Future[Slope]
) -> Future[list[Doubt]]:
    follows_degree = submit_degree_checks(pair)
    return null.then(
        lambda found: _diagnose(pair, T, found, slope.result().evidence, follows_degree)
    )


def _diagnose(
    pair: Pair,
    T: Future[np.ndarray],
    found: NullResult,
    line: Evidence | None,
    follows_degree: dict[str, list[Future[bool]]],
) -> list[Doubt]:
    doubts = about_regressors(pair)
    if found.pvalue <= REJECTED_BELOW:
        doubts += about_misfit(pair, T.result()) + about_degree(pair, follows_degree)
    claims = [found.evidence] if found.pvalue <= LEVEL else []
    claims += [line] if line and line.pvalue <= LEVEL and line is not found.evidence else []
    if claims:
        doubts += about_codes(pair, pair.evidence(T.result(), found.pvalue)) + about_baseline(pair)
    # Against its own neighbours, a column's trend is the very autocorrelation that is asked about.
    if not pair.plan.shares_columns and any(rests_on_trends(pair, each) for each in claims):
        doubts.append(Doubt("broad_trends"))
    return doubts + about_inputs(pair.work, pair.plan)
