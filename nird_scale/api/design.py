"""The planning of an experiment that users call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..inference.workspace import require_store
from ..options import from_arguments
from ..planning.comparison import compare
from ..query.design import DesignOptions, make_design_query
from ..query.variables import as_list
from ..runtime.executor import start
from ..runtime.options import ExecutionOptions, PathLike
from ..store.stored import StoredGraph
from .design_plan import DesignPlan
from .graph import Graph, stored_of


def planned(stored: StoredGraph, options: DesignOptions, execution: ExecutionOptions) -> DesignPlan:
    query = make_design_query(stored, replace(options, given=as_list(options.given)))
    stored = replace(stored, execution=stored.execution.overridden(execution))
    with start(stored.execution, stored.store) as executor:
        require_store(executor, stored)
        return DesignPlan(stored, query, compare(executor, stored, query))


def design(
    graph: Graph,
    outcome: str,
    given: str | Sequence[str] | None = None,
    *,
    rate: float = 0.5,
    clusters: int | str | Sequence[int | str] | None = None,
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
) -> DesignPlan:
    """Compare ways to randomise an experiment before it runs: by node, and by clusters of neighbours.

    Each design is scored by the standard error that `spillover` would reach for the effect of a
    launch, `curve.total`. That is found by analysing assignments that do nothing.

    Args:
        graph: From `read_graph` or `open_graph`.
        outcome: The outcome as it was before the experiment, over a period as long as that will be.
        given: Variables from before that period, if the analysis will have their like in `given`.
        rate: The share of the nodes, or of the clusters, to treat.
        clusters: Counts of clusters to make, and columns of your own clusters, such as cities. By
            default a few counts are tried.
        where: A SQL condition on the nodes to enrol. The others stay outside the experiment.
        via, direction: Which neighbours count, as in `neighbors(...)`.
        rng: The seed of the clusters and of the trials. The assignment has its own.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`, whose
            values are the defaults. They never change the answer.

    Returns:
        The designs with their purity and precision, the one to take, and `assign` to draw it.

    Raises:
        InputError: With the column or option, the value and the remedy.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> plan = ns.design(graph, "age", clusters=[100])
        >>> plan.best["design"], plan.assign(rng=2027).columns
        ('100 clusters', ['id', 'treated', 'cluster', 'stratum'])
    """
    stored, options = stored_of(graph), from_arguments(DesignOptions, locals())
    return planned(stored, options, from_arguments(ExecutionOptions, locals()))
