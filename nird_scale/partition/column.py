"""A graph with its clusters as one more column."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..query.options import seed_of
from ..query.plan import one_step, require_new_name
from ..query.variables import TARGET_PREFIX
from ..runtime.executor import start
from ..runtime.options import ExecutionOptions
from ..store.keys import IS_TARGET
from ..store.manifest import Column
from ..store.nodes import Layer, as_numbers
from ..store.stored import StoredGraph
from .running import partitions, require_possible, saved


def _of_kind(labels: np.ndarray, base: Layer, of_targets: bool, rows: slice) -> np.ndarray:
    return np.where(
        as_numbers(base.read(IS_TARGET, rows.start, rows.stop)) == of_targets, labels[rows], -1
    )


def with_clusters(
    stored: StoredGraph,
    count: Any,
    name: Any,
    via: Any,
    direction: Any,
    rng: Any,
    execution: ExecutionOptions,
) -> StoredGraph:
    """With two kinds of node, both are cut together, and each gets the column."""
    manifest, seed = stored.manifest, seed_of(rng)
    count, name = require_possible(count, manifest.nodes), require_new_name(stored, name)
    step = one_step(stored, via, direction, "Clusters follow")
    names = {name: False}
    if manifest.target_nodes:
        step, names = step._replace(direction="both"), names | {TARGET_PREFIX + name: True}
    stored = replace(stored, execution=stored.execution.overridden(execution))
    with start(stored.execution, stored.store) as executor:
        executor.require_shared(stored.places(), "the store", "Put the store on")
        own = executor.new_shared_scratch("The clusters lie there, if the store is read-only.")
        (labels,) = partitions(executor, stored, step, [count], seed)
        columns = {k: partial(_of_kind, labels, stored.base, kind) for k, kind in names.items()}
        layer = saved(own, stored.base.bounds, dict(columns))
    added = {k: (Column("integer", "label", 0, kind), layer) for k, kind in names.items()}
    return stored.with_layers(added, own)
