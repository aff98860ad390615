"""The options of an experiment's analysis, resolved against a graph before any heavy work."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from ..errors import InputError, quoted, require_choice
from ..store.steps import Step
from ..store.stored import StoredGraph
from .conditions import Expression, parse_condition
from .options import Kernel, Options, check_options
from .plan import Completed, Plan, Resolver, Term
from .variables import Variable, as_list, parse

AUTO = "auto"
WEIGHTINGS = ("equal", "precision")


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions:
    """As the user gave them."""

    treatment: str
    outcome: str
    given: Any = None
    strata: str | None = None
    clusters: str | None = None
    where: str | None = None
    by: str | None = None
    via: str | None = None
    direction: str | None = None
    focal: str | None = None
    permutations: int = 999
    rng: Any = 0
    control: Any = None
    treated: Any = None
    rate: float | None = None
    per: str | None = None
    weighting: str = "equal"
    placebos: int = 0

    def as_test(self) -> Options:
        """A test that uses the same columns."""
        design = [name for name in (self.strata, self.clusters, self.by) if name is not None]
        conditions = [text for text in (self.where, self.focal) if text not in (None, AUTO)]
        return Options(
            [self.treatment, *design],
            [self.outcome, *([] if self.per is None else [self.per])],
            self.given,
            where=" AND ".join(f"({text}\n)" for text in conditions) or None,
            permutations=self.permutations,
            rng=self.rng,
            placebos=self.placebos,
        )


@dataclass(frozen=True, kw_only=True)
class ExperimentPlan:
    test: Plan  # its y has the outcome and any divisor; it has no x
    treatment: str
    outcome: str
    step: Step
    strata: str | None
    clusters: str | None
    by: str | None
    focal: Expression | str | None  # a condition, or AUTO
    control: Any
    treated: Any
    rate: float | None
    per: str | None
    by_precision: bool
    with_curves: bool = True  # for the picture


def _column(resolver: Resolver, option: str, name: Any) -> str:
    if not isinstance(name, str) or parse(name, resolver.stored.columns).form != "own":
        raise InputError(
            f"{option} must name one column of the node table, not {quoted(name)}. To compute or "
            "combine columns, use with_columns (--derive)."
        )
    if resolver.stored.columns[name := resolver.column(name, False)].length:
        raise InputError(f"{option} cannot be {quoted(name)}, which is a vector. Only given can.")
    return name


def check_experiment(options: ExperimentOptions) -> Kernel:
    """What can be checked without a graph."""
    if options.direction is not None:
        require_choice("direction", options.direction, ["out", "in", "both"])
    require_choice("weighting", options.weighting, WEIGHTINGS)
    if not (options.rate is None or (isinstance(options.rate, Real) and 0 < options.rate < 1)):
        raise InputError(
            f"rate must be a share between 0 and 1, such as 0.5, not {quoted(options.rate)}."
        )
    return check_options(options.as_test())


def _with_all_nodes(stored: StoredGraph, term: Term) -> list[Term]:
    """A node that lacks a covariate is still in the experiment, so the gap becomes a covariate."""
    name = term.fields[0]
    if term.path or not isinstance(name, str) or not stored.columns[name].missing:
        return [term]
    marks = Term((Completed(name, gaps=True),), text=f"whether {term.text} is missing")
    return [replace(term, fields=(Completed(name),))] + [marks] * (
        stored.columns[name].kind != "label"
    )


def make_experiment_plan(stored: StoredGraph, options: ExperimentOptions) -> ExperimentPlan:
    kernel, resolver = check_experiment(options), Resolver(stored, of_targets=False)
    path = resolver.path(Variable("neighbors", via=options.via, direction=options.direction), False)
    if len(path) > 1 or stored.manifest.target_nodes:
        raise InputError(
            "spillover follows one step between nodes of one kind. Give the pairs of nodes that "
            "can affect each other as an edge table of their own."
        )
    treatment, outcome = (
        _column(resolver, option, getattr(options, option)) for option in ("treatment", "outcome")
    )
    strata, clusters, by, per = (
        None if (name := getattr(options, option)) is None else _column(resolver, option, name)
        for option in ("strata", "clusters", "by", "per")
    )
    where, focal = (
        text
        if text is None or (option, text) == ("focal", AUTO)
        else parse_condition(text, stored.columns, lambda n: resolver.column(n, False), option)
        for option, text in (("where", options.where), ("focal", options.focal))
    )
    assert not isinstance(where, str)
    given = resolver.terms(as_list(options.given))
    used: dict[str, set[Any]] = {
        "given": {field for term in given for field in term.fields},
        "by": {by},
    }
    used |= {"strata": {strata}, "clusters": {clusters}}
    for option, condition in (("where", where), ("focal", focal)):
        used[option] = (
            {n for _, n in condition.columns} if isinstance(condition, Expression) else set()
        )
    if treatment == outcome:
        raise InputError(f"{quoted(outcome)} is both the treatment and the outcome.")
    if per is not None and (per in (treatment, outcome) or stored.columns[per].type == "text"):
        raise InputError(
            f"per={quoted(per)} must be a column of numbers, other than the treatment and the outcome."
        )
    outcomes = {outcome: options.outcome} | ({per: str(options.per)} if per else {})
    for option, names in used.items():
        # Choosing nodes by their outcome is the user's to judge, as in leaving out faulty values.
        for name in names & {treatment, *(() if option == "where" else outcomes)}:
            raise InputError(
                f"{option} uses {quoted(name)}, but it may only use what was known before the "
                "experiment. A node's own treatment is always accounted for."
            )
    test = Plan(
        x=(),
        y=tuple(Term((name,), text=text) for name, text in outcomes.items()),
        given=tuple(each for term in given for each in _with_all_nodes(stored, term)),
        of_targets=False,
        where=where,
        null="design",
        permutations=int(options.permutations),
        kernel=kernel,
        placebos=int(options.placebos),
    )
    return ExperimentPlan(
        test=test,
        treatment=treatment,
        outcome=outcome,
        step=path[0],
        strata=strata,
        clusters=clusters,
        by=by,
        focal=focal,
        control=options.control,
        treated=options.treated,
        rate=options.rate,
        per=per,
        by_precision=options.weighting == "precision",
    )
