"""An analysis over time, in words and in a picture."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..phrases import plural
from . import plots, sentences, text
from .plots import BLUE, GREY, RED
from .sentences import excludes_zero, in_words, number, span

_MOST_TICKS = 4


class PeriodFigures(NamedTuple):
    label: str
    start: Any
    nodes: int
    mean: float
    slope: Any
    same_period: Any


class Vocabulary(NamedTuple):
    noun: str  # for a period
    x: str | None  # what a 1 stands for, if there are only 0 and 1
    y: str | None
    is_together: bool  # the placebo is clearly not zero
    is_small: bool  # it is shown to be small beside the dependence
    by_pattern: bool  # that was judged along the shape that the kernel test found


def _earlier(result: Any) -> str:
    noun = result._words.noun
    return f"in the {noun} before" if result.lag == 1 else f"{plural(result.lag, noun)} before"


def dependence(result: Any) -> str:
    given = f", given {', '.join(result.given)}" if result.given else ""
    return f"{result.y} follows the neighbours' earlier {result.x}{given}"


def _outcome(result: Any) -> str:
    words = result._words
    return f"the chance of {words.y} in a {words.noun}" if words.y else result.y


def _step(result: Any) -> str:
    if x := result._words.x:
        return f"if all neighbours had {x} {_earlier(result)}, rather than none"
    return f"for each unit of the neighbours' mean {result.x} {_earlier(result)}"


def _usual(result: Any) -> str:
    return f" The usual chance is {number(result.usual)}." * bool(result._words.y)


def about_size(result: Any) -> str:
    slope = result.slope
    if not excludes_zero(slope):
        change = f"{_outcome(result)} changes by {in_words(slope)} {_step(result)}"
        return f"It has no clear direction: {change}.{_usual(result)}"
    sign = 1 if slope.value > 0 else -1
    change = f"{'rises' if sign > 0 else 'falls'} by {in_words(slope, sign)}"
    return f"On average, {_outcome(result)} {change} {_step(result)}.{_usual(result)}"


def could_have_missed(result: Any) -> str:
    change = f"{_outcome(result)} might change by {span(result.slope)} {_step(result)}"
    return f"This much could have been missed: {change}.{_usual(result)}"


def about_placebo(result: Any) -> str:
    """For a dependence that was found."""
    words = result._words
    if words.is_small:
        return (
            f"That is consistent with influence: the neighbours' {result.x} of the same {words.noun} "
            "adds little or nothing, where shared causes would make it add much."
        )
    way = "move together" if words.is_together else "may move together"
    return f"But neighbours {way} within a {words.noun} too, so influence cannot be told from shared causes."


def headline(result: Any) -> str:
    claim = f"{dependence(result)} ({sentences.pvalue_of(result)})"
    if result.pvalue > sentences.LEVEL:
        verdict = f"{'there' if result.where else 'There'} is no evidence that {claim}."
        return f"{sentences.opening(result.where, verdict)} {could_have_missed(result)}"
    return f"{sentences.opening(result.where, claim)}. {about_placebo(result)} {about_size(result)}"


def figures(result: Any) -> list[tuple[str, str]]:
    rows, words = result._rows, result._words
    placebo = (
        in_words(result.same_period) if result.same_period else "none, since x does not change"
    )
    placebo += f", for the same {words.noun}"
    placebo += (
        "; the verdict rests on that of the shape which the kernel test found" * words.by_pattern
    )
    ends = " to ".join(dict.fromkeys([rows[0].label, rows[-1].label]))
    return [
        ("slope", in_words(result.slope)),
        ("placebo", placebo),
        ("p-value", f"{result.pvalue:.3g}"),
        ("periods", f"{plural(len(rows), words.noun)}, {ends}"),
        *text.about_nodes(result),
        ("estimator", result.estimator),
        ("seed", str(result.seed)),
    ]


def summary(result: Any) -> str:
    return text.laid_out(headline(result), figures(result), result.warnings)


def _by_period(result: Any, axes: Any) -> None:
    rows, noun = result._rows, result._words.noun
    last = len(rows) - 1 + max(len(rows) / 5, 1)
    names = {
        "slope": f"slope: x {_earlier(result)}",
        "same_period": f"placebo: x in the same {noun}",
    }
    for side, ((name, label), colour) in enumerate(zip(names.items(), (BLUE, RED))):
        found = [*enumerate(getattr(row, name) for row in rows), (last, getattr(result, name))]
        points = [(place, e.value, e.low, e.high) for place, e in found if e]
        places, values, *ends = np.reshape(points, (-1, 4)).T
        places += (side - 0.5) * np.where(places == last, max(len(rows) / 30, 0.3), 0.3)
        size = 4 if len(rows) < 30 else 2
        style = {"fmt": "os"[side], "color": colour, "ms": size, "lw": size / 4, "label": label}
        axes.errorbar(places, values, np.abs(ends - values), **style)
    axes.axhline(0, color=GREY, lw=1)
    axes.axvline((len(rows) - 1 + last) / 2, color=GREY, lw=1, ls=":")
    ticks = range(0, len(rows), -(-len(rows) // _MOST_TICKS))
    axes.set_xticks([*ticks, last], [*(rows[k].label for k in ticks), "all"], fontsize=8)
    change = f"change in {_outcome(result)}"
    plots.set_labels(axes, f"Each {noun}, with 95% intervals", "", change)
    plots.key_below(axes)
    plots.grow(axes, 6.4, 3.6)


def panels(result: Any) -> list[plots.Panel]:
    return [partial(_by_period, result)]
