"""A check, which is a test with a rule, and its outcome."""

from dataclasses import dataclass, field

from ..api.influence_result import InfluenceResult
from ..api.result import IndependenceResult
from ..api.spillover_result import SpilloverResult
from ..query.experiment import ExperimentOptions
from ..query.influence import InfluenceOptions
from ..query.options import Options
from ..query.variables import as_argument
from ..stats.estimates import Estimate
from ..views import experiment_sentences, experiment_text, sentences, text
from ..warning import EXPLANATIONS, CodedWarning
from .changes import Change, Past
from .rules import Rule

STATUSES = ("error", "failed", "warned", "passed", "reported")  # the gravest first
AnyOptions = Options | ExperimentOptions | InfluenceOptions


@dataclass(frozen=True)
class Check:
    name: str
    options: AnyOptions
    rule: Rule = field(default_factory=Rule)
    screen: str | None = None  # the screen that it is a pair of
    given_own: bool = False  # each pair of this screen is also given the own values behind its x
    optional: bool = False  # nobody asked for this very pair, so it is no fault if it cannot run

    @property
    def kind(self) -> str:
        kinds = {Options: "test", ExperimentOptions: "spillover", InfluenceOptions: "influence"}
        return "screen" if self.screen else kinds[type(self.options)]

    @property
    def asked(self) -> Options:
        """Its variables, with any other kind of check worded as a test."""
        if isinstance(options := self.options, Options):
            return options
        if isinstance(options, InfluenceOptions):
            x, y = options.x or options.y, options.y
        else:
            x, y = options.treatment, options.outcome
        return Options([f"neighbors({as_argument(x)})"], [y], options.given, options.where)

    @property
    def question(self) -> str:
        asked = self.asked
        x = [f"earlier {asked.x[0]}"] if self.kind == "influence" else asked.x
        return text.question(x, asked.y, asked.given, asked.where)


@dataclass(frozen=True, eq=False)
class Outcome:
    check: Check
    result: IndependenceResult | SpilloverResult | InfluenceResult | None = None
    error: str | None = None
    broke: bool = False  # the error was not the input's fault
    adjusted_pvalue: float | None = None
    past: Past | None = None  # if there is a history

    @property
    def size(self) -> Estimate | None:
        """What a margin is compared with."""
        if isinstance(self.result, SpilloverResult):
            return (experiment_sentences.bent_curve(self.result) or self.result).indirect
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
    def warnings(self) -> list[CodedWarning]:
        if (result := self.result) is None:
            return []
        is_trial = isinstance(result, SpilloverResult)
        own = experiment_text.warnings(result) if is_trial else result.warnings
        if self.check.screen and not self.significant:  # though the pair alone may have rejected
            own = [each for each in own if each.code not in EXPLANATIONS]
        return [*_about_pass(self), *own, *(self.past.warnings if self.past else ())]

    @property
    def forbidden(self) -> list[CodedWarning]:
        return list(filter(self.check.rule.forbids, self.warnings))

    @property
    def changes(self) -> list[Change]:
        """Those that `max_change` does not allow."""
        most = self.check.rule.max_change
        return self.past.changes(most) if self.past and most is not None else []

    @property
    def status(self) -> str:
        rule, result = self.check.rule, self.result
        if result is None or self.dependent is None:
            return "reported" if self.check.optional and not self.broke else "error"
        unsound = rule.too_few(result.n) or rule.too_much_missing(result._lack.share)
        if unsound or not self.as_expected or self.forbidden or self.changes:
            return "failed" if rule.severity == "error" else "warned"
        return "passed" if rule.gates else "reported"


def _about_pass(outcome: Outcome) -> list[CodedWarning]:
    """A pass in spite of a dependence, on grounds that may not be what the user meant."""
    rule, size = outcome.check.rule, outcome.size
    if not (size and rule.expect == "independent" and outcome.as_expected and outcome.significant):
        return []
    if rule.margin is None:
        return [
            CodedWarning(
                "passed_by_min_effect",
                "This passes only because of min_effect, which measures an effect against the noise, "
                f"so an effect that matters can fall below it. The slope is {sentences.in_words(size)}. "
                "To gate on its size in the outcome's units, set margin in place of min_effect.",
            )
        ]
    if sentences.excludes_zero(size):
        return []
    return [
        CodedWarning(
            "passed_by_margin",
            "There is a dependence that a straight line does not show, and the margin bounds only the "
            "straight line. Look at the picture in the report.",
        )
    ]
