"""A result in words."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from ..phrases import left_out
from ..warning import CodedWarning, grave_first
from . import losses, sentences

_WIDTH = 96  # characters; a terminal of 100 has room to spare
_COMMANDS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def question(x: Any, y: Any, given: Any, where: str | None) -> str:
    clauses = [f", given {', '.join(given)}" if given else "", f", where {where}" if where else ""]
    return f"Does {', '.join(y)} depend on {', '.join(x)}{''.join(clauses)}?"


def smallest_possible_pvalue(result: Any) -> float:
    return 1 / (1 + result.permutations) if getattr(result, "permutations", 0) else 0.0


def _null(result: Any) -> str:
    if result.permutations:
        return f"{result.null}: {result.permutations:,} shuffles, which assume that nodes are independent"
    return f"{result.null}: the p-value allows for neighbours who resemble each other"


def about_nodes(result: Any) -> list[tuple[str, str]]:
    lost = [("left out", left_out(result.dropped))] if result.dropped else []
    return [("nodes", f"{losses.tested(result)} were tested"), *lost]


def about_placebos(result: Any) -> list[tuple[str, str]]:
    return [("placebos", sentences.about_placebos(result))] if result.placebo else []


def about_method(result: Any) -> list[tuple[str, str]]:
    """Which tests make the p-value, and which estimator ran."""
    tests = [f"{c.name} p = {c.pvalue:.2g} (weight {c.weight:.2f})" for c in result.components]
    lines = [("components", ", ".join(tests))] * bool(tests)
    return lines + [("estimator", result.estimator)] * bool(result.estimator)


def figures(result: Any) -> list[tuple[str, str]]:
    is_least = result.pvalue <= smallest_possible_pvalue(result)
    floor = " (the smallest that this many shuffles can give)" if is_least else ""
    # It compares the dependence with the noise in y, so beside a slope no word should judge it.
    size = "" if result.slope else f", which is {sentences.effect_size(result.effect)}"
    return [
        *([("slope", sentences.in_words(result.slope))] if result.slope else []),
        ("p-value", f"{result.pvalue:.3g}{floor}"),
        ("effect", f"{result.effect:.3g} on a scale from 0 to 1{size}"),
        ("statistic", f"{result.statistic:.4g}"),
        *about_nodes(result),
        ("null", _null(result)),
        *about_method(result),
        *about_placebos(result),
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


def laid_out(
    opening: str,
    facts: Iterable[tuple[str, str]],
    warnings: Sequence[CodedWarning],
    table: Iterable[str] = (),
) -> str:
    """A grave warning stands right below the verdict that it puts in doubt."""
    cut = sum(each.grave for each in warnings)

    def named(pairs: Iterable[tuple[str, str]]) -> list[str]:
        return [line for name, value in pairs for line in wrapped(value, f"  {name:<10} ")]

    lines = [*wrapped(opening), *named(marked(warnings)[:cut]), *(f"  {row}" for row in table)]
    lines += named([*facts, *marked(warnings)[cut:]])
    return "\n".join(lines)


def summary(result: Any) -> str:
    return laid_out(sentences.about_test(result), figures(result), result.warnings)
