"""An experiment's verdict and effects in plain sentences."""

from dataclasses import replace
from typing import Any

from ..phrases import plural
from .sentences import LEVEL, excludes_zero, has_warning, in_words, number, opening, pvalue_of, span

_ROUNDING = 1e-4  # what float32 leaves of a share of none


def extrapolates_wrongly(result: Any) -> bool:
    """Whether the data show that `indirect` and `total` are not what a launch would do."""
    return has_warning(result, "bent_response", "distant_spillover")


def is_partial(result: Any) -> bool:
    """Whether the effects leave some neighbours untreated, since those are outside the experiment."""
    return bool(result._outside > _ROUNDING)


def bent_curve(result: Any) -> Any:
    """The curve, if its effects are to be taken in place of the straight line's."""
    return result.curve if has_warning(result, "bent_response") else None


def treating(result: Any) -> str:
    whom = "enrolled neighbours" if is_partial(result) else "neighbours"
    reach = f", up to {result.hops} steps away," * (result.hops > 1)
    return f"treating all of a node's {whom}{reach} rather than none"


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


def _indirect(result: Any) -> Any:
    """None if neither the line nor the curve can give it."""
    if has_warning(result, "distant_spillover") or (
        extrapolates_wrongly(result) and not result.curve
    ):
        return None
    return (bent_curve(result) or result).indirect


def about_indirect(result: Any) -> str:
    if not (indirect := _indirect(result)):
        return (
            "near the share that was treated, ten points more of treated neighbours change "
            f"{outcome_of(result)} by {_ten_points(result.indirect)}."
        )
    return f"{treating(result)} changes {_its_outcome(result)} by {in_words(indirect)}."


def spillover_missed(result: Any) -> str:
    """For an experiment in which no spillover was found."""
    if extrapolates_wrongly(result):
        return f"Still, {about_indirect(result)}"
    if excludes_zero(result.indirect):
        return f"The estimate alone points to a spillover, though: {about_indirect(result)}"
    return f"An effect of {span(result.indirect)} from {treating(result)} could have been missed."


def in_percent(estimate: Any) -> str:
    value, low, high = (
        f"{'+' * (each > 0)}{number(100 * each, 100 * estimate.stderr)}%"
        for each in (estimate.value, estimate.low, estimate.high)
    )
    return f"{value} (95% interval {low} to {high})"


def _total(result: Any) -> str:
    whom = "all nodes in the experiment, and no others," if is_partial(result) else "everyone"
    change, line = f"{whom} would change {outcome_of(result)} by", in_words(result.total)
    if not result.curve:
        return f"Treating {change} {line} if the response is a straight line."
    curve = in_words(result.curve.total)
    if bent_curve(result):
        return f"The response bends: treating {change} {curve}. A straight line would give {line}."
    return (
        f"Treating {change} {line} if the response is a straight line, and by {curve} without that "
        "assumption."
    )


def about_launch(result: Any) -> str:
    if not _indirect(result):
        direct = (bent_curve(result) or result).direct
        own = f"A node's own treatment changes it by {in_words(direct)}. " if direct else ""
        steps = f"effect reaches further than {plural(result.hops, 'step').replace('1', 'one')}"
        fault = steps if has_warning(result, "distant_spillover") else "response bends"
        return f"{own}The {fault}, so this analysis does not tell what a full launch would do."
    if not (naive := result.naive):
        return _total(result)
    return f"{_total(result)} An ordinary A/B analysis reports {number(naive.value, naive.stderr)}."


def about_experiment(result: Any) -> str:
    indirect, spills = _indirect(result), f"{spilling(result)} ({pvalue_of(result)})"
    if result.pvalue > LEVEL:
        there = "there" if result.where else "There"
        verdict = f"{there} is no evidence that {spills}. {spillover_missed(result)}"
    elif not indirect:
        verdict = f"{spills}: {about_indirect(result)}"
    elif excludes_zero(indirect):
        sign, way = (1, "raises") if indirect.value > 0 else (-1, "lowers")
        change = f"{way} {_its_outcome(result)} by {in_words(indirect, sign)}"
        verdict = f"{spills}: {treating(result)} {change}."
    else:
        verdict = f"{spills}, but not clearly in one direction: {about_indirect(result)}"
    return f"{opening(result.where, verdict)} {about_launch(result)}"
