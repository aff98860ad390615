"""The result of a test."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False, kw_only=True)
class IndependenceResult:
    """The outcome of `independence_test`.

    Attributes:
        statistic: ‖UᵀHV / n‖², the estimate of trace(K_x H K_y H) / n².
        pvalue: Never 0 and never NaN.
        effect: Normalised HSIC from 0 to 1, less its mean under the null. With a million nodes a
            tiny effect is significant.
        n: How many nodes were tested.
        dropped: How many nodes and input rows were left out, by reason.
        null: The null that was used; never "auto".
        permutations: How many shuffles were made; 0 for the network null.
        null_distribution: The statistic of each shuffle, or 999 draws from the network null.
        seed: Pass it as `rng` to get this result again.
        warnings: What to know before trusting the p-value.
        x, y, given, where, method: What was asked.
    """

    x: tuple[str, ...]
    y: tuple[str, ...]
    given: tuple[str, ...]
    where: str | None
    statistic: float
    pvalue: float
    effect: float
    n: int
    dropped: dict[str, int] = field(hash=False)
    null: str
    permutations: int
    method: str
    seed: int
    warnings: tuple[str, ...]
    null_distribution: np.ndarray = field(compare=False)

    def __post_init__(self) -> None:
        self.null_distribution.setflags(write=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: every field but `null_distribution`."""
        fields = {k: v for k, v in vars(self).items() if k != "null_distribution" and k[0] != "_"}
        lists = {name: list(value) for name, value in fields.items() if isinstance(value, tuple)}
        return fields | lists | {"dropped": dict(self.dropped)}

    def __repr__(self) -> str:
        lines = [question(self), *(f"  {name:<10} {value}" for name, value in figures(self))]
        for warning in self.warnings:
            lines += textwrap.wrap(
                warning,
                96,
                initial_indent="  warning    ",
                subsequent_indent=" " * 13,
                break_long_words=False,
                break_on_hyphens=False,
            )
        return "\n".join(lines)


def question(result: IndependenceResult) -> str:
    given = f", given {', '.join(result.given)}" if result.given else ""
    where = f", where {result.where}" if result.where else ""
    return f"Does {', '.join(result.y)} depend on {', '.join(result.x)}{given}{where}?"


def counts(dropped: dict[str, int]) -> str:
    return ", ".join(f"{reason.replace('_', ' ')}: {count:,}" for reason, count in dropped.items())


def figures(result: IndependenceResult) -> list[tuple[str, str]]:
    """The result as named lines of text."""
    shuffles = f", {result.permutations:,} shuffles" if result.permutations else ""
    at_floor = result.permutations and result.pvalue <= 1 / (1 + result.permutations)
    floor = " (the least that this many shuffles can show)" if at_floor else ""
    lines = [
        ("p-value", f"{result.pvalue:.3g}{floor}"),
        ("effect", f"{result.effect:.3g} (from 0 to 1)"),
        ("statistic", f"{result.statistic:.4g}"),
        ("nodes", f"{result.n:,} tested"),
        ("null", f"{result.null}{shuffles}, seed {result.seed}"),
    ]
    return lines + ([("left out", counts(result.dropped))] if result.dropped else [])
