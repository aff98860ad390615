"""The two tasks that turn node tables into parts: spill by key range, then sort each range."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from more_itertools import constrained_batches

from ...arrays.places import InFiles
from ...errors import InputError, quoted
from ...files import Location
from ...kernels import Directory, group
from ...sources.cells import CellFormat, TypeEvidence, composed, convert, examine, to_series
from ...sources.table import Piece
from ...sources.zones import zone_of
from ...store.keys import (
    IS_TARGET,
    KEY,
    as_target,
    canonical_ids,
    keys_of,
    to_numpy,
    top_bits,
)
from ...store.nodes import Layer, as_matrix, write_part
from ..rounds.spills import Extent, Run, write_run
from . import vectors
from .doubts import look_at

_OLDEST = pl.CompatLevel.oldest()  # Arrow types that every supported PyArrow can write
_MOST_SHOWN = 64  # ids of a part that are not nodes of the graph
_GATHERED_ROWS = 1 << 18  # typed at a time: many, since typing has a cost for each table
_TOTALS = ("total", "totals", "grand total", "sum", "average")  # ids of a summary row


class RepeatedId(InputError):
    """One id on rows that differ."""


@dataclass(frozen=True)
class NodeFeed:
    """How the pieces of one table become rows of the store."""

    id: str
    stored: dict[str, str]  # the table's name for a column -> the store's; the id is among them
    untyped: frozenset[str] = frozenset()
    is_target: bool = False
    vectors: frozenset[str] = frozenset()


def _column(frame: pl.DataFrame, name: str) -> pl.Series:
    """Nameless, since Polars takes a name such as ^a$ for a pattern."""
    return frame.get_column(name).alias("")


def _frame(batch: pa.Table, feed: NodeFeed, salt: int, label: str) -> pl.DataFrame:
    columns = {
        stored: vectors.to_lists(batch[name], f"Column {quoted(name)} of {label}")
        if name in feed.vectors
        else to_series(batch[name])
        for name, stored in feed.stored.items()
    }
    ids = canonical_ids(columns[feed.stored[feed.id]], f"Column {quoted(feed.id)} of {label}")
    keys = as_target(keys_of(ids, salt), salt) if feed.is_target else keys_of(ids, salt)
    columns |= {
        feed.stored[feed.id]: ids,
        KEY: pl.Series(keys),
        IS_TARGET: pl.Series(np.full(len(keys), feed.is_target)),
    }
    return pl.DataFrame(columns)


def _bytes(frame: pl.DataFrame) -> int:
    """Polars leaves out the 16 bytes that each text value has besides its letters."""
    return int(frame.estimated_size()) + 16 * frame.height * frame.dtypes.count(pl.String())


def _serialised(rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_table(rows)
    return sink.getvalue()


@dataclass(frozen=True)
class SpillPlan:
    salt: int
    parts: int
    batch_bytes: int
    run_bytes: int
    folder: Location


def _write_run(frames: Sequence[pl.DataFrame], plan: SpillPlan, name: str) -> Run:
    frame = pl.concat(frames, rechunk=True)
    order, starts = group(top_bits(frame[KEY].to_numpy(), plan.parts), plan.parts)
    rows = frame[order].to_arrow(compat_level=_OLDEST)
    buckets = [_serialised(rows[a:b]) if b > a else b"" for a, b in itertools.pairwise(starts)]
    return write_run(plan.folder, name, np.cumsum([0, *map(len, buckets)]), *buckets)


def spill_nodes(
    pieces: Sequence[tuple[Piece, NodeFeed]], plan: SpillPlan, number: int
) -> dict[str, Any]:
    evidence: dict[str, TypeEvidence] = {}
    shapes: dict[str, vectors.Shape] = {}
    blank, totals, runs = [0], list[str](), list[Run]()

    def frames(piece: Piece, feed: NodeFeed) -> Iterator[pl.DataFrame]:
        row = getattr(piece, "first_row", 0)
        for batch in piece.batches(list(feed.stored), plan.batch_bytes):
            frame = _frame(batch, feed, plan.salt, piece.label)
            ids = _column(frame, feed.stored[feed.id])
            for stored in map(feed.stored.__getitem__, feed.vectors):
                shape = vectors.shape_of(_column(frame, stored), ids, row, piece.label)
                shapes[stored] = vectors.joined([shapes.get(stored, shape), shape])
            row += batch.num_rows
            blank.append(ids.null_count())
            frame, ids = (
                (frame.filter(ids.is_not_null()), ids.drop_nulls()) if blank[-1] else (frame, ids)
            )
            if feed.id in feed.untyped and ids.dtype == pl.String:
                totals.extend(
                    last for last in ids.tail(1) if last.casefold().rstrip(":") in _TOTALS
                )
            if len(feed.stored) == 1:  # ids taken from the edges come many times over
                frame = frame.unique()
            for name in feed.stored.keys() - feed.vectors:
                stored = feed.stored[name]
                if (
                    name == feed.id
                    and ids.dtype == pl.String
                    and (name not in feed.untyped or ids.cast(pl.Int64, strict=False).has_nulls())
                ):
                    seen = TypeEvidence(0)  # an id such as NA is no missing number
                else:
                    zone = zone_of(batch[name].type)
                    seen = examine(_column(frame, stored), name in feed.untyped, zone)
                evidence[stored] = evidence.get(stored, TypeEvidence()) + seen
            yield frame

    everything = (frame for piece in pieces for frame in frames(*piece))
    for _, alike in itertools.groupby(everything, lambda frame: frame.schema):
        for some in constrained_batches(alike, plan.run_bytes, get_len=_bytes, strict=False):
            runs.append(_write_run(some, plan, f"{number}-{len(runs)}"))
    found = {name: astuple(seen) for name, seen in evidence.items()}
    return {
        "runs": runs,
        "blank": sum(blank),
        "totals": totals,
        "evidence": found,
        "shapes": shapes,
    }


@dataclass(frozen=True)
class NodePlan:
    formats: dict[str, int]
    vectors: dict[str, tuple[int, bool]]  # the length of each, and whether it needs float64
    untyped: frozenset[str]
    ids: list[str]  # the id column of each kind of node
    label: str
    salt: int
    parts: int
    out: Location
    keys: InFiles | None = None  # where a new store wants its keys
    onto: Layer | None = field(default=None, repr=False)  # the nodes to line the rows up with


def _tables(extent: Extent) -> Iterator[pa.Table]:
    streams = pa.BufferReader(pa.py_buffer(extent.read()))
    while streams.tell() < extent.size:
        yield pa.ipc.open_stream(streams).read_all()


def _gathered(extents: Sequence[Extent]) -> Iterator[pa.Table]:
    """A part's rows, with runs of one schema joined, since typing has a cost for each table."""
    tables = (table for extent in extents for table in _tables(extent))
    for _, alike in itertools.groupby(tables, lambda rows: rows.schema):
        yield from map(pa.concat_tables, constrained_batches(alike, _GATHERED_ROWS, strict=False))


def _typed(rows: pa.Table | None, plan: NodePlan) -> pl.DataFrame:
    if rows is None:
        raw = pl.DataFrame(schema={KEY: pl.UInt64, IS_TARGET: pl.Boolean})
    else:
        raw = pl.DataFrame(rows.combine_chunks())
    have, absent = set(raw.columns), pl.Series([], dtype=pl.Null).extend_constant(None, raw.height)
    columns = {
        name: convert(
            _column(raw, name) if name in have else absent,
            CellFormat(cell_format),
            name in plan.untyped,
        )
        for name, cell_format in plan.formats.items()
    }
    columns |= {name: composed(values) for name, values in columns.items() if name not in plan.ids}
    for name, (_, is_double) in plan.vectors.items():
        kind = pl.List(pl.Float64 if is_double else pl.Float32)
        columns[name] = (_column(raw, name) if name in have else absent).cast(kind)
    return pl.DataFrame({KEY: raw[KEY], IS_TARGET: raw[IS_TARGET]} | columns)


def _without_repeats(frame: pl.DataFrame, plan: NodePlan) -> pl.DataFrame | None:
    """Sorted by key, with identical rows merged. None if two ids have collided on one key."""
    keys = frame[KEY].to_numpy()
    order = np.argsort(keys)
    again = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(again):
        first, second = frame[order[again]], frame[order[again + 1]]
        if not all(
            _column(first, name).equals(_column(second, name)) for name in [IS_TARGET, *plan.ids]
        ):
            return None
        for name in (*plan.formats, *plan.vectors):
            if len(rows := _column(first, name).ne_missing(_column(second, name)).arg_true()):
                row = first.row(rows[0], named=True)
                node = row[plan.ids[-1] if row[IS_TARGET] else plan.ids[0]]
                raise RepeatedId(
                    f"The id {quoted(node)} is in {plan.label} twice, on rows that differ: column "
                    f"{quoted(name)} has {quoted(row[name])} and {quoted(second.row(rows[0], named=True)[name])}. "
                    "Keep one row for each node."
                )
    return frame[np.delete(order, again + 1)]


def typed_rows(extents: Sequence[Extent], plan: NodePlan) -> pl.DataFrame:
    return pl.concat([_typed(rows, plan) for rows in _gathered(extents)] or [_typed(None, plan)])


def stored_keys(onto: Layer, parts: int, part: int) -> np.ndarray:
    """Those of the graph's nodes in one of so many key ranges."""
    stored = len(onto.bounds) - 1
    low, high = part * stored // parts, -(-(part + 1) * stored // parts)
    keys = to_numpy(onto.read(KEY, onto.bounds[low], onto.bounds[high]), np.uint64)
    return keys[top_bits(keys, parts) == part]


def _lined_up(frame: pl.DataFrame, plan: NodePlan, onto: Layer, part: int) -> pl.DataFrame:
    """A row for each stored node in this key range, null where the table has none."""
    rows = Directory(frame[KEY].to_numpy()).find(stored_keys(onto, plan.parts, part))
    return frame[pl.Series(rows).replace(-1, None).cast(pl.UInt32)]


def some_ids(rest: pl.DataFrame, plan: NodePlan) -> list[list[str]]:
    """A few of each kind of node."""
    kinds = (rest.filter(rest[IS_TARGET] == bool(kind)).head(_MOST_SHOWN) for kind in (0, 1))
    return [list(map(str, _column(rows, plan.ids[-kind]))) for kind, rows in enumerate(kinds)]


def sort_nodes(extents: Sequence[Extent], plan: NodePlan, part: int) -> dict[str, Any] | None:
    """Write one part. None if two ids have collided, which another salt will mend."""
    held: list[pl.DataFrame] = []
    read = merged = 0
    for rows in _gathered(extents):
        held.append(_typed(rows, plan))
        read += held[-1].height
        if sum(frame.height for frame in held) > 2 * merged + _GATHERED_ROWS:
            if (frame := _without_repeats(pl.concat(held), plan)) is None:
                return None
            held, merged = [frame], frame.height
    if (frame := _without_repeats(pl.concat(held or [_typed(None, plan)]), plan)) is None:
        return None
    distinct = frame.height
    strangers: list[list[str]] = [[], []]
    if plan.onto:
        whole, frame = frame, _lined_up(frame, plan, plan.onto, part)
        if frame[KEY].count() < distinct:
            is_known = whole[KEY].is_in(frame[KEY].drop_nulls().implode())
            strangers = some_ids(whole.filter(~is_known), plan)
    keys = frame[KEY].drop_nulls().to_numpy()
    if plan.keys:
        plan.keys.put(part, np.ascontiguousarray(keys))
    write_part(plan.out, part, [table := frame.to_arrow(compat_level=_OLDEST)])
    complete = {
        name: sum(
            int((~np.isnan(as_matrix(c, length)).any(axis=1)).sum()) for c in table[name].chunks
        )
        for name, (length, _) in plan.vectors.items()
    }
    return {
        "rows": frame.height,
        "repeated": read - distinct,
        "unknown": distinct - len(keys),
        "targets": int(frame[IS_TARGET].sum()),
        "matched": len(keys),
        "present": {name: _column(frame, name).count() for name in plan.formats} | complete,
        "gappy": {name: _column(frame, name).count() - count for name, count in complete.items()},
        "seen": {name: look_at(_column(frame, name), name in plan.ids) for name in plan.formats},
        "strangers": strangers,
    }
