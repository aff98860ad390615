"""What a check demands of its result."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, quoted, require_choice, require_count
from ..query.variables import as_list
from ..stats.estimates import Estimate
from ..warning import GRAVE, NOTES, CodedWarning

EXPECTATIONS = ("independent", "dependent")
SEVERITIES = ("error", "warn")


def _require(option: str, value: object, wanted: str, low: float, high: float) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):  # type: ignore[operator]
        raise InputError(f"{option} must be {wanted}, not {quoted(value)}.")


@dataclass(frozen=True, kw_only=True)
class Rule:
    expect: str | None = None
    alpha: float = 0.05
    min_effect: float = 0.0
    margin: float | None = None
    min_nodes: int | None = None
    max_missing: float | None = None
    severity: str = "error"
    fail_on: Any = ()  # codes, or "grave"; it becomes a tuple
    max_change: float | None = None

    def __post_init__(self) -> None:
        tiny, almost_one, huge = math.ulp(0), math.nextafter(1, 0), math.nextafter(math.inf, 0)
        if self.expect is not None:
            require_choice("expect", self.expect, EXPECTATIONS)
        require_choice("severity", self.severity, SEVERITIES)
        _require("alpha", self.alpha, "a number between 0 and 1", tiny, almost_one)
        _require("min_effect", self.min_effect, "a number between 0 and 1", 0, almost_one)
        if self.margin is not None:
            _require("margin", self.margin, "a positive number in the outcome's units", tiny, huge)
        if self.min_nodes is not None:
            require_count("min_nodes", self.min_nodes, 0, 2**63 - 1)
        if self.max_missing is not None:
            _require("max_missing", self.max_missing, "a share from 0 to 1, such as 0.05", 0, 1)
        if self.max_change is not None:
            _require("max_change", self.max_change, "a positive share, such as 0.2", tiny, huge)
        codes = as_list(self.fail_on)
        for code in codes:
            require_choice("fail_on", code, ["grave", *sorted(GRAVE | NOTES)])
        object.__setattr__(self, "fail_on", tuple(codes))

    @property
    def gates(self) -> bool:
        """Whether a check under this rule can fail."""
        limits = self.expect, self.min_nodes, self.max_missing, self.max_change
        return bool(self.fail_on) or any(each is not None for each in limits)

    def forbids(self, warning: CodedWarning) -> bool:
        return warning.code in self.fail_on or (warning.grave and "grave" in self.fail_on)

    def too_few(self, nodes: int) -> bool:
        return self.min_nodes is not None and nodes < self.min_nodes

    def too_much_missing(self, share: float) -> bool:
        return self.max_missing is not None and share > self.max_missing

    def standing(self, size: Estimate | None) -> str | None:
        """Where an interval lies: "inside" the margin, "beyond" it, or "across" its edge."""
        if self.margin is None or size is None:
            return None
        if -self.margin <= size.low and size.high <= self.margin:
            return "inside"
        return "beyond" if size.low > self.margin or size.high < -self.margin else "across"
