"""The analysis of a randomised experiment that users call."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..experiments.analysis import ExperimentFindings, run_experiment, with_repeats
from ..inference.jobs import Analysis, Job, Jobs
from ..inference.workspace import Workspace
from ..options import from_arguments
from ..query.experiment import ExperimentOptions, ExperimentPlan, make_experiment_plan
from ..query.variables import as_list
from ..runtime.options import ExecutionOptions, PathLike
from ..stats.estimates import DETECTABLE
from ..store.stored import StoredGraph
from ..views.doubts import worded
from .curve import LaunchCurve
from .graph import Graph, stored_of
from .spillover_result import SpilloverResult

_REPORTED_OTHERWISE = ("given", "permutations", "rng", "control", "treated", "placebos")
_log = logging.getLogger(__name__)


def _result(
    found: ExperimentFindings, options: ExperimentOptions, seed: int, dropped: dict[str, int]
) -> SpilloverResult:
    def segment(name: str, part: ExperimentFindings) -> SpilloverResult:
        condition = f"{options.by} = {name!r}"
        where = f"({options.where}) AND {condition}" if options.where else condition
        return _result(part, replace(options, where=where, by=None), seed, dropped)

    asked = {k: v for k, v in vars(options).items() if k not in _REPORTED_OTHERWISE}
    (control, treated), effects, surface = found.counts, found.estimates.each, found.surface
    return SpilloverResult(
        **asked,
        given=tuple(as_list(options.given)),
        arms=(control, treated),
        counts=found.counts,
        pvalue=found.pvalue,
        naive=found.naive,
        direct=None if found.naive is None else effects["direct"],
        indirect=effects["indirect"],
        total=effects["total"],
        lift=found.estimates.lift,
        curve=LaunchCurve.of(surface, found.estimates.of_other_arms) if surface else None,
        detectable=DETECTABLE * effects["indirect"].stderr,
        placebo=found.placebo,
        segments={name: segment(name, part) for name, part in found.segments.items()},
        n=found.n,
        dropped=found.dropped | dropped,
        permutations=found.permutations,
        seed=seed,
        warnings=worded(found.doubts),
        components=found.components,
        estimator=found.estimates.estimator,
        _unlinked=found.unlinked,
        _outside=found.outside,
        _outcome_level=found.outcome_level,
        _responses=found.responses,
        _lack=found.lack,
    )


def _run(plan: ExperimentPlan, work: Workspace) -> ExperimentFindings:
    _log.info("Measuring the spillover of %r on %r.", plan.treatment, plan.outcome)
    return run_experiment(plan, work)


def _finish(
    plan: ExperimentPlan, options: ExperimentOptions, jobs: Jobs, found: ExperimentFindings
) -> SpilloverResult:
    _log.info("The p-value is %.3g, on %s nodes.", found.pvalue, f"{found.n:,}")
    found = with_repeats(jobs, plan, found)
    result = _result(found, options, plan.test.kernel.seed, jobs.stored.dropped)
    return replace(result, warnings=(*result.warnings, *jobs.stored.warnings))


def analysis_of(
    stored: StoredGraph, options: ExperimentOptions, *, with_curves: bool = True
) -> Analysis[SpilloverResult]:
    plan = replace(make_experiment_plan(stored, options), with_curves=with_curves)
    job = Job(partial(_run, plan))
    return Analysis(job, partial(_finish, plan, options))


def spillover(
    graph: Graph,
    treatment: str,
    outcome: str,
    given: str | Sequence[str] | None = None,
    *,
    control: str | float | bool | None = None,
    treated: str | float | bool | None = None,
    rate: float | None = None,
    per: str | None = None,
    weighting: str = "equal",
    strata: str | None = None,
    clusters: str | None = None,
    saturation: str | None = None,
    unenrolled: str = "outside",
    hops: int = 1,
    where: str | None = None,
    by: str | None = None,
    via: str | None = None,
    direction: str | None = None,
    focal: str | None = None,
    permutations: int = 999,
    placebos: int = 0,
    rng: int | np.random.Generator | None = 0,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> SpilloverResult:
    """Measure how far the treatment of a randomised experiment spills over to neighbours.

    This is also called interference, and violates the SUTVA of an ordinary A/B analysis. The
    intervals and the p-value are design-based: they rest on the random assignment, so they hold
    however much neighbours' outcomes resemble each other.

    Args:
        graph: From `read_graph` or `open_graph`.
        treatment: The column of each node's arm. A node without a value is outside the experiment.
            In a graph with two kinds of node, it belongs to one kind and the outcome to the other.
        outcome: A column of numbers, or a label of two levels whose higher one counts as 1.
        given: Variables from before the experiment, which narrow the intervals, as in CUPED. A
            node that lacks one is still tested.
        control, treated: The two arms to compare, by value. Of two arms, the higher is by default
            the treated one. Any further arms stay in the experiment, as neighbours.
        rate: The planned share of treated units among those two arms. A split that is clearly
            different, a sample ratio mismatch (SRM), is warned of.
        per: A column to divide by. The effects are then those on Σ outcome / Σ `per`.
        weighting: "equal", or "precision" for narrower intervals. That weights each node's
            spillover by the variance of its treated share, so nodes with few neighbours count most.
        strata: A column of the groups within which treatment was drawn. Their rates may differ.
        clusters: A column of the groups that were assigned as a whole. Their numbers may start
            again in each stratum.
        saturation: A column with each cluster's planned treated share, if that was assigned at
            random and its nodes were then drawn. It may be 0 or 1.
        unenrolled: "outside" gives the effects of treating the nodes that have an arm. With
            "control" the others count as untreated neighbours, and the effects are those of a
            launch to all.
        hops: How many steps the treatment may reach: 1, 2 or 3.
        where: A SQL condition on the nodes to test. Other nodes still count as neighbours.
        by: A column whose values each get a result of their own, in `segments`.
        via, direction: Which neighbours count, as in `neighbors(...)`.
        focal: A SQL condition, or "auto" for a random half of the nodes. The p-value is then from
            the exact test that keeps these nodes' treatment and redraws the others'. It has less
            power than the default.
        permutations: How many assignments that test draws.
        placebos: How many times to repeat the analysis with a treatment that is drawn anew, and so
            does nothing. They measure its error rates on this graph and this outcome.
        rng: The seed. A generator or None draws one, which the result reports.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`, whose
            values are the defaults. They never change the answer.

    Returns:
        The naive, direct, indirect and total effects along a straight line, the same without that
        assumption in `curve`, and a p-value for spillover of any shape.

    Raises:
        InputError: With the column or option, the value and the remedy.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> trial = ns.spillover(graph, "treated", "spend", given="age")
        >>> trial.pvalue < 0.001, trial.naive.high < trial.total.low
        (True, True)
        >>> trial.curve.at(0.3).value < trial.curve.total.value
        True
    """
    stored = stored_of(graph)
    given = as_list(given)
    options = from_arguments(ExperimentOptions, locals())
    return analysis_of(stored, options).run(stored, from_arguments(ExecutionOptions, locals()))
