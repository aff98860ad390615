"""One test, from a plan to its result."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..inference import conditional, diagnostics
from ..inference import curves as profile
from ..inference.nulls import choice as nulls
from ..inference.workspace import Workspace
from ..query.plan import Options, Plan, make_plan
from ..query.variables import as_list
from ..runtime.budget import require_disk
from ..runtime.runner import ExecutionOptions, PathLike, start
from ..stats.moments import cross
from .graph import Graph, stored_of
from .result import IndependenceResult

_SCRATCH_BYTES = 250  # for each node, in a usual test


def run(
    work: Workspace, plan: Plan, options: Options, with_curves: bool = True
) -> IndependenceResult:
    require_disk(work.runner.scratch.folder, _SCRATCH_BYTES * work.passes.nodes, "scratch")
    nodes = work.tested(plan)
    u = work.side("x", plan.x, plan.kernel, nodes)
    v = work.side("y", plan.y, plan.kernel, nodes)
    plan, warnings = conditional.without_constants(work, plan, nodes)
    null = nulls.choose(plan, nodes.count)
    pair, x, y = (
        nulls.Pair(u, v, nodes),
        profile.plain_view(work, plan, plan.x, u),
        profile.plain_view(work, plan, plan.y, v),
    )
    with work.passes.forgetting() if plan.given else nullcontext():  # residuals serve one test only
        if plan.given:
            pair = conditional.residuals(work, plan, pair, y.rows)
        product = work.passes.total("cross-covariance", cross, [pair.u.sheet, pair.v.sheet])
        observed = float((product**2).sum())
        verdict = nulls.judge(work, plan, pair, observed, null)
        warnings += verdict.warnings + conditional.about_fit(
            work, plan, pair, product, verdict.pvalue
        )
        warnings += diagnostics.about_degree(work, plan, pair.u, pair.v, nodes)
        curves = (
            profile.curves(work, pair, x, y, product, verdict.pvalue <= 0.05) if with_curves else ()
        )
    largest = np.linalg.norm(pair.u.scatter) * np.linalg.norm(pair.v.scatter)
    return IndependenceResult(
        x=tuple(as_list(options.x)),
        y=tuple(as_list(options.y)),
        given=tuple(as_list(options.given)),
        where=options.where,
        statistic=observed / nodes.count**2,
        pvalue=verdict.pvalue,
        effect=float(np.clip((observed - verdict.mean) / largest, 0, 1)),
        n=nodes.count,
        dropped=nodes.dropped | work.stored.dropped,
        null=null,
        permutations=0 if null == "network" else plan.permutations,
        method=plan.kernel.method,
        seed=plan.kernel.seed,
        warnings=(*warnings, *diagnostics.about_inputs(work, plan)),
        null_distribution=verdict.draws / nodes.count**2,
        _curves=curves,
    )


def independence_test(
    graph: Graph,
    x: str | Sequence[str],
    y: str | Sequence[str],
    given: str | Sequence[str] | None = None,
    *,
    where: str | None = None,
    null: str = "auto",
    permutations: int = 999,
    features: int | None = None,
    bandwidth: float | None = None,
    method: str = "rff",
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
        null: "network" allows for neighbours resembling each other. "permutation" and its cheap
            form "binned" shuffle rows, which assumes that they do not. "auto" takes "network"
            from 1,000 tested nodes or when no side can be shuffled, and else "permutation".
        permutations: How many shuffles a shuffling null makes.
        features: Fourier features of a numeric variable, before they are compressed. By default
            64 for one column and 512 for several.
        bandwidth: Of the Gaussian kernel, in standard deviations. By default the median distance.
        method: "rff", or "exact" for the whole kernel matrix on a small graph.
        rng: The seed. A generator or None draws one, which the result reports.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`, whose
            values are the defaults. They never change the answer.

    Raises:
        InputError: With the column or option, the value and the remedy.
    """
    stored = stored_of(graph)
    x, y, given = as_list(x), as_list(y), as_list(given)
    options = Options(x, y, given, where, null, permutations, features, bandwidth, method, rng)
    plan = make_plan(stored, options)
    execution = ExecutionOptions(client, workers, memory, scratch, progress, storage_options)
    with start(stored.execution.overridden(execution)) as runner:
        return run(Workspace(runner, stored), plan, options)
