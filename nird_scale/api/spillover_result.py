"""The result of an experiment's analysis."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..inference.combine import Component
from ..inference.diagnostics.missing import Lack
from ..inference.placebos.trials import Placebo
from ..stats.estimates import Estimate
from ..stats.launch import Response
from ..views import experiment_plots, experiment_sentences, experiment_text, markup, plots
from ..warning import CodedWarning, coded, to_json
from .curve import LaunchCurve


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, SpilloverResult | LaunchCurve):
        return value.to_dict()
    if isinstance(value, Component | Estimate | Placebo):
        return asdict(value)
    return list(map(_as_json, value)) if isinstance(value, tuple) else value


@dataclass(frozen=True, repr=False, kw_only=True)
class SpilloverResult:
    """The outcome of `spillover`. Each effect is an average over the tested nodes.

    Attributes:
        pvalue: For the hypothesis that no node's outcome depends on its neighbours' treatment.
        components: The tests behind it, each with its `name`, its own `pvalue` and its `weight`.
        estimator: How the effects and their standard errors were computed.
        naive: Treated minus control, with the interval that an ordinary A/B analysis reports.
        direct: The effect of a node's own treatment. It and `naive` are None if the measured nodes
            are of another kind than the treated ones.
        indirect: The effect of treating all of a node's neighbours rather than none. It is 0 for
            a node without neighbours.
        total: Their sum: the effect of treating everyone rather than no one. Like `indirect`, it
            assumes that the outcome is linear in the treated share of neighbours, and a grave
            warning says if it is not.
        lift: `total` over the mean with nobody treated. None unless that mean is clearly positive.
        curve: The same four effects without the assumption of a straight line, and `at(share)`. None,
            with a note, if the design cannot show a curve.
        detectable: The `indirect` effect that this experiment would find 80% of the time: its
            minimum detectable effect (MDE).
        segments: A result for each value of `by`. Their p-values are not corrected for their number.
        n: How many nodes were tested.
        counts: How many of them are in each arm, by its name.
        placebo: With `placebos`: their number of `trials`, the share that `rejected` at 0.05, and
            the share in which the interval of `total` `covered` zero, or that of `curve.total` in
            `curve_covered`. Otherwise None.
        dropped: How many nodes and input rows were left out, by reason.
        warnings: What to know before trusting the result, each with its `code` and `grave`.
        arms: The value of `treatment` that was taken for the control, then the other.
        permutations: How many assignments the focal test compared; 0 without `focal`.
        seed: Pass it as `rng` to get this result again.
        treatment, outcome, given, strata, clusters, where, by, via, direction, focal, rate, per,
            weighting, hops, unenrolled, saturation: What was asked.
    """

    treatment: str
    outcome: str
    given: tuple[str, ...]
    strata: str | None
    clusters: str | None
    where: str | None
    by: str | None
    via: str | None
    direction: str | None
    focal: str | None
    arms: tuple[str, str]
    pvalue: float
    naive: Estimate | None
    direct: Estimate | None
    indirect: Estimate
    total: Estimate
    detectable: float
    segments: dict[str, "SpilloverResult"] = field(hash=False)
    n: int
    dropped: dict[str, int] = field(hash=False)
    permutations: int
    seed: int
    warnings: tuple[CodedWarning, ...]
    lift: Estimate | None = None
    counts: dict[str, int] = field(default_factory=dict, hash=False)
    placebo: Placebo | None = None
    rate: float | None = None
    per: str | None = None
    weighting: str = "equal"
    components: tuple[Component, ...] = ()
    estimator: str | None = None
    curve: LaunchCurve | None = None
    hops: int = 1
    unenrolled: str = "outside"
    saturation: str | None = None
    _outside: float = field(default=0.0, compare=False)
    _unlinked: int = field(default=0, compare=False)
    _outcome_level: str | None = field(default=None, compare=False)
    _responses: tuple[Response, ...] = field(default=(), compare=False)
    _lack: Lack = field(default=Lack(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", coded(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: every field, and `warning_codes`."""
        fields = {name: _as_json(value) for name, value in vars(self).items() if name[0] != "_"}
        return fields | to_json(self.warnings)

    def plot(self) -> Any:
        """A Matplotlib figure: the fitted outcome against the treated share of neighbours in each
        arm, the effects, and any segments. Needs the `plot` extra."""
        return plots.figure(experiment_plots.panels(self))

    def __repr__(self) -> str:
        return experiment_text.summary(self)

    def _repr_html_(self) -> str:
        facts, warnings = experiment_text.tables(self), experiment_text.warnings(self)
        return str(markup.notebook(experiment_sentences.about_experiment(self), facts, warnings))
