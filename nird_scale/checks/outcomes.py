"""A check, which is a test with a rule, and its outcome."""

from dataclasses import dataclass, field

from ..api.result import IndependenceResult
from ..api.spillover_result import SpilloverResult
from ..query.experiment import ExperimentOptions
from ..query.options import Options
from ..query.variables import as_argument
from ..stats.estimates import Estimate
from ..views import text
from .rules import Rule

STATUSES = ("error", "failed", "warned", "passed", "reported")  # the gravest first


@dataclass(frozen=True)
class Check:
    name: str
    options: Options | ExperimentOptions
    rule: Rule = field(default_factory=Rule)
    screen: str | None = None  # the screen that it is a pair of
    optional: bool = False  # nobody asked for this very pair, so it is no fault if it cannot run

    @property
    def asked(self) -> Options:
        """Its variables, with an experiment worded as a test."""
        if isinstance(options := self.options, Options):
            return options
        x = f"neighbors({as_argument(options.treatment)})"
        return Options([x], [options.outcome], options.given, options.where)

    @property
    def question(self) -> str:
        return text.question(self.asked.x, self.asked.y, self.asked.given, self.asked.where)


@dataclass(frozen=True, eq=False)
class Outcome:
    check: Check
    result: IndependenceResult | SpilloverResult | None = None
    error: str | None = None
    broke: bool = False  # the error was not the input's fault
    adjusted_pvalue: float | None = None

    @property
    def size(self) -> Estimate | None:
        """What a margin is compared with."""
        if isinstance(self.result, SpilloverResult):
            return self.result.indirect
        return self.result.slope if self.result else None

    @property
    def significant(self) -> bool:
        return self.adjusted_pvalue is not None and self.adjusted_pvalue <= self.check.rule.alpha

    @property
    def dependent(self) -> bool | None:
        if self.error or self.result is None or self.adjusted_pvalue is None:
            return None
        return self.significant and getattr(self.result, "effect", 1) >= self.check.rule.min_effect

    @property
    def as_expected(self) -> bool:
        rule = self.check.rule
        standing = rule.standing(self.size)
        if rule.expect == "independent":
            return standing == "inside" if standing else not self.dependent
        return rule.expect is None or (bool(self.dependent) and standing in (None, "beyond"))

    @property
    def status(self) -> str:
        rule, result = self.check.rule, self.result
        if result is None or self.dependent is None:
            return "reported" if self.check.optional and not self.broke else "error"
        unsound = rule.too_few(result.n) or rule.too_much_missing(result._lack.share)
        if unsound or not self.as_expected:
            return "failed" if rule.severity == "error" else "warned"
        return "passed" if rule.gates else "reported"
