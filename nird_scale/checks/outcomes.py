"""A check, which is a test with a rule, and its outcome."""

import numbers
from dataclasses import dataclass
from typing import Any

from ..api.result import IndependenceResult
from ..errors import InputError, quoted, require_choice
from ..query.options import Options
from ..views import text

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
