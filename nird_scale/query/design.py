"""The options of a comparison of designs, resolved against a graph before any heavy work."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from ..errors import InputError, quoted
from ..store.manifest import Column
from ..store.nodes import Layer
from ..store.steps import Step
from ..store.stored import StoredGraph
from .conditions import Expression, parse_condition
from .experiment import ExperimentOptions, ExperimentPlan, make_experiment_plan
from .options import Options, seed_of
from .plan import Resolver, one_column, one_step

_HIDDEN = (
    "__planned_{}__"  # the columns of an assignment, where they can replace none of the user's
)


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """As the user gave them."""

    outcome: str
    given: Any = None
    rate: float = 0.5
    clusters: Any = None
    where: str | None = None
    via: str | None = None
    direction: str | None = None
    rng: Any = 0

    @property
    def candidates(self) -> list[Any]:
        if self.clusters is None or isinstance(self.clusters, str | Real):
            return [self.clusters] * (self.clusters is not None)
        try:
            return list(dict.fromkeys(self.clusters))
        except TypeError:
            raise InputError(
                f"clusters must be a list of counts or of columns, not {quoted(self.clusters)}."
            ) from None

    def as_test(self) -> Options:
        """A test that uses the same columns."""
        named = [each for each in self.candidates if isinstance(each, str)]
        return Options([self.outcome, *named], [self.outcome], self.given, where=self.where)


@dataclass(frozen=True, kw_only=True)
class DesignQuery:
    options: DesignOptions
    outcome: str
    where: Expression | None
    step: Step
    counts: list[int] | None  # None for the usual ones
    columns: list[str]
    seed: int

    def analysis(
        self, stored: StoredGraph, drawn: dict[str, tuple[Column, Layer]]
    ) -> tuple[StoredGraph, ExperimentPlan]:
        """The graph with an assignment, and the plan of its analysis."""
        names, asked = {name: _HIDDEN.format(name) for name in drawn}, self.options
        stored = stored.with_layers({names[name]: each for name, each in drawn.items()})
        options = ExperimentOptions(
            treatment=names["treated"],
            outcome=asked.outcome,
            given=asked.given,
            strata=names.get("stratum"),
            clusters=names.get("cluster"),
            via=asked.via,
            direction=asked.direction,
            rng=self.seed,
        )
        return stored, make_experiment_plan(stored, options)


def make_design_query(stored: StoredGraph, options: DesignOptions) -> DesignQuery:
    if stored.manifest.target_nodes:
        raise InputError(
            "design plans experiments on one kind of node. For a marketplace, make clusters with "
            "with_clusters, assign them yourself, and try that with spillover and placebos."
        )
    if not (isinstance(options.rate, Real) and 0 < options.rate < 1):
        raise InputError(
            f"rate must be a share between 0 and 1, such as 0.5, not {quoted(options.rate)}."
        )
    resolver, counts, where = Resolver(stored, False), list[int](), options.where
    for each in options.candidates:
        if not isinstance(each, str | Integral):
            raise InputError(
                f"clusters takes whole numbers and names of columns, not {quoted(each)}."
            )
        counts += [] if isinstance(each, str) else [int(each)]
    named = (each for each in options.candidates if isinstance(each, str))
    query = DesignQuery(
        options=replace(options, rate=float(options.rate)),
        outcome=one_column(resolver, "outcome", options.outcome, False),
        where=None
        if where is None
        else parse_condition(where, stored.columns, lambda n: resolver.column(n, False)),
        step=one_step(stored, options.via, options.direction, "An experiment follows"),
        counts=None if options.clusters is None else sorted(counts),
        columns=[one_column(resolver, "clusters", name, False) for name in named],
        seed=seed_of(options.rng),
    )
    query.analysis(stored, {"treated": (Column("integer", "number", 0), stored.base)})
    return query
