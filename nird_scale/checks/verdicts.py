"""From results to verdicts: the level, the least effect and the correction for many tests."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..api.graph import Stored
from ..api.independence import run
from ..api.result import IndependenceResult
from ..errors import InputError, quoted, require_choice
from ..files import redact
from ..inference.workspace import Workspace
from ..query.plan import Options, make_plan
from ..runtime.runner import ExecutionOptions, start
from ..views import text

CORRECTIONS = {"holm": "holm", "bh": "fdr_bh", "none": None}  # ours -> statsmodels'
EXPECTATIONS = ("independent", "dependent")


@dataclass(frozen=True)
class Check:
    name: str
    options: Options
    expect: str | None = None
    alpha: float = 0.05
    min_effect: float = 0.0
    screen: str | None = None  # the screen that it is a pair of

    def __post_init__(self) -> None:
        if self.expect is not None:
            require_choice("expect", self.expect, EXPECTATIONS)
        for option, value in (("alpha", self.alpha), ("min_effect", self.min_effect)):
            number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (number and 0 <= value < 1) or self.alpha == 0:
                raise InputError(f"{option} must be a number between 0 and 1, not {quoted(value)}.")

    @property
    def question(self) -> str:
        return text.question(self.options.x, self.options.y, self.options.given, self.options.where)


@dataclass(frozen=True)
class Outcome:
    check: Check
    result: IndependenceResult | None = None
    error: str | None = None
    broke: bool = False  # the error was not the input's fault
    adjusted_pvalue: float | None = None

    @property
    def dependent(self) -> bool | None:
        if self.error or self.result is None or self.adjusted_pvalue is None:
            return None
        return (
            self.adjusted_pvalue <= self.check.alpha and self.result.effect >= self.check.min_effect
        )

    @property
    def status(self) -> str:
        if self.dependent is None:
            return "error"
        if self.check.expect is None:
            return "reported"
        return "passed" if self.dependent == (self.check.expect == "dependent") else "failed"

    @property
    def finding(self) -> str:
        """One or two plain sentences."""
        check, result, pvalue = self.check, self.result, self.adjusted_pvalue
        if self.error or result is None or pvalue is None:
            return f"The test could not run. {self.error}"
        p = f"{'p' if pvalue == result.pvalue else 'corrected p'} = {pvalue:.2g}"
        pair = f"{', '.join(result.y)} depends on {', '.join(result.x)}"
        pair += f", given {', '.join(result.given)}" if result.given else ""
        if self.dependent:
            return f"There is evidence that {pair} ({p}, effect {result.effect:.2g})."
        if pvalue <= check.alpha:
            return (
                f"There is evidence that {pair} ({p}), but the effect of {result.effect:.2g} is "
                f"below the {check.min_effect:g} that matters."
            )
        return f"There is no evidence at level {check.alpha:g} that {pair} ({p})."

    def to_dict(self) -> dict[str, Any]:
        check = self.check
        asked = {name: getattr(check.options, name) for name in ("x", "y", "given", "where")}
        verdict = {
            name: getattr(self, name)
            for name in ("status", "dependent", "adjusted_pvalue", "error")
        }
        rule = {name: getattr(check, name) for name in ("expect", "alpha", "min_effect", "screen")}
        return (
            {"name": check.name}
            | verdict
            | rule
            | asked
            | (self.result.to_dict() if self.result else {})
        )


def failure(check: Check, error: Exception) -> Outcome:
    if isinstance(error, InputError):
        return Outcome(check, error=str(error))
    return Outcome(
        check, error=redact(f"The run broke: {type(error).__name__}: {error}"), broke=True
    )


def evaluate(stored: Stored, checks: Sequence[Check], execution: ExecutionOptions) -> list[Outcome]:
    """Run tests in one workspace, so that they share features and products. None stops the rest."""
    outcomes = []
    with start(stored.execution.overridden(execution)) as runner:
        work = Workspace(runner, stored)
        for check in checks:
            try:
                plan = make_plan(stored, check.options)
                outcomes.append(
                    Outcome(check, run(work, plan, check.options, with_curves=check.screen is None))
                )
            except Exception as error:
                outcomes.append(failure(check, error))
    return outcomes


def _with_adjusted_pvalue(outcome: Outcome, adjusted: float) -> Outcome:
    result, alpha = outcome.result, outcome.check.alpha
    if result is None:
        return outcome
    least = text.least_pvalue(result)
    if least > alpha or (result.pvalue <= least and adjusted > alpha):
        error = (
            f"{result.permutations:,} permutations are too few to show a dependence at level "
            f"{alpha:g}, with any correction for several tests. Raise permutations."
        )
        return replace(outcome, adjusted_pvalue=adjusted, error=error)
    return replace(outcome, adjusted_pvalue=adjusted)


def corrected(outcomes: Sequence[Outcome], correction: str) -> list[Outcome]:
    """Each screen is a family of its own, so that it cannot blunt a gate; the single tests are
    one more. A test that could not run counts in its family, with p = 1."""
    pvalues = np.array([outcome.result.pvalue if outcome.result else 1.0 for outcome in outcomes])
    for screen in {outcome.check.screen for outcome in outcomes}:
        family = [i for i, outcome in enumerate(outcomes) if outcome.check.screen == screen]
        if CORRECTIONS[correction] and len(family) > 1:
            from statsmodels.stats.multitest import multipletests

            pvalues[family] = multipletests(pvalues[family], method=CORRECTIONS[correction])[1]
    return [
        _with_adjusted_pvalue(outcome, float(adjusted))
        for outcome, adjusted in zip(outcomes, pvalues)
    ]


def as_table(outcomes: Sequence[Outcome]) -> Any:
    """A Polars frame with a row for each test."""
    import polars as pl

    strings = pl.List(pl.String)
    schema: dict[str, Any] = {
        "name": pl.String,
        "status": pl.String,
        "x": pl.String,
        "y": pl.String,
        "given": strings,
        "where": pl.String,
        "pvalue": pl.Float64,
        "adjusted_pvalue": pl.Float64,
        "effect": pl.Float64,
        "dependent": pl.Boolean,
        "statistic": pl.Float64,
        "n": pl.Int64,
        "null": pl.String,
        "permutations": pl.Int64,
        "seed": pl.UInt64,
        "expect": pl.String,
        "alpha": pl.Float64,
        "min_effect": pl.Float64,
        "screen": pl.String,
        "warnings": strings,
        "error": pl.String,
    }
    rows = [
        row | {side: ", ".join(row[side]) for side in "xy"}
        for row in map(Outcome.to_dict, outcomes)
    ]
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in schema}, schema)
