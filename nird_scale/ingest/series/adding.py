"""Adds the series of a long table to a prepared graph, by id."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...calendars import AGGREGATES, DATED, Calendar, require_times
from ...errors import InputError, quoted, require_choice
from ...phrases import plural
from ...query.influence import require_one_kind
from ...query.plan import require_new_name
from ...query.variables import as_list
from ...runtime.executor import start
from ...runtime.options import ExecutionOptions
from ...sources.cells import TYPE_NAMES
from ...sources.roles import find_column
from ...store.manifest import Column
from ...store.nodes import Layer
from ...store.series import SeriesLayer
from ...store.stored import StoredGraph
from ...warning import CodedWarning
from ..inputs.opening import NodeInput, Opener
from ..join.added import Meeting, judge_added
from ..nodes.loading import SpilledTables, measure_nodes, spill_tables
from ..options import ReadOptions
from ..rounds.running import Ingest
from .pivot import MOST_LEVELS, Pivot, pivot_part

_ROW_BYTES = 8  # more than a node table's row, for the arrays that put the rows in order


def _opened(opener: Opener, stored: StoredGraph, value: Any, time: Any) -> tuple[NodeInput, str]:
    table = opener.table(value, "the long table", is_edges=False)
    time, reading = find_column(table, time, "time"), opener.reading
    if reading.columns is not None:
        opener.reading = replace(reading, columns=[*as_list(reading.columns), time])
    others = replace(
        table, names=sorted(table.names, key=time.__eq__)
    )  # the id is guessed by place
    (found,) = opener.node_inputs([table if reading.id else others], [tuple(stored.manifest.id)])
    if found.feed.id == time:
        raise InputError(f"{quoted(time)} cannot be both the time and the node id. Set id.")
    names = {k: v for k, v in found.feed.stored.items() if k not in table.vectors}
    return replace(found, feed=replace(found.feed, stored=names, vectors=frozenset())), time


def _against(type: str, doubt: str, aggregate: str | None) -> str:
    """Why a column can be no series, if it cannot."""
    if type in DATED:
        return "it holds dates, and a series holds numbers or labels"
    if type == "text" and aggregate in ("sum", "mean"):
        return f"it holds text, which has no {aggregate}" + f"; {doubt}" * bool(doubt)
    return ""


def _pivot(
    tables: SpilledTables, time: str, period: Any, aggregate: str | None
) -> tuple[Pivot, dict[str, str]]:
    """And the columns that are left out, each with the reason."""
    found = {name: (TYPE_NAMES[form], doubt) for name, (form, doubt) in tables.decided.items()}
    del found[tables.plan.ids[0]]
    time_type, doubt = found.pop(time)
    require_times(time, time_type, doubt)
    unusable = {name: why for name, each in found.items() if (why := _against(*each, aggregate))}
    names: list[str | None] = [name for name in found if name not in unusable]
    if not names and aggregate != "sum":
        raise InputError(
            f"{tables.plan.label} has no values beside its ids and times. "
            + "".join(
                f"Column {quoted(name)} is left out: {why}. " for name, why in unusable.items()
            )
            + "To count each node's rows, set aggregate to sum."
        )
    calendar = Calendar.of(period, time, time_type)
    pivot = Pivot(
        time=time,
        time_type=time_type,
        zone=tables.evidence[time].zone,
        calendar=calendar,
        aggregate=aggregate,
        names=names or [None],
    )
    return pivot, unusable


def _layer(pivot: Pivot, keys: Layer, done: list[dict[str, Any]], number: int) -> SeriesLayer:
    reports, counts = [part["series"][number] for part in done], Counter[int]()
    for part, report in zip(done, reports):
        counts.update(dict(zip(part["held"], report["counts"].tolist())))
    if pivot.aggregate == "sum":
        counts = Counter(dict.fromkeys(range(min(counts), max(counts) + 1), keys.bounds[-1]))
    return SeriesLayer(
        keys.folder,
        keys.bounds,
        number=number,
        calendar=pivot.calendar,
        ticks=np.unique(np.concatenate([part["ticks"] for part in done])),
        held=[part["held"] for part in done],
        fill=pivot.fill,
        counts=dict(sorted((+counts).items())),
        levels=dict(sorted(level for report in reports for level in report["levels"])),
        is_binary=all(report["is_binary"] for report in reports),
    )


def _about_ties(name: str, ties: int, noun: str) -> list[CodedWarning]:
    words = (
        f"In {plural(ties, 'case')}, a node's last rows of a {noun} had the same time and differed in "
        f"{quoted(name)}, so one of the values was taken: of numbers, the greatest. Give finer times."
    )
    return [CodedWarning("tied_rows", words)] * bool(ties)


def add_series(
    stored: StoredGraph,
    table: Any,
    *,
    time: Any,
    period: Any,
    aggregate: str | None,
    reading: ReadOptions,
    execution: ExecutionOptions,
) -> StoredGraph:
    require_one_kind(stored)
    if aggregate is not None:
        require_choice("aggregate", aggregate, AGGREGATES)
    manifest, execution = stored.manifest, stored.execution.overridden(execution)
    with start(execution, stored.store) as executor:
        executor.require_shared(stored.places(), "the store", "Put the store on")
        own = executor.new_shared_scratch("A series lies there, if the store is read-only.")
        source, time = _opened(opener := Opener(executor, reading), stored, table, time)
        ingest = Ingest.of(executor, executor.shared_scratch.folder, manifest.salt)
        measured = measure_nodes(ingest := ingest.reading(source.read), [source])
        measured[:, 1] += _ROW_BYTES * measured[:, 0]
        if not measured[:, 0].any():
            raise InputError(f"{source.table.label} has no rows.")
        tables = spill_tables(ingest, [source], measured, own.folder, stored.base)
        pivot, unusable = _pivot(tables, time, period, aggregate)
        done = tables.sort("sort series", partial(pivot_part, pivot))
        pivot.require_few([period for part in done for period in part["held"]])

        def total(key: str) -> int:
            return sum(part[key] for part in done)

        if not total("matched") + total("unknown"):
            raise InputError(f"No row of {source.table.label} has both an id and a time.")
        keys = Layer(own.folder, np.cumsum([0, *(part["rows"] for part in done)]).tolist())
        strangers = [[each for part in done for each in part["strangers"]]]
        met = Meeting(keys, total("matched"), total("unknown"), strangers)
        warnings = [*judge_added(executor, stored, [source], met), *source.table.warnings]
    added: dict[str, tuple[Column, Layer]] = {}
    for number, name in enumerate(pivot.names):
        layer, reports = _layer(pivot, keys, done, number), [p["series"][number] for p in done]
        form, doubt = tables.decided[name] if name else (None, "")
        name = require_new_name(stored, name or "count")
        if len(layer.levels) > MOST_LEVELS:
            unusable[name] = f"as a series of labels, it has over {MOST_LEVELS} levels"
            continue
        missing = manifest.nodes - int(sum(each["holders"] for each in reports))
        type = "integer" if form is None else TYPE_NAMES[form]
        added[name] = Column(type, "series", missing * (aggregate != "sum"), doubt=doubt), layer
        warnings += _about_ties(name, sum(each["ties"] for each in reports), pivot.calendar.noun)
    dropped = {
        "series_blank": sum(each["blank"] for each in tables.reports) + total("untimed"),
        "series_unknown_ids": total("unknown_rows"),
    }
    return replace(
        stored.with_layers(added, own),
        manifest=replace(manifest, unusable=manifest.unusable | source.table.unusable | unusable),
        execution=execution,
        inputs=stored.inputs | {name: list(stamp) for name, stamp in opener.stamps.items()},
        warnings=[*stored.warnings, *warnings],
        dropped=dict(Counter(stored.dropped) + Counter(dropped)),
    )
