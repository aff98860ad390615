"""Corrects the p-values of each family of checks for their number."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..stats.corrections import CORRECTIONS
from ..views import text
from .outcomes import Outcome


def _with_adjusted_pvalue(outcome: Outcome, adjusted: float) -> Outcome:
    result, alpha = outcome.result, outcome.check.rule.alpha
    if result is None:
        return outcome
    if outcome.size is None and outcome.check.rule.expect and outcome.check.rule.margin:
        error = (
            "A margin needs a slope, and there is one only if x and y are each one number or one "
            "label of two levels. Make such a column with with_columns ([graph.derive]), or take "
            "the margin off this test."
        )
        return replace(outcome, adjusted_pvalue=adjusted, error=error)
    least = text.smallest_possible_pvalue(result)
    if least > alpha or (result.pvalue <= least and adjusted > alpha):
        error = (
            f"{round(1 / least) - 1:,} permutations are too few to show a dependence at level "
            f"{alpha:g}, with any correction for several tests. Raise permutations."
        )
        return replace(outcome, adjusted_pvalue=adjusted, error=error)
    return replace(outcome, adjusted_pvalue=adjusted)


def corrected(outcomes: Sequence[Outcome], correction: str) -> list[Outcome]:
    """Each screen is a family of its own, so that it cannot blunt a gate; the other checks are
    one more. A test that could not run counts in its family, with p = 1."""
    pvalues = np.array([outcome.result.pvalue if outcome.result else 1.0 for outcome in outcomes])
    for screen in {outcome.check.screen for outcome in outcomes}:
        family = [i for i, outcome in enumerate(outcomes) if outcome.check.screen == screen]
        pvalues[family] = CORRECTIONS[correction](pvalues[family])
    return [
        _with_adjusted_pvalue(outcome, float(adjusted))
        for outcome, adjusted in zip(outcomes, pvalues)
    ]
