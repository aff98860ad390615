"""The analysis over time that users call."""

import datetime
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..inference.combine import Component
from ..inference.jobs import Analysis, Job, Jobs
from ..inference.policy import Placed
from ..options import from_arguments
from ..panels.analysis import InfluenceFindings, follow
from ..query.influence import InfluenceOptions, InfluencePlan, make_influence_plan
from ..query.variables import as_list
from ..runtime.options import ExecutionOptions, PathLike
from ..stats.estimates import LEVEL
from ..store.stored import StoredGraph
from ..views.doubts import worded
from ..views.influence import PeriodFigures, Vocabulary
from .graph import Graph, stored_of
from .influence_result import InfluenceResult


def _result(
    plan: InfluencePlan, options: InfluenceOptions, jobs: Jobs, found: InfluenceFindings
) -> InfluenceResult:
    calendar, is_small = plan.calendar, found.placed is Placed.SMALL
    verdict = "consistent" if is_small else "shared_causes"
    corrected = ", corrected for attenuation by missing neighbours" * found.has_gaps
    return InfluenceResult(
        x=plan.x,
        y=plan.y,
        given=tuple(as_list(options.given)),
        where=options.where,
        period=calendar.text,
        lag=plan.lag,
        verdict=verdict if found.pvalue <= LEVEL else "no_dependence",
        pvalue=found.pvalue,
        slope=found.slope,
        same_period=found.same_period,
        usual=found.usual,
        effect=found.effect,
        n=found.n,
        dropped=found.dropped,
        seed=plan.fixed.kernel.seed,
        components=(Component("kernel", found.pvalue, 1.0),),
        estimator=f"least squares within periods{corrected}, with a network HAC standard error that "
        "is clustered by node",
        warnings=(*worded(found.doubts), *jobs.stored.warnings),
        _rows=tuple(
            PeriodFigures(
                calendar.label(r.period), calendar.value(r.period), r.nodes, r.mean, *r.slopes
            )
            for r in found.rows
        ),
        _words=Vocabulary(
            noun=calendar.noun,
            x=found.x_as_chance,
            y=found.y_as_chance,
            is_together=found.placed is Placed.LARGE,
            is_small=is_small,
            by_pattern=found.by_pattern,
        ),
        _lack=found.lack,
    )


def analysis_of(stored: StoredGraph, options: InfluenceOptions) -> Analysis[InfluenceResult]:
    plan = make_influence_plan(stored, options)
    return Analysis(Job(partial(follow, plan)), partial(_result, plan, options))


def influence(
    graph: Graph,
    y: str,
    x: str | None = None,
    given: str | Sequence[str] | None = None,
    *,
    period: str | int | None = None,
    start: str | datetime.date | int | None = None,
    end: str | datetime.date | int | None = None,
    lag: int = 1,
    where: str | None = None,
    via: str | None = None,
    direction: str | None = None,
    rng: int | np.random.Generator | None = 0,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> InfluenceResult:
    """Test whether `y` follows the neighbours' earlier `x`, given the node's own past and the period.

    Each is a series from `Graph.with_series`, or a column with the date or the period of an event
    that happens once. There null means "not yet", and a node is at risk until its event.

    Args:
        graph: From `read_graph` or `open_graph`. Its ties should be older than the first period.
        y: The outcome.
        x: What the neighbours did or had; by default y.
        given: What else to account for: variables as in `independence_test`, and series. A series
            counts with its values in the period of y and in that of x. The degree always counts.
        period: How dates are grouped, as in `with_series`. By default, as the series are.
        start, end: The first and the last day or number to use; by default those in the data. The
            first period serves only as a past. An event after `end` has not happened yet.
        lag: By how many periods x comes before y.
        where: A SQL condition on a node's own columns. Other nodes still count as neighbours.
        via, direction: Which neighbours count, as in `neighbors(...)`.
        rng: The seed. A generator or None draws one, which the result reports.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`, whose
            values are the defaults. They never change the answer.

    Returns:
        The verdict, the p-value, the slope and its placebo, and any warnings.

    Raises:
        InputError: With the column or option, the value and the remedy.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> graph = graph.with_columns({"left_in": "CASE WHEN age > 45 THEN id % 6 END"})
        >>> found = ns.influence(graph, "left_in")
        >>> found.verdict, found.periods["period"].to_list()
        ('no_dependence', [1, 2, 3, 4, 5])
    """
    stored, given = stored_of(graph), as_list(given)
    options = from_arguments(InfluenceOptions, locals())
    return analysis_of(stored, options).run(stored, from_arguments(ExecutionOptions, locals()))
