"""The reasons to doubt a test that lie in its data, whatever the null."""

from ...stats.estimates import LEVEL
from ...warning import Doubt
from ..evidence import Evidence
from ..pair import Pair
from ..verdict import Verdict
from .baseline import about_baseline
from .codes import about_codes
from .degree import about_degree, submit_degree_checks
from .fit import about_misfit, about_regressors
from .inputs import about_inputs
from .trends import rests_on_trends


def diagnose(pair: Pair, found: Verdict, line: Evidence | None) -> list[Doubt]:
    """`line` is the evidence of the slope."""
    is_rejected, doubts = found.pvalue <= LEVEL, about_regressors(pair)
    claims = [found.evidence] * is_rejected  # only these need explaining away
    if line and line.pvalue <= LEVEL and not any(line.left is c.left for c in claims):
        claims.append(line)
    follows_degree = submit_degree_checks(pair) if is_rejected else {}
    # Against its own neighbours, a column's trend is the very autocorrelation that is asked about.
    suspects = [] if pair.plan.shares_columns else claims
    on_trends = [pair.work.stages.submit(rests_on_trends(pair, each)) for each in suspects]
    if is_rejected:
        doubts += [Doubt("hidden_groups")] * found.groups_could_explain
        doubts += about_misfit(pair, found.T) + about_degree(pair, follows_degree)
        doubts += about_baseline(pair, line.cross.item()) if line else []
    if claims:
        doubts += about_codes(pair, pair.evidence(found.T, found.pvalue))
    if True in [each.result() for each in on_trends]:
        doubts.append(Doubt("broad_trends"))
    return doubts + about_inputs(pair.work, pair.plan)
