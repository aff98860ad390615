"""The options of an experiment's analysis, resolved against a graph before any heavy work."""

import contextlib
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from ..errors import InputError, quoted, require_choice, require_count
from ..store.steps import Step
from ..store.stored import StoredGraph
from .conditions import Expression, parse_condition
from .options import Kernel, Options, check_options
from .plan import Completed, Plan, Resolver, Term, one_column, one_step
from .variables import as_list

AUTO = "auto"
WEIGHTINGS = ("equal", "precision")
UNENROLLED = ("outside", "control")
MOST_HOPS = 3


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
    hops: int = 1
    unenrolled: str = "outside"
    saturation: str | None = None

    def as_test(self) -> Options:
        """A test that uses the same columns."""
        named = self.strata, self.clusters, self.saturation, self.by
        design = [name for name in named if name is not None]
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
    hops: int
    counts_unenrolled: bool  # as untreated neighbours
    saturation: str | None
    is_two_sided: bool  # one kind of node is treated, and the other is measured
    with_curves: bool = True  # for the picture

    @property
    def of_design(self) -> tuple[str | None, ...]:
        """The columns that say how a node was randomised."""
        return self.strata, self.clusters, self.saturation


def check_experiment(options: ExperimentOptions) -> Kernel:
    """What can be checked without a graph."""
    if options.direction is not None:
        require_choice("direction", options.direction, ["out", "in", "both"])
    require_choice("weighting", options.weighting, WEIGHTINGS)
    require_choice("unenrolled", options.unenrolled, UNENROLLED)
    require_count("hops", options.hops, 1, MOST_HOPS)
    if options.saturation is not None and options.clusters is None:
        raise InputError("saturation is each cluster's rate, so it needs clusters (--clusters).")
    if options.saturation is not None and options.rate is not None:
        raise InputError("Leave out rate. The split is checked against the rates in saturation.")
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


def _measures_targets(stored: StoredGraph, options: ExperimentOptions) -> bool:
    """Whether the outcome belongs to the second kind of node. The treatment belongs to the other."""
    if not stored.manifest.target_nodes:
        return False
    resolver, kinds = Resolver(stored, False), {"treatment": set[bool](), "outcome": set[bool]()}
    for option, found in kinds.items():
        for kind in (False, True):
            with contextlib.suppress(InputError):
                one_column(resolver, option, getattr(options, option), kind)
                found.add(kind)
        if not found:
            one_column(resolver, option, getattr(options, option), False)
    for kind in (False, True):
        if kind in kinds["outcome"] and (not kind) in kinds["treatment"]:
            return kind
    raise InputError(
        f"{quoted(options.treatment)} and {quoted(options.outcome)} belong to the same kind of node, "
        "and spillover follows one step, which leads to the other kind. Give the pairs of nodes that "
        "can affect each other as an edge table of their own."
    )


def make_experiment_plan(stored: StoredGraph, options: ExperimentOptions) -> ExperimentPlan:
    kernel, is_two_sided = check_experiment(options), bool(stored.manifest.target_nodes)
    resolver = Resolver(stored, measured := _measures_targets(stored, options))
    step = one_step(stored, options.via, options.direction, "spillover follows", measured)
    if is_two_sided and options.hops == 2:
        raise InputError(
            "With two kinds of node, two steps lead back to the kind that is not treated. Set hops=3."
        )
    treatment = one_column(resolver, "treatment", options.treatment, measured != is_two_sided)
    outcome = one_column(resolver, "outcome", options.outcome, measured)

    def named(option: str, of_targets: bool) -> str | None:
        name = getattr(options, option)
        return None if name is None else one_column(resolver, option, name, of_targets)

    by, per = named("by", measured), named("per", measured)
    strata, clusters, saturation = (
        named(option, measured != is_two_sided) for option in ("strata", "clusters", "saturation")
    )
    if saturation and stored.columns[saturation].kind != "number":
        raise InputError(
            f"saturation={quoted(saturation)} must be a column of numbers from 0 to 1, but holds "
            "labels. Derive each cluster's planned treated share from it."
        )
    where, focal = (
        text
        if text is None or (option, text) == ("focal", AUTO)
        else parse_condition(text, stored.columns, lambda n: resolver.column(n, measured), option)
        for option, text in (("where", options.where), ("focal", options.focal))
    )
    assert not isinstance(where, str)
    given = resolver.terms(as_list(options.given))
    used: dict[str, set[Any]] = {
        "given": {field for term in given for field in term.fields},
        "by": {by},
    }
    used |= {"strata": {strata}, "clusters": {clusters}, "saturation": {saturation}}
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
        of_targets=measured,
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
        step=step,
        strata=strata,
        clusters=clusters,
        by=by,
        focal=focal,
        control=options.control,
        treated=options.treated,
        rate=options.rate,
        per=per,
        by_precision=options.weighting == "precision",
        hops=int(options.hops),
        counts_unenrolled=options.unenrolled == "control",
        saturation=saturation,
        is_two_sided=is_two_sided,
    )
