"""An experiment's verdict and effects in plain sentences."""

from dataclasses import replace
from typing import Any

from .sentences import LEVEL, excludes_zero, has_warning, in_words, number, opening, pvalue_of, span

TREATING = "treating all of a node's neighbours rather than none"
TOTAL_ASSUMES = (
    "The indirect and total effects assume that the outcome is linear in the treated share of "
    "neighbours, and that treatment reaches no further than one step along these edges. The data "
    "do not contradict that, but they show little of shares near 0 and 1."
)


def extrapolates_wrongly(result: Any) -> bool:
    """Whether the data show that `indirect` and `total` are not what a launch would do."""
    return has_warning(result, "bent_response", "distant_spillover")


def outcome_of(result: Any) -> str:
    """An experiment's outcome, with the level that counts if it is a label."""
    level = result._outcome_level
    if result.per:
        return f"{result.outcome}{'' if level is None else f' = {level}'} per {result.per}"
    return result.outcome if level is None else f"the share with {result.outcome} = {level}"


def spilling(result: Any) -> str:
    treatment, (control, treated) = result.treatment, result.arms
    if (control, treated) not in (("0", "1"), ("false", "true")):
        is_assumed = has_warning(result, "assumed_arms", "reversed_arms")
        treatment += f" = {treated} ({'taken as the treatment, ' * is_assumed}against {control})"
    return f"{treatment} spills over to the neighbours' {outcome_of(result) if result.per else result.outcome}"


def _its_outcome(result: Any) -> str:
    return outcome_of(result) if result._outcome_level or result.per else f"its {result.outcome}"


def _ten_points(estimate: Any) -> str:
    return in_words(replace(estimate, **{name: each / 10 for name, each in vars(estimate).items()}))


def about_indirect(result: Any) -> str:
    if extrapolates_wrongly(result):
        return (
            "near the share that was treated, ten points more of treated neighbours change "
            f"{outcome_of(result)} by {_ten_points(result.indirect)}."
        )
    return f"{TREATING} changes {_its_outcome(result)} by {in_words(result.indirect)}."


def spillover_missed(result: Any) -> str:
    """For an experiment in which no spillover was found."""
    if extrapolates_wrongly(result):
        return f"Still, {about_indirect(result)}"
    if excludes_zero(result.indirect):
        return f"The estimate alone points to a spillover, though: {about_indirect(result)}"
    return f"An effect of {span(result.indirect)} from {TREATING} could have been missed."


def in_percent(estimate: Any) -> str:
    value, low, high = (
        f"{'+' * (each > 0)}{number(100 * each, 100 * estimate.stderr)}%"
        for each in (estimate.value, estimate.low, estimate.high)
    )
    return f"{value} (95% interval {low} to {high})"


def about_launch(result: Any) -> str:
    if extrapolates_wrongly(result):
        bends = has_warning(result, "bent_response")
        return (
            f"A node's own treatment changes it by {in_words(result.direct)}. The "
            f"{'response bends' if bends else 'effect reaches further than one step'}, so this "
            "experiment does not tell what a full launch would do."
        )
    return (
        f"Treating everyone would change {outcome_of(result)} by {in_words(result.total)}, where "
        f"an ordinary A/B analysis reports {number(result.naive.value, result.naive.stderr)}."
    )


def about_experiment(result: Any) -> str:
    indirect, spills = result.indirect, f"{spilling(result)} ({pvalue_of(result)})"
    if result.pvalue > LEVEL:
        there = "there" if result.where else "There"
        verdict = f"{there} is no evidence that {spills}. {spillover_missed(result)}"
    elif extrapolates_wrongly(result):
        verdict = f"{spills}: {about_indirect(result)}"
    elif excludes_zero(indirect):
        sign, way = (1, "raises") if indirect.value > 0 else (-1, "lowers")
        verdict = (
            f"{spills}: {TREATING} {way} {_its_outcome(result)} by {in_words(indirect, sign)}."
        )
    else:
        verdict = f"{spills}, but not clearly in one direction: {about_indirect(result)}"
    return f"{opening(result.where, verdict)} {about_launch(result)}"
