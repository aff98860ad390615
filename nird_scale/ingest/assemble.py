"""Makes a vector of a list such as `[e0, e1, e2]`. It is written once, since its columns are many."""

import itertools
from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from ..errors import InputError
from ..files import Location
from ..query.conditions import Expression, applying, compiled_items
from ..runtime.executor import Executor
from ..sources.cells import composed
from ..sources.table import MAX_LENGTH
from ..store.manifest import Column
from ..store.nodes import GROUP_ROWS, Layer, write_part
from ..store.stored import StoredGraph
from .nodes.vectors import about_gaps

_NUMBER_BYTES = 32  # as it is read, gathered and written


def _rows(expression: Expression, layers: Mapping[str, Layer], start: int, stop: int) -> np.ndarray:
    read: dict[str, pa.Array] = {}
    for _, alike in itertools.groupby(layers, lambda name: layers[name].mark):
        names = list(alike)
        read |= zip(names, layers[names[0]].read_all(names, start, stop))
    batch = {ours: composed(pl.Series(read[name])) for ours, name in expression.columns}
    items = compiled_items(expression)
    rows = np.empty(
        (stop - start, len(items)), np.float32 if all(i.is_single for i in items) else float
    )
    with applying(expression):
        for place, item in enumerate(items):
            rows[:, place] = item.run(batch).cast(pl.Float64).to_numpy()
    return rows


def _write(
    name: str,
    expression: Expression,
    layers: Mapping[str, Layer],
    out: Location,
    part: int,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """How many vectors are whole, and how many have only some numbers."""
    rows = _rows(expression, layers, start, stop)
    lists = pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])
    write_part(out, part, [pa.table({name: lists})])
    gaps = np.isnan(rows).sum(axis=1)
    return int((gaps == 0).sum()), int((gaps % rows.shape[1] > 0).sum())


def with_vector(
    executor: Executor, stored: StoredGraph, name: str, expression: Expression, of_targets: bool
) -> StoredGraph:
    if (length := len(compiled_items(expression))) > MAX_LENGTH:
        raise InputError(
            f"{expression.option} lists {length:,} numbers, and the limit is {MAX_LENGTH:,}."
        )
    own = executor.new_shared_scratch("A derived vector lies there, if the store is read-only.")
    layers = {source: stored.layers[source] for _, source in expression.columns}
    row_bytes = _NUMBER_BYTES * max(length, len(layers))
    step = min(max(executor.budget.task_bytes // row_bytes, 1), GROUP_ROWS)
    parts = itertools.pairwise(stored.base.bounds)
    bounds = [
        *(low for start, stop in parts for low in range(start, stop, step)),
        stored.base.bounds[-1],
    ]
    write = partial(_write, name, expression, layers, own.folder)
    calls = [partial(write, part, *rows) for part, rows in enumerate(itertools.pairwise(bounds))]
    largest = int(np.diff(bounds).max()) * row_bytes
    whole, gappy = map(sum, zip(*executor.map("derive columns", calls, task_bytes=largest)))
    missing = stored.manifest.nodes_of_kind(of_targets) - whole
    column = Column("vector", "vector", missing, of_targets, about_gaps(gappy), length=length)
    return stored.with_layers({name: (column, Layer(own.folder, bounds))}, own)
