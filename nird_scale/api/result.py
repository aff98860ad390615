"""The result of a test."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..inference.combine import Component
from ..inference.diagnostics.missing import Lack
from ..inference.placebos.trials import Placebo
from ..stats.corrections import CORRECTIONS
from ..stats.curves import Curve, Mixing, Quantity
from ..stats.estimates import Estimate
from ..views import markup, plots, segments, sentences, text
from ..warning import CodedWarning, coded, to_json


@dataclass(frozen=True, repr=False, kw_only=True)
class IndependenceResult:
    """The outcome of `independence_test`.

    Attributes:
        statistic: ‖UᵀHV / n‖², the estimate of trace(K_x H K_y H) / n².
        pvalue: Never 0 and never NaN.
        components: The tests behind `pvalue`, each with its `name`, its own `pvalue` and its
            `weight`. The weights add up to 1.
        effect: The strength of the dependence, from 0 to 1: the normalised HSIC after subtracting
            what chance alone gives. About 0.005 is small, 0.05 medium and 0.14 large.
        slope: The linear change in y for one unit of x (of the neighbours' mean, if x is
            relational), after `given`, and corrected for neighbours that lack x. It is None unless each of x and y is one number or one
            label of two levels, whose higher level counts as 1.
        estimator: How the slope and its standard error were computed; None without a slope.
        n: How many nodes were tested.
        dropped: How many nodes and input rows were left out, by reason.
        null: The null that was used; never "auto".
        permutations: How many shuffles were made; 0 for the network null.
        null_distribution: The statistic of each shuffle, or 999 draws from the network null,
            among which `statistic` has the rank that `pvalue` gives it.
        seed: Pass it as `rng` to get this result again.
        warnings: What to know before trusting the p-value. Each is a string with a stable
            `code`, and is `grave` if the data show that the answer is probably wrong.
        placebo: With `placebos`: their number of `trials`, the share that `rejected` at 0.05, and
            the share in which the interval of `slope` `covered` zero. Otherwise None.
        segments: With `by`, a result for each of its values. Their p-values are not corrected for
            their number, as those of the printed table are. The warnings are the whole test's.
        x, y, given, where, by, method: What was asked.
    """

    x: tuple[str, ...]
    y: tuple[str, ...]
    given: tuple[str, ...]
    where: str | None
    statistic: float
    pvalue: float
    effect: float
    slope: Estimate | None = None
    n: int
    dropped: dict[str, int] = field(hash=False)
    null: str
    permutations: int
    method: str
    seed: int
    warnings: tuple[CodedWarning, ...]
    null_distribution: np.ndarray = field(compare=False)
    placebo: Placebo | None = None
    components: tuple[Component, ...] = ()
    estimator: str | None = None
    by: str | None = None
    segments: dict[str, "IndependenceResult"] = field(default_factory=dict, hash=False)
    _curves: tuple[Curve | Mixing, ...] = field(default=(), compare=False)
    _quantities: tuple[Quantity, ...] = field(default=(Quantity(name=""),) * 2, compare=False)
    _effect_stderr: float = field(default=0.0, compare=False)
    _detectable: float | None = field(default=None, compare=False)
    _lack: Lack = field(default=Lack(), compare=False)

    def __post_init__(self) -> None:
        self.null_distribution.setflags(write=False)
        object.__setattr__(self, "warnings", coded(self.warnings))

    @property
    def _corrected(self) -> dict[str, float]:
        """The segments' p-values by Holm's method, the clearest first."""
        ranked = sorted(self.segments, key=lambda name: self.segments[name].pvalue)
        pvalues = np.array([self.segments[name].pvalue for name in ranked])
        return dict(zip(ranked, CORRECTIONS["holm"](pvalues).tolist())) if ranked else {}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: every field but `null_distribution`, and `warning_codes`."""
        fields = {k: v for k, v in vars(self).items() if k != "null_distribution" and k[0] != "_"}
        lists = {name: list(value) for name, value in fields.items() if isinstance(value, tuple)}
        return (
            fields
            | lists
            | to_json(self.warnings)
            | {
                "dropped": dict(self.dropped),
                "components": list(map(asdict, self.components)),
                "slope": self.slope and asdict(self.slope),
                "placebo": self.placebo and asdict(self.placebo),
                "segments": {name: part.to_dict() for name, part in self.segments.items()},
            }
        )

    def plot(self) -> Any:
        """A Matplotlib figure: y in bins of x (or which labels go together), the statistic against its null, and any segments.

        Needs the `plot` extra.
        """
        return plots.figure([*plots.result_panels(self), *segments.panels(self)])

    def __repr__(self) -> str:
        return "\n".join([text.summary(self), *segments.as_lines(self)])

    def _repr_html_(self) -> str:
        figures = markup.tag("div", markup.facts(text.figures(self)), segments.as_html(self))
        return str(markup.notebook(sentences.about_test(self), figures, self.warnings))
