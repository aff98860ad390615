"""The test that users call."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays.passes import Future
from ..inference.independence import Findings, placebo_test, submit_test
from ..inference.jobs import Analysis, Job, Jobs
from ..inference.placebos.trials import one_by_one, run_placebos
from ..inference.segments import Segment
from ..inference.workspace import Workspace
from ..options import from_arguments
from ..query.options import Options
from ..query.plan import Plan, make_plan
from ..query.variables import as_list
from ..runtime.options import ExecutionOptions, PathLike
from ..stats.hsic import ranked
from ..store.stored import StoredGraph
from ..views.doubts import worded
from ..views.text import question
from .graph import Graph, stored_of
from .result import IndependenceResult

_log = logging.getLogger(__name__)


def _permutations(plan: Plan) -> int:
    return plan.permutations * (plan.null == "permutation")


def _run(asked: str, plan: Plan, with_curves: bool, work: Workspace) -> Future[Findings]:
    _log.info("Testing: %s", asked)
    return submit_test(plan, work, with_curves=with_curves)


def _segment(whole: IndependenceResult, part: Segment) -> IndependenceResult:
    null, others = part.null, {"other_segment": whole.n - part.n}
    return replace(
        whole,
        statistic=part.statistic,
        pvalue=part.pvalue,
        effect=part.effect,
        slope=part.slope,
        n=part.n,
        dropped=whole.dropped | {reason: count for reason, count in others.items() if count},
        null=null.name,
        permutations=0,
        warnings=(),
        null_distribution=ranked(null.draws / part.n**2, part.statistic, part.pvalue),
        placebo=None,
        components=part.components,
        estimator="least squares, with a network HAC standard error" if part.slope else None,
        _curves=(),
        _effect_stderr=part.effect_stderr,
        _detectable=part.detectable,
    )


def _result(plan: Plan, options: Options, jobs: Jobs, found: Findings) -> IndependenceResult:
    x, y, given = (tuple(as_list(side)) for side in (options.x, options.y, options.given))
    _log.info("The p-value is %.3g, on %s nodes.", found.pvalue, f"{found.n:,}")
    trials = partial(one_by_one, partial(placebo_test, plan))
    placebo, misses = run_placebos(jobs, trials, plan.placebos, _permutations(plan))
    whole = IndependenceResult(
        x=x,
        y=y,
        given=given,
        where=options.where,
        statistic=found.statistic,
        pvalue=found.pvalue,
        effect=found.effect,
        slope=found.slope,
        n=found.n,
        dropped=found.dropped,
        null=found.null,
        permutations=found.permutations,
        method=plan.kernel.method,
        seed=plan.kernel.seed,
        warnings=(*worded(found.doubts + misses), *jobs.stored.warnings),
        null_distribution=found.null_distribution,
        placebo=placebo,
        components=found.components,
        estimator=found.estimator,
        _curves=found.curves,
        _quantities=found.quantities,
        _effect_stderr=found.effect_stderr,
        _detectable=found.detectable,
        _lack=found.lack,
    )
    segments = {name: _segment(whole, part) for name, part in found.segments.items()}
    return replace(whole, by=plan.by, segments=segments)


def analysis_of(
    stored: StoredGraph, options: Options, *, with_curves: bool = True
) -> Analysis[IndependenceResult]:
    plan = make_plan(stored, options)
    asked = question(as_list(options.x), as_list(options.y), as_list(options.given), options.where)
    fields = [field for term in plan.terms for field in term.fields]
    job: Job[Findings] = Job(
        partial(_run, asked, plan, with_curves), (plan.x, plan.y), _permutations(plan), fields
    )
    return Analysis(job, partial(_result, plan, options))


def independence_test(
    graph: Graph,
    x: str | Sequence[str],
    y: str | Sequence[str],
    given: str | Sequence[str] | None = None,
    *,
    where: str | None = None,
    by: str | None = None,
    null: str = "auto",
    permutations: int = 999,
    features: int | None = None,
    bandwidth: float | None = None,
    method: str = "rff",
    placebos: int = 0,
    rng: int | np.random.Generator | None = 0,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> IndependenceResult:
    """Test whether `x` and `y` are independent, given `given`.

    A variable is a string: a column such as "age", "neighbors(age)" for the kernel mean of the
    neighbours' values, or "degree()". A list of them is taken as one joint variable.

    Args:
        graph: From `read_graph` or `open_graph`.
        x, y: The two sides.
        given: What to account for.
        where: A SQL condition on a node's own columns, such as "smoke_before = 0". Other nodes
            are not tested, but still count as neighbours.
        by: A column with up to 1,000 values. The result then has a test within each, in `segments`.
        null: "network" allows for neighbours resembling each other. "permutation" and its cheap
            form "binned" shuffle rows, which assumes that they do not. "auto" takes "network"
            from 1,000 tested nodes, from 100 if a shuffle is clearly wrong or would overstate the
            evidence, and when no side can be shuffled. Otherwise it takes "permutation".
        permutations: How many shuffles a shuffling null makes.
        features: Fourier features of a numeric variable, before they are compressed. By default
            64 for one column and 512 for several. It also raises the 16 random directions of a label
            with over 16,384 levels, up to 64.
        bandwidth: Of the Gaussian kernel, in standard deviations. By default the median distance.
        method: "rff", or "exact" for the whole kernel matrix on a small graph.
        placebos: How many times to repeat the test with an x that has the same values and
            autocorrelation, but does nothing. They measure its error rates on this graph and
            this y. They cannot see confounding.
        rng: The seed. A generator or None draws one, which the result reports.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`, whose
            values are the defaults. They never change the answer.

    Returns:
        The p-value, the size of the dependence, and any warnings.

    Raises:
        InputError: With the column or option, the value and the remedy.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> result = ns.independence_test(graph, "neighbors(treated)", "spend", given="treated")
        >>> result.n, result.null, result.pvalue < 0.001
        (2000, 'network', True)
        >>> round(result.slope.low, 1), round(result.slope.high, 1)
        (0.8, 1.2)
    """
    stored = stored_of(graph)
    x, y, given = as_list(x), as_list(y), as_list(given)
    options = from_arguments(Options, locals())
    return analysis_of(stored, options).run(stored, from_arguments(ExecutionOptions, locals()))
