"""Adds columns that SQL expressions compute from a node's own columns.

They are computed whenever they are read, so workers need nothing but the store.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl
import pyarrow as pa

from ..calendars import DATED
from ..errors import InputError, listed, quoted
from ..files import Location
from ..phrases import not_yet
from ..query.conditions import (
    Expression,
    can_fill_gaps,
    columns_in,
    compiled,
    evaluate,
    is_list,
    resolved,
)
from ..query.plan import Resolver, require_new_name
from ..runtime.executor import Executor, start
from ..runtime.options import ExecutionOptions
from ..sources.cells import DTYPES
from ..sources.table import require_distinct
from ..store.keys import IS_TARGET
from ..store.manifest import Column, fingerprint
from ..store.nodes import GROUP_ROWS, Layer
from ..store.stored import StoredGraph
from .assemble import with_vector

_CELL_BYTES = 128  # for each row of a column that an expression reads or writes, if it is text


@dataclass(frozen=True)
class _AtHand:
    values: pa.Array

    def read(self, name: str, start: int, stop: int) -> pa.Array:
        return self.values


@dataclass(frozen=True, kw_only=True)
class _Derived(Layer):
    name: str
    expression: Expression
    column: Column
    sources: Mapping[str, Layer]

    @functools.cached_property
    def folders(self) -> set[Location]:
        return set().union(*(layer.folders for layer in self.sources.values()))

    @functools.cached_property
    def mark(self) -> str:
        return fingerprint([self.expression.text, {k: v.mark for k, v in self.sources.items()}])

    def read_all(self, names: Sequence[str], start: int, stop: int) -> list[pa.Array]:
        return [self.read(name, start, stop) for name in names]

    def series(self, start: int, stop: int, known: dict[str, pa.Array]) -> pl.Series:
        """With any NaN. `known` has the derived columns that were already computed, by their marks."""
        if stop == start:
            return pl.Series([], dtype=DTYPES[self.column.type])
        layers: dict[str, Any] = {
            name: _AtHand(layer.array(start, stop, known)) if isinstance(layer, _Derived) else layer
            for name, layer in self.sources.items()
        }
        try:
            values = evaluate(self.expression, layers, start, stop).cast(DTYPES[self.column.type])
        except pl.exceptions.PolarsError as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"Cannot store {quoted(self.name)}: {reason}.") from None
        of_kind = (
            pl.Series(layers[IS_TARGET].read(IS_TARGET, start, stop)) == self.column.of_targets
        )
        return values.zip_with(of_kind, values.clear(len(values)))

    def array(self, start: int, stop: int, known: dict[str, pa.Array]) -> pa.Array:
        if self.mark not in known:
            values = self.series(start, stop, known)
            values = values.fill_nan(None) if values.dtype.is_float() else values
            known[self.mark] = values.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        return known[self.mark]

    def read(self, name: str, start: int, stop: int) -> pa.Array:
        """A few rows at a time, since the sources may be many and wide."""
        firsts = range(start, max(stop, start + 1), GROUP_ROWS)
        return pa.concat_arrays([self.array(k, min(k + GROUP_ROWS, stop), {}) for k in firsts])


def _count(layer: _Derived, start: int, stop: int) -> tuple[int, int]:
    """How many nodes have a value, and for how many it was not a number."""
    present = undefined = 0
    for low in range(start, stop, GROUP_ROWS):
        values = layer.series(low, min(low + GROUP_ROWS, stop), {})
        present += values.count()
        undefined += int(values.is_nan().sum()) if values.dtype.is_float() else 0
    return present - undefined, undefined


def _with_column(executor: Executor, stored: StoredGraph, name: Any, text: Any) -> StoredGraph:
    require_distinct([require_new_name(stored, name)], "with_columns")
    option = f"the column {name}"
    sources = (stored.columns.get(source) for source in columns_in(text, option))
    of_targets = next((source.of_targets for source in sources if source), False)
    resolve = partial(Resolver(stored, of_targets).column, of_targets=of_targets)
    if is_list(expression := resolved(text, stored.columns, resolve, option)):
        return with_vector(executor, stored, name, expression, of_targets)
    type, zone = compiled(expression).type, compiled(expression).zone
    kind = "label" if type in ("text", "boolean") else "number"
    column = Column(type, kind, 0, of_targets, zone=zone if type == "timestamp" else "")
    base, layers = stored.base, {name: stored.layers[name] for _, name in expression.columns}
    out = _Derived(
        base.folder,
        base.bounds,
        name=name,
        expression=expression,
        column=column,
        sources=layers | {IS_TARGET: base},
    )
    counts = executor.map(
        "derive columns",
        [partial(_count, out, *rows) for rows in itertools.pairwise(base.bounds)],
        task_bytes=min(base.bounds[-1], GROUP_ROWS) * _CELL_BYTES * (len(layers) + 1),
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
    if (dates := [n for n in gappy if stored.columns[n].type in DATED]) and present < size:
        doubts += [not_yet(dates[0])] * (type == "boolean")
    column = replace(column, missing=size - present, doubt="; ".join(doubts))
    return stored.with_layers({name: (column, out)})


def derive(stored: StoredGraph, columns: Any, execution: ExecutionOptions) -> StoredGraph:
    """A later expression may use an earlier one's column."""
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(
            "with_columns needs a dict of names and SQL expressions, such as "
            f"{{'reach': 'ln(views)'}}, not {quoted(columns)}."
        )
    stored = replace(stored, execution=stored.execution.overridden(execution))
    with start(stored.execution, stored.store) as executor:
        executor.require_shared(stored.places(), "the store", "Put the store on")
        for name, text in columns.items():
            stored = _with_column(executor, stored, name, text)
    return stored
