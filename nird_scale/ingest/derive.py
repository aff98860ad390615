"""Adds columns that SQL expressions compute from a node's own columns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from ..errors import InputError, listed, quoted
from ..query.conditions import Expression, can_fill_gaps, columns_in, evaluate, parse_expression
from ..query.plan import Resolver
from ..runtime.executor import Executor, start
from ..runtime.options import ExecutionOptions
from ..runtime.tasks import add
from ..sources.cells import DTYPES
from ..sources.table import require_distinct
from ..store.keys import IS_TARGET, KEY
from ..store.manifest import Column
from ..store.nodes import GROUP_ROWS, Layer, write_part
from ..store.stored import StoredGraph

_CELL_BYTES = 128  # for each row of a column that an expression reads or writes, if it is text


def _type_name(kind: Any, option: str) -> str:
    if kind.is_numeric():
        return "integer" if kind.is_integer() else "float"
    for name, stored in DTYPES.items():
        if kind.base_type() == stored.base_type():
            return name
    raise InputError(f"{option} gives values of type {kind}. Cast them to a number or to text.")


def _values(
    expression: Expression,
    layers: Mapping[str, Layer],
    name: str,
    column: Column,
    start: int,
    stop: int,
) -> pl.Series:
    if stop == start:
        return pl.Series([], dtype=DTYPES[column.type])
    try:
        values = evaluate(expression, layers, start, stop).cast(DTYPES[column.type])
    except pl.exceptions.PolarsError as error:
        raise InputError(f"Cannot store {quoted(name)}: {str(error).splitlines()[0]}.") from None
    of_kind = pl.Series(layers[IS_TARGET].read(IS_TARGET, start, stop)) == column.of_targets
    return values.zip_with(of_kind, values.clear(len(values)))


def _derive_part(
    values_of: Callable[[int, int], pl.Series], name: str, out: Layer, part: int
) -> tuple[int, int]:
    """Returns how many nodes have a value, and for how many it was not a number."""
    first, last = out.bounds[part], out.bounds[part + 1]
    counts = []

    def tables() -> Iterator[Any]:
        for low in range(first, max(last, first + 1), GROUP_ROWS):
            values = values_of(low, min(low + GROUP_ROWS, last))
            undefined = int(values.is_nan().sum()) if values.dtype.is_float() else 0
            values = values.fill_nan(None) if undefined else values
            counts.append((values.count(), undefined))
            yield pl.DataFrame({name: values}).to_arrow(compat_level=pl.CompatLevel.oldest())

    write_part(out.folder, part, tables())
    return add(*counts)


def _with_column(executor: Executor, stored: StoredGraph, name: Any, text: Any) -> StoredGraph:
    if not isinstance(name, str) or not name or name in (KEY, IS_TARGET):
        raise InputError(f"A new column needs a name of its own, not {quoted(name)}.")
    require_distinct([name], "with_columns")
    if name in (stored.manifest.id or ["id"]):
        raise InputError(f"{quoted(name)} holds the node ids. Give the new column another name.")
    option = f"the column {name}"
    sources = (stored.columns.get(source) for source in columns_in(text, option))
    of_targets = next((source.of_targets for source in sources if source), False)
    resolve = partial(Resolver(stored, of_targets).column, of_targets=of_targets)
    expression, kind = parse_expression(text, stored.columns, resolve, option)
    type_name = _type_name(kind, option)
    column = Column(
        type_name, "label" if type_name in ("text", "boolean") else "number", 0, of_targets
    )
    own, bounds = stored.execution.new_scratch(), stored.base.bounds
    out = Layer(own.folder, bounds)
    layers = {source: stored.layers[source] for _, source in expression.columns}
    values = partial(_values, expression, layers | {IS_TARGET: stored.base}, name, column)
    task, rows = partial(_derive_part, values, name, out), min(bounds[-1], GROUP_ROWS)
    counts = executor.map(
        "derive columns",
        [partial(task, part) for part in range(len(bounds) - 1)],
        task_bytes=rows * _CELL_BYTES * (len(layers) + 1),
    )
    present, undefined = map(sum, zip(*counts))
    size = stored.manifest.nodes_of_kind(of_targets)
    doubts = [f"its expression is not a number for {undefined:,} nodes, which count as missing"]
    doubts *= bool(undefined)
    if (gappy := [name for name in layers if stored.columns[name].missing]) and can_fill_gaps(
        expression
    ):
        doubts.append(
            "least and greatest skip missing values, so where "
            f"{listed(gappy, 3)} is missing it may hold the value of another column"
        )
    column = replace(column, missing=size - present, doubt="; ".join(doubts))
    return stored.with_layers({name: (column, out)}, own)


def derive(stored: StoredGraph, columns: Any, execution: ExecutionOptions) -> StoredGraph:
    """A later expression may use an earlier one's column."""
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(
            "with_columns needs a dict of names and SQL expressions, such as "
            f"{{'reach': 'ln(views)'}}, not {quoted(columns)}."
        )
    stored = replace(stored, execution=stored.execution.overridden(execution))
    with start(stored.execution) as executor:
        executor.require_shared(stored.places(), "the store", "Put the store on")
        for name, text in columns.items():
            stored = _with_column(executor, stored, name, text)
    return stored
