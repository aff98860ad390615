"""A result in words."""

import textwrap
from typing import Any


def question(x: Any, y: Any, given: Any, where: str | None) -> str:
    clauses = [f", given {', '.join(given)}" if given else "", f", where {where}" if where else ""]
    return f"Does {', '.join(y)} depend on {', '.join(x)}{''.join(clauses)}?"


def counts(dropped: dict[str, int]) -> str:
    return ", ".join(f"{reason.replace('_', ' ')}: {count:,}" for reason, count in dropped.items())


def least_pvalue(result: Any) -> float:
    return 1 / (1 + result.permutations) if result.permutations else 0.0


def figures(result: Any) -> list[tuple[str, str]]:
    shuffles = f", {result.permutations:,} shuffles" if result.permutations else ""
    floor = (
        " (the least that this many shuffles can show)"
        if result.pvalue <= least_pvalue(result)
        else ""
    )
    lines = [
        ("p-value", f"{result.pvalue:.3g}{floor}"),
        ("effect", f"{result.effect:.3g} (from 0 to 1)"),
        ("statistic", f"{result.statistic:.4g}"),
        ("nodes", f"{result.n:,} tested"),
        ("null", f"{result.null}{shuffles}, seed {result.seed}"),
    ]
    return lines + ([("left out", counts(result.dropped))] if result.dropped else [])


def summary(result: Any) -> str:
    lines = [question(result.x, result.y, result.given, result.where)]
    lines += [f"  {name:<10} {value}" for name, value in figures(result)]
    for warning in result.warnings:
        lines += textwrap.wrap(
            warning,
            96,
            initial_indent="  warning    ",
            subsequent_indent=" " * 13,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "\n".join(lines)
