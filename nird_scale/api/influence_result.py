"""The result of an analysis over time."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from ..forks import require_polars
from ..inference.combine import Component
from ..inference.diagnostics.missing import Lack
from ..stats.estimates import Estimate
from ..views import influence, markup, plots
from ..warning import CodedWarning, to_json

if TYPE_CHECKING:
    import polars as pl

_ENDS = {"": "value", "_stderr": "stderr", "_low": "low", "_high": "high"}


@dataclass(frozen=True, repr=False, kw_only=True)
class InfluenceResult:
    """The outcome of `influence`.

    Attributes:
        verdict: "no_dependence"; "consistent" with influence, which is never a proof of it; or
            "shared_causes", if those cannot be ruled out. The last comes with a grave warning.
        pvalue: Of the kernel test, pooled over the periods.
        slope: The change in y for one unit of the neighbours' mean x, `lag` periods earlier. For an
            event, the added chance in a period if all neighbours had it then.
        same_period: The placebo: that slope for the neighbours' x of the same period, given their
            earlier x. Influence that takes a period leaves it at zero. It is None if x never changes.
        usual: The mean of y over the tested nodes and periods; for an event, its usual chance.
        effect: The strength of the dependence, from 0 to 1, as in `independence_test`.
        n: How many nodes were tested in some period.
        dropped: How many nodes and input rows were left out, by reason.
        components, estimator, seed, warnings: As in the result of `independence_test`.
        x, y, given, where, period, lag: What was asked.
    """

    x: str
    y: str
    given: tuple[str, ...]
    where: str | None
    period: str
    lag: int
    verdict: str
    pvalue: float
    slope: Estimate
    same_period: Estimate | None
    usual: float
    effect: float
    n: int
    dropped: dict[str, int] = field(hash=False)
    seed: int
    components: tuple[Component, ...]
    estimator: str
    warnings: tuple[CodedWarning, ...]
    _rows: tuple[influence.PeriodFigures, ...]
    _words: influence.Vocabulary = field(compare=False)
    _lack: Lack = field(compare=False)

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"period": row.start, "nodes": row.nodes, "mean": row.mean}
            | {
                name + suffix: getattr(getattr(row, name), key, None)
                for name in ("slope", "same_period")
                for suffix, key in _ENDS.items()
            }
            for row in self._rows
        ]

    @property
    def periods(self) -> "pl.DataFrame":
        """A row for each tested period: its first day or its number, its `nodes`, their `mean` y,
        and its own `slope` and `same_period`, each with a standard error and an interval."""
        import polars as pl

        require_polars()
        records = self._records()
        return pl.DataFrame(
            records, schema_overrides=dict.fromkeys(list(records[0])[2:], pl.Float64)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: every field, `periods` and `warning_codes`."""
        fields = {name: value for name, value in asdict(self).items() if name[0] != "_"}
        periods = [
            row if isinstance(row["period"], int) else row | {"period": str(row["period"])}
            for row in self._records()
        ]
        lists = {name: list(fields[name]) for name in ("given", "components")}
        return fields | lists | {"periods": periods} | to_json(self.warnings)

    def plot(self) -> Any:
        """A Matplotlib figure: each period's slope beside the placebo's. Needs the `plot` extra."""
        return plots.figure(influence.panels(self))

    def __repr__(self) -> str:
        return influence.summary(self)

    def _repr_html_(self) -> str:
        figures = markup.facts(influence.figures(self))
        return str(markup.notebook(influence.headline(self), figures, self.warnings))
