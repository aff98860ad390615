"""Variables as a table by id, with the neighbours' summaries in the columns' own units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..arrays.blocks import BlockArray, hstack
from ..calendars import DAY
from ..chunking import CHUNK_ROWS, chunks
from ..errors import InputError, listed, quoted
from ..files import Location
from ..query.plan import Field, Term
from ..query.variables import TARGET_PREFIX
from ..runtime.scratch import require_disk
from ..sources.parquet import marked_files
from ..stats.features import ONE_HOT_LEVELS
from ..store.keys import IS_TARGET
from ..store.nodes import Layer, as_numbers
from ..store.steps import Step
from .features.values import in_order, stored_numbers
from .summaries import summary
from .workspace import Workspace

_MARK = b"nird-scale export"
_CELL_BYTES = 128  # of memory for each value in a chunk, if it is text
_NUMBER_BYTES = 24  # and if it is a number
_DISK_BYTES = 4  # for each value, at least


@dataclass(frozen=True)
class _StoredColumn:
    name: str
    layer: Layer
    stored_name: str

    def read(self, start: int, stop: int) -> dict[str, pa.Array]:
        return {self.name: self.layer.read(self.stored_name, start, stop)}


@dataclass(frozen=True)
class _ComputedColumns:
    names: list[str]
    array: BlockArray

    def read(self, start: int, stop: int) -> dict[str, pa.Array]:
        columns = self.array.read(start, stop).T
        return {name: pa.array(c, from_pandas=True) for name, c in zip(self.names, columns)}


@dataclass(frozen=True)
class _ComputedVectors(_ComputedColumns):
    """Its array has the means as `Vector` scales them, and then their weight."""

    centre: np.ndarray
    scale: float

    def read(self, start: int, stop: int) -> dict[str, pa.Array]:
        rows = self.array.read(start, stop)
        has = rows[:, -1] > 0
        values = (rows[has, :-1] * self.scale + self.centre).ravel()
        ends = np.r_[0, np.cumsum(has)] * len(self.centre)
        return {self.names[0]: pa.LargeListArray.from_arrays(ends, values, mask=pa.array(~has))}


def _summaries(
    work: Workspace, term: Term, field: Field, stats: Sequence[str]
) -> list[_ComputedColumns]:
    """A vector gives its mean, and a label the share of each level. A boolean is 0 or 1."""
    (values,) = work.values([field])
    name = term.text if len(term.fields) == 1 else f"{term.text}.{values.name}"
    if values.type == "timestamp" and values.levels is None:  # in microseconds, as it is stored
        array = stored_numbers(work.stored.layers[values.name], values.name)
        values = replace(values, array=array, mean=values.mean * DAY)
    if vector := values.vector:
        means = hstack([work.rows_of(vector, term.path), work.weight_of(vector, term.path)])
        return [_ComputedVectors([name], means, vector.centre, vector.scale)]
    if values.levels is None or values.type == "boolean":
        return [
            _ComputedColumns(
                [name + f".{stat}" * (stat != "mean")], summary(work, term, values, stat)
            )
            for stat in stats
        ]
    if not 0 < len(values.levels) <= ONE_HOT_LEVELS:
        raise InputError(
            f"{quoted(term.text)} would take a column for each of {len(values.levels):,} levels, "
            f"and export writes 1 to {ONE_HOT_LEVELS}. Group them with with_columns."
        )
    order = in_order(values.level_names)
    names = [f"{name}={values.level_names[i]}" for i in order]
    return [_ComputedColumns(names, summary(work, term, values, "mean", values.levels[order]))]


def _parts(
    work: Workspace, terms: Sequence[Term], stats: Sequence[str], of_targets: bool
) -> list[_StoredColumn | _ComputedColumns]:
    stored = work.stored
    name = (stored.manifest.id or ["id"])[-1 if of_targets else 0]
    is_prefixed = of_targets and TARGET_PREFIX + name in stored.manifest.columns
    parts: list[_StoredColumn | _ComputedColumns] = [
        _StoredColumn(name, stored.base, TARGET_PREFIX * is_prefixed + name)
    ]
    for term in terms:
        field = term.fields[0]
        if term.nested:
            raise InputError(f"{quoted(term.text)} has no plain value. Leave out nested=true.")
        if term.path:
            parts += [part for f in term.fields for part in _summaries(work, term, f, stats)]
        elif isinstance(field, Step):
            parts.append(_ComputedColumns([term.text], work.graph.degree(field).astype(np.int64)))
        elif term.text != name:
            parts.append(_StoredColumn(term.text, stored.layers[term.columns[0]], term.columns[0]))
    names = [
        n
        for part in parts
        for n in (part.names if isinstance(part, _ComputedColumns) else [part.name])
    ]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two exported columns would be named {listed(twice)}. Leave one out.")
    return parts


def _chunk(
    parts: Sequence[_StoredColumn | _ComputedColumns],
    base: Layer,
    of_targets: bool,
    out: Location | None,
    start: int,
    stop: int,
) -> list[pa.Table]:
    table = pa.table({name: c for part in parts for name, c in part.read(start, stop).items()})
    table = table.filter(as_numbers(base.read(IS_TARGET, start, stop)) == of_targets)
    if out is None:
        return [table]
    with (out / f"part-{start // CHUNK_ROWS:05}.parquet").create() as file:
        pq.write_table(table.replace_schema_metadata({_MARK: b""}), file)
    return []


def export(
    work: Workspace,
    terms: Sequence[Term],
    stats: Sequence[str],
    of_targets: bool,
    out: Location | None,
) -> Any:
    """An Arrow table in the store's order or, with `out`, Parquet parts in that folder."""
    if out is not None:
        earlier = marked_files(out, _MARK, "export")
    parts, rows = _parts(work, terms, stats, of_targets), work.passes.rows
    reads = [part.array for part in parts if isinstance(part, _ComputedColumns)]
    lengths = (work.stored.columns[n].length or 0 for t in terms if not t.path for n in t.columns)
    width = len(parts) + sum(array.width for array in reads) + sum(lengths)
    if out is not None:
        require_disk(out, _DISK_BYTES * width * rows, "out")
        work.passes.compute_products(reads)
        for file in earlier:
            file.remove()
    task = partial(_chunk, parts, work.stored.base, of_targets, out)
    (tables,) = work.passes.run(
        "export",
        [[(partial(task, *chunk), chunk) for chunk in chunks(rows)]],
        reads=reads,
        extra_bytes=(_CELL_BYTES * len(parts) + _NUMBER_BYTES * width) * work.passes.chunk_rows,
    )
    return pa.concat_tables(tables) if tables else None
