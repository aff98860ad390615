"""A result in words."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from ..phrases import left_out, plural
from ..warning import CodedWarning, grave_first
from . import experiment_sentences, losses, sentences

_WIDTH = 96  # characters; a terminal of 100 has room to spare
_COMMANDS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
EFFECTS = {
    "naive": "treated minus control, as in an ordinary A/B analysis",
    "direct": "from a node's own treatment",
    "indirect": "from treating all its neighbours rather than none",
    "total": "from treating everyone rather than no one",
}
_ALONG_A_LINE = {
    "indirect": "if the slope near the treated share held from none to all",
    "total": "direct plus indirect, which here is not the effect of a launch",
}


def question(x: Any, y: Any, given: Any, where: str | None) -> str:
    clauses = [f", given {', '.join(given)}" if given else "", f", where {where}" if where else ""]
    return f"Does {', '.join(y)} depend on {', '.join(x)}{''.join(clauses)}?"


def smallest_possible_pvalue(result: Any) -> float:
    return 1 / (1 + result.permutations) if result.permutations else 0.0


def _null(result: Any) -> str:
    if result.permutations:
        return f"{result.null}: {result.permutations:,} shuffles, which assume that nodes are independent"
    return f"{result.null}: the p-value allows for neighbours who resemble each other"


def _nodes(result: Any) -> list[tuple[str, str]]:
    lost = [("left out", left_out(result.dropped))] if result.dropped else []
    return [("nodes", f"{losses.tested(result)} were tested"), *lost]


def _placebos(result: Any) -> list[tuple[str, str]]:
    return [("placebos", sentences.about_placebos(result))] if result.placebo else []


def _method(result: Any) -> list[tuple[str, str]]:
    """Which tests make the p-value, and which estimator ran."""
    tests = [f"{c.name} p = {c.pvalue:.2g} (weight {c.weight:.2f})" for c in result.components]
    lines = [("components", ", ".join(tests))] * bool(tests)
    return lines + [("estimator", result.estimator)] * bool(result.estimator)


def figures(result: Any) -> list[tuple[str, str]]:
    is_least = result.pvalue <= smallest_possible_pvalue(result)
    floor = " (the smallest that this many shuffles can give)" if is_least else ""
    size = sentences.effect_size(result.effect)
    return [
        ("p-value", f"{result.pvalue:.3g}{floor}"),
        *([("slope", sentences.in_words(result.slope))] if result.slope else []),
        ("effect", f"{result.effect:.3g} on a scale from 0 to 1, which is {size}"),
        ("statistic", f"{result.statistic:.4g}"),
        *_nodes(result),
        ("null", _null(result)),
        *_method(result),
        *_placebos(result),
        ("seed", str(result.seed)),
    ]


def harmless(text: str) -> str:
    """With the characters that would command a terminal, or reorder its text, written as escapes."""
    return _COMMANDS.sub(lambda match: ascii(match[0])[1:-1], text)


def wrapped(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        harmless(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def marked(warnings: Iterable[CodedWarning]) -> list[tuple[str, str]]:
    """The grave ones and then the notes, each with the word that opens it."""
    return [("WARNING" if each.grave else "note", each) for each in grave_first(warnings)]


def _laid_out(
    opening: str, facts: Iterable[tuple[str, str]], warnings: Sequence[CodedWarning]
) -> str:
    """A grave warning stands right below the verdict that it puts in doubt."""
    lines, cut = wrapped(opening), sum(each.grave for each in warnings)
    for name, value in (*marked(warnings)[:cut], *facts, *marked(warnings)[cut:]):
        lines += wrapped(value, f"  {name:<10} ")
    return "\n".join(lines)


def summary(result: Any) -> str:
    return _laid_out(sentences.about_test(result), figures(result), result.warnings)


def _design(result: Any) -> str:
    unit = f"by {result.clusters}" if result.clusters else "node by node"
    within = f" within each {result.strata}" if result.strata else ""
    given = f"; adjusted for {', '.join(result.given)}" if result.given else ""
    control, treated = (
        f"{arm} ({plural(result.counts[arm], 'node')})" if result.counts else arm
        for arm in result.arms
    )
    weighted = "; nodes weighted by precision" * (result.weighting == "precision")
    return f"{result.treatment} = {treated} against {control}, randomised {unit}{within}{given}{weighted}"


def _effects(result: Any) -> list[tuple[str, str]]:
    meanings = EFFECTS | (
        _ALONG_A_LINE if experiment_sentences.extrapolates_wrongly(result) else {}
    )
    if result._unlinked:
        meanings["indirect"] += (
            f"; it is 0 for the {plural(result._unlinked, 'node')} without any in the experiment"
        )
    lines = [
        (name, f"{sentences.in_words(getattr(result, name))}, {meaning}")
        for name, meaning in meanings.items()
    ]
    if result.lift:
        lift = experiment_sentences.in_percent(result.lift)
        lines.append(("lift", f"{lift}, total over the level with nobody treated"))
    return lines


def experiment_figures(result: Any) -> list[tuple[str, str]]:
    test = (
        f"from an exact test of spillover over {result.permutations:,} assignments"
        if result.focal
        else "from a test for spillover of any shape"
    )
    detectable = sentences.number(result.detectable, result.indirect.stderr)
    lines = [
        *_effects(result),
        ("p-value", f"{result.pvalue:.3g}, {test}"),
        ("detectable", f"{detectable}, the indirect effect that would be found 80% of the time"),
        ("design", _design(result)),
        *_method(result),
        *_nodes(result),
        *_placebos(result),
    ]
    for name, part in result.segments.items():
        indirect, total = (sentences.in_words(each) for each in (part.indirect, part.total))
        facts = f"indirect {indirect}, total {total}, {part.n:,} nodes"
        lines.append(("segment", f"{result.by} = {name}: {facts}"))
    is_doubted = experiment_sentences.extrapolates_wrongly(result)
    return lines + [("note", experiment_sentences.TOTAL_ASSUMES)] * (not is_doubted)


def experiment_warnings(result: Any) -> list[CodedWarning]:
    """The result's own, and any further ones of its segments."""
    return [
        *result.warnings,
        *(
            warning.after(f"Where {result.by} = {name}: ")
            for name, part in result.segments.items()
            for warning in part.warnings
            if warning not in result.warnings
        ),
    ]


def experiment_summary(result: Any) -> str:
    opening = experiment_sentences.about_experiment(result)
    return _laid_out(opening, experiment_figures(result), experiment_warnings(result))
