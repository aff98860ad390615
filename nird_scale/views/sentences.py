"""A result's verdict, direction and size in plain sentences."""

import math
from typing import Any

from ..phrases import percent, plural

LEVEL = 0.05  # at which a printed result speaks of evidence; its intervals are of 95%
# What a straight line gives at correlations of 0.1, 0.3 and 0.5, Cohen's small, medium and large.
_EFFECT_SIZES = {0.005: "very small", 0.05: "small", 0.14: "medium", math.inf: "large"}
_PER = {"date": "day", "timestamp": "day"}
_WIDER_SEARCH = (
    "The p-value looks for dependence of every shape, so it needs more evidence for a straight line "
    "than the interval does."
)


def number(value: float, stderr: float = 0.0) -> str:
    """With as many digits as its standard error supports, or else three."""
    if not (size := stderr or abs(value) / 10):
        return "0"
    decimals = 1 - math.floor(math.log10(size))
    if decimals > 6 or abs(value) >= 1e12:
        digits = math.floor(math.log10(max(abs(value), size))) + decimals
        return f"{value:.{min(digits, 15)}e}"
    if value and not round(value, decimals):  # so that it still shows which side of 0 it is on
        return f"{value:.1g}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def span(estimate: Any, sign: int = 1) -> str:
    low, high = sorted([sign * estimate.low, sign * estimate.high])
    return f"{number(low, estimate.stderr)} to {number(high, estimate.stderr)}"


def in_words(estimate: Any, sign: int = 1) -> str:
    return f"{number(sign * estimate.value, estimate.stderr)} (95% interval {span(estimate, sign)})"


def with_span(estimate: Any) -> str:
    """For a cell of a table."""
    return f"{number(estimate.value, estimate.stderr)} ({span(estimate)})"


def excludes_zero(estimate: Any) -> bool:
    return estimate.low > 0 or estimate.high < 0


def opening(where: str | None, text: str) -> str:
    return f"Among nodes where {where}, {text}" if where else text


def effect_size(effect: float) -> str:
    return next(word for bound, word in _EFFECT_SIZES.items() if effect < bound)


def pvalue_of(result: Any) -> str:
    return f"p = {result.pvalue:.2g}"


def _step(result: Any) -> str:
    """What one unit of x is."""
    x = result._quantities[0]
    if x.level is None:
        what = f"the neighbours' mean {x.name}" if x.averaged else x.name
        return f"for each {_PER.get(x.type, 'unit')} of {what}"
    if x.averaged:
        return f"as the share of neighbours with {x.name} = {x.level} goes from none to all"
    return f"where {x.name} = {x.level}"


def _outcome(result: Any) -> str:
    y, asked = result._quantities[1], ", ".join(result.y)
    if y.level is not None:
        return f"the share {'of neighbours ' if y.averaged else ''}with {y.name} = {y.level}"
    return f"{asked} (in {_PER[y.type]}s)" if y.type in _PER else asked


def about_size(result: Any) -> str:
    """For a result that has a slope, whatever the verdict."""
    return f"{_outcome(result)} changes by {in_words(result.slope)} {_step(result)}."


def could_have_missed(result: Any) -> str:
    """For a test that found no dependence."""
    slope = result.slope
    if slope and excludes_zero(slope):
        return f"The slope alone points to one, though: {about_size(result)} {_WIDER_SEARCH}"
    if slope:
        change = f"A change in {_outcome(result)} of {span(slope)} {_step(result)}"
        return f"{change} could have been missed."
    if result._detectable is None:
        return ""
    return f"An effect below about {result._detectable:.1g}, on a scale from 0 to 1, could have been missed."


def dependence(result: Any) -> str:
    given = f", given {', '.join(result.given)}" if result.given else ""
    return f"{', '.join(result.y)} depends on {', '.join(result.x)}{given}"


def _other_shapes(result: Any) -> str:
    """Why a p-value can find what the slope's interval does not."""
    shuffled = ", and its shuffles do not allow for the network" if result.permutations else ""
    return f"The p-value also sees shapes other than a straight line{shuffled}."


def about_test(result: Any) -> str:
    slope = result.slope
    claim = f"{dependence(result)} ({pvalue_of(result)})"
    if result.pvalue > LEVEL:
        verdict = f"{'there' if result.where else 'There'} is no evidence that {claim}."
        return f"{opening(result.where, verdict)} {could_have_missed(result)}".rstrip()
    verdict = opening(result.where, claim)
    if slope is None:
        return f"{verdict}, with an effect of {result.effect:.2g} on a scale from 0 to 1."
    if not excludes_zero(slope):
        return f"{verdict}, but not clearly in one direction: {about_size(result)} {_other_shapes(result)}"
    sign, outcome = 1 if slope.value > 0 else -1, _outcome(result)
    subject = "it" if outcome == ", ".join(result.y) else outcome
    way = "rises" if sign > 0 else "falls"
    return f"{verdict}: {subject} {way} by {in_words(slope, sign)} {_step(result)}."


def has_warning(result: Any, *codes: str) -> bool:
    return any(warning.code in codes for warning in result.warnings)


def about_placebos(result: Any) -> str:
    """An empty string if none ran."""
    if (placebo := getattr(result, "placebo", None)) is None:
        return ""
    cause, size = ("the treatment", "total") if hasattr(result, "total") else ("x", "the slope")
    found = f"{percent(placebo.rejected)} had a p-value of at most 0.05"
    if placebo.covered is not None:
        found += f", and the interval of {size} covered zero in {percent(placebo.covered)}"
    if placebo.curve_covered is not None:
        found += f" (the curve's in {percent(placebo.curve_covered)})"
    verdict = (
        "That is clearly worse than"
        if has_warning(result, "failed_placebos")
        else "That is not clearly worse than"
    )
    return (
        f"Of {plural(placebo.trials, 'placebo')} in which {cause} does nothing, {found}. {verdict} "
        f"the {'5%' if placebo.covered is None else '5% and 95%'} that are promised."
    )
