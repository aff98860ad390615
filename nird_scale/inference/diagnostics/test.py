"""The reasons to doubt a test that lie in its data, whatever the null."""

import numpy as np

from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...warning import Doubt
from ..nulls.base import NullResult
from ..pair import Pair
from . import REJECTED_BELOW
from .degree import about_degree, submit_degree_checks
from .fit import about_misfit, about_regressors
from .inputs import about_inputs


def diagnose(pair: Pair, T: Future[np.ndarray], null: Future[NullResult]) -> Staged[list[Doubt]]:
    follows_degree = submit_degree_checks(pair)
    yield
    doubts = about_regressors(pair)
    if null.result().pvalue <= REJECTED_BELOW:
        doubts += about_misfit(pair, T.result()) + about_degree(pair, follows_degree)
    return doubts + about_inputs(pair.work, pair.plan)
