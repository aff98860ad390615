"""The segments of a test, with the clearest dependence first."""

from functools import partial
from typing import Any

import numpy as np

from ..phrases import plural
from . import markup, plots, sentences, text

_MOST_SHOWN = 30  # rows, unless more than so many have a dependence
_MOST_NAMED = 40  # in a picture


def summary(result: Any) -> str:
    found = sum(each <= sentences.LEVEL for each in result._corrected.values())
    return f"By {result.by}, a dependence was found in {found} of {plural(len(result.segments), 'segment')}."


def _table(result: Any) -> tuple[list[str], list[list[str]], list[str]]:
    """The head, the rows, and a sentence on any that are not shown."""
    corrected, rows = result._corrected, list[list[str]]()
    for name, pvalue in corrected.items():
        part, is_found = result.segments[name], pvalue <= sentences.LEVEL
        size = (
            sentences.with_span(part.slope)
            if part.slope
            else f"{part.effect:.4f}" * (not result.slope)
        )
        if is_found or len(rows) < _MOST_SHOWN:
            rows.append([name, "yes" if is_found else "no", f"{pvalue:.2g}", size, f"{part.n:,}"])
    head = [
        result.by,
        "dependent",
        "corrected p",
        "slope (95% interval)" if result.slope else "effect",
        "nodes",
    ]
    rest = len(corrected) - len(rows)
    return head, rows, [f"segments has {rest:,} more, with larger p-values."] * bool(rest)


def as_lines(result: Any) -> list[str]:
    if not result.segments:
        return []
    head, rows, rest = _table(result)
    return [
        *text.wrapped(summary(result)),
        *(f"  {row}" for row in text.aligned([head, *rows])),
        *rest,
    ]


def as_html(result: Any) -> markup.Html | None:
    if not result.segments:
        return None
    head, rows, rest = _table(result)
    tag = markup.tag
    return tag(
        "div", tag("p", summary(result)), markup.grid(head, rows), *(tag("p", r) for r in rest)
    )


def _sizes(result: Any, axes: Any) -> None:
    def size(part: Any) -> tuple[float, float]:
        if result.slope:
            return part.slope.value, part.slope.high - part.slope.value
        return part.effect, 2 * part._effect_stderr

    parts = {k: size(part) for k, part in result.segments.items() if part.slope or not result.slope}
    names, corrected = sorted(parts, key=parts.__getitem__), result._corrected
    values, reach = np.reshape([parts[name] for name in names], (-1, 2)).T
    is_found = np.array([corrected[name] <= sentences.LEVEL for name in names], bool)
    is_few = len(names) <= _MOST_NAMED
    for chosen, colour, label in (
        (is_found, plots.RED, "dependent"),
        (~is_found, plots.GREY, "no evidence"),
    ):
        style = {
            "fmt": "o",
            "color": colour,
            "ms": 4 if is_few else 1.5,
            "lw": 1 if is_few else 0.4,
        }
        axes.errorbar(
            values[chosen], np.flatnonzero(chosen), xerr=reach[chosen], label=label, **style
        )
    axes.axvline(0, color=plots.GREY, lw=1)
    named = [plots.wrapped(name, 20, 1) for name in names] * is_few
    axes.set_yticks(range(len(named)), named, fontsize=8)
    plots.few_ticks(axes)
    measure = f"{'slope' if result.slope else 'effect'}, with 95% intervals"
    plots.set_labels(axes, plots.wrapped(f"By {result.by}", 30, 1), measure, "")
    plots.key_below(axes)
    plots.grow(axes, 0, 1.5 + 0.14 * len(named))


def panels(result: Any) -> list[plots.Panel]:
    return [partial(_sizes, result)] * bool(result.segments)
