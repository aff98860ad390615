"""A result in words."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from . import sentences

_WIDTH = 96  # characters; a terminal of 100 has room to spare
EFFECTS = {
    "naive": "treated less control, as an ordinary A/B analysis has it",
    "direct": "of a node's own treatment",
    "indirect": "of treating all its neighbours rather than none",
    "total": "of treating everyone rather than no one",
}


def question(x: Any, y: Any, given: Any, where: str | None) -> str:
    clauses = [f", given {', '.join(given)}" if given else "", f", where {where}" if where else ""]
    return f"Does {', '.join(y)} depend on {', '.join(x)}{''.join(clauses)}?"


def counts(dropped: dict[str, int]) -> str:
    return ", ".join(f"{reason.replace('_', ' ')}: {count:,}" for reason, count in dropped.items())


def smallest_possible_pvalue(result: Any) -> float:
    return 1 / (1 + result.permutations) if result.permutations else 0.0


def figures(result: Any) -> list[tuple[str, str]]:
    shuffles = f", {result.permutations:,} shuffles" if result.permutations else ""
    floor = (
        " (the least that this many shuffles can show)"
        if result.pvalue <= smallest_possible_pvalue(result)
        else ""
    )
    lines = [
        ("p-value", f"{result.pvalue:.3g}{floor}"),
        *([("slope", sentences.in_words(result.slope))] if result.slope else []),
        ("effect", f"{result.effect:.3g} (from 0 to 1)"),
        ("statistic", f"{result.statistic:.4g}"),
        ("nodes", f"{result.n:,} tested"),
        ("null", f"{result.null}{shuffles}, seed {result.seed}"),
    ]
    return lines + ([("left out", counts(result.dropped))] if result.dropped else [])


def _wrapped(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _laid_out(opening: str, facts: Iterable[tuple[str, str]], warnings: Sequence[str]) -> str:
    lines = _wrapped(opening)
    for name, value in (*facts, *(("warning", warning) for warning in warnings)):
        lines += _wrapped(value, f"  {name:<10} ")
    return "\n".join(lines)


def summary(result: Any) -> str:
    return _laid_out(sentences.about_test(result), figures(result), result.warnings)


def _design(result: Any) -> str:
    unit = f"clusters of {result.clusters}" if result.clusters else "node"
    within = f" within strata of {result.strata}" if result.strata else ""
    given = f"; adjusted for {', '.join(result.given)}" if result.given else ""
    return (
        f"{result.treatment} = {result.arms[1]} against {result.arms[0]}, by {unit}{within}{given}"
    )


def experiment_figures(result: Any) -> list[tuple[str, str]]:
    test = f"exact, from {result.permutations:,} assignments" if result.focal else "any shape"
    lines = [
        (name, f"{sentences.in_words(getattr(result, name))}, {meaning}")
        for name, meaning in EFFECTS.items()
    ]
    detectable = sentences.number(result.detectable, result.indirect.stderr)
    lines += [
        ("p-value", f"{result.pvalue:.3g}, for no spillover ({test})"),
        ("detectable", f"{detectable}, the indirect effect that would be found 80% of the time"),
        ("design", _design(result)),
        ("nodes", f"{result.n:,} tested"),
        *([("left out", counts(result.dropped))] if result.dropped else []),
    ]
    for name, part in result.segments.items():
        indirect, total = (sentences.in_words(each) for each in (part.indirect, part.total))
        facts = f"indirect {indirect}, total {total}, {part.n:,} nodes"
        lines.append(("segment", f"{result.by} = {name}: {facts}"))
    return [*lines, ("note", sentences.TOTAL_ASSUMES)]


def experiment_warnings(result: Any) -> list[str]:
    """The result's own, and any further ones of its segments."""
    return [
        *result.warnings,
        *(
            f"Where {result.by} = {name}: {warning}"
            for name, part in result.segments.items()
            for warning in part.warnings
            if warning not in result.warnings
        ),
    ]


def experiment_summary(result: Any) -> str:
    opening = sentences.about_experiment(result)
    return _laid_out(opening, experiment_figures(result), experiment_warnings(result))
