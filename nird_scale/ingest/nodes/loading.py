"""The passes that load node tables, sized to the memory budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays.places import InFiles
from ...chunking import CHUNK_ROWS
from ...errors import InputError, quoted
from ...files import Location
from ...runtime.tasks import add
from ...sources.cells import TYPE_NAMES, CellFormat, TypeEvidence, decide
from ...store.manifest import Column
from ...store.nodes import Layer
from ...warning import CodedWarning
from ..inputs.opening import NodeInput
from ..rounds.running import LARGEST_BATCH, Ingest, in_groups, power_of_two
from ..rounds.spills import Extent, Spills, run_bytes
from . import doubts, vectors
from .parts import NodePlan, SpillPlan, sort_nodes, spill_nodes

_COPIES = 12  # peak bytes for each byte of a node batch or part
_KEY_BYTES = 16  # that a row gains: its key, and its place in the sort order
_PART_ROWS = 16 * CHUNK_ROWS  # at most; sorting more at once is slower for each


@dataclass(frozen=True)
class LoadedNodes:
    layer: Layer
    keys: InFiles
    columns: dict[str, Column]
    unusable: dict[str, str]  # columns of lists that are no vectors, each with the reason
    targets: int
    matched: int  # rows that are nodes of the graph
    dropped: dict[str, int]
    warnings: list[CodedWarning]
    strangers: list[list[str]]  # for each kind, some ids that are not nodes of the graph


def measure_nodes(ingest: Ingest, inputs: Sequence[NodeInput]) -> np.ndarray:
    """(pieces, 2): the rows and the bytes of each."""
    measured = ingest.measure("measure nodes", [each.read for each in inputs])
    measured[:, 1] += _KEY_BYTES * measured[:, 0]
    return measured


@dataclass(frozen=True)
class SpilledTables:
    """Rows by range of keys, and how their columns are to be read."""

    ingest: Ingest
    spilling: SpillPlan
    reports: list[dict[str, Any]]  # of the tasks that wrote them
    plan: NodePlan
    decided: dict[str, tuple[CellFormat, str]]  # each column's format, and any doubt about it
    evidence: dict[str, TypeEvidence]
    unusable: dict[str, str]

    def sort(self, name: str, task: Callable[[Sequence[Extent], NodePlan, int], Any]) -> list[Any]:
        """Run a task on the rows of each part."""
        parts, run = self.plan.parts, self.spilling.run_bytes
        readers = [range(part, part + 1) for part in range(parts)]
        spills = Spills.of(self.spilling.folder, self.reports, parts)
        spills = spills.for_readers(self.ingest, readers, run)
        sorts = [partial(task, spills.extents(r), self.plan, r.start) for r in readers]
        done = self.ingest.run(name, sorts, _COPIES * run)
        spills.discard(self.ingest)
        return done


def _owners(inputs: Sequence[NodeInput]) -> dict[str, NodeInput]:
    return {name: each for each in inputs for name in each.feed.stored.values()}


def spill_tables(
    ingest: Ingest,
    inputs: Sequence[NodeInput],
    measured: np.ndarray,
    out: Location,
    onto: Layer | None,
) -> SpilledTables:
    rows, size = measured.sum(axis=0).tolist()
    if onto:
        rows, size = max(rows, onto.bounds[-1]), size * max(onto.bounds[-1] // max(rows, 1), 1)
    run = run_bytes(size, ingest.task_bytes / _COPIES)
    parts = power_of_two(max(size / run, rows / _PART_ROWS))
    spilling = SpillPlan(ingest.salt, parts, min(run, LARGEST_BATCH), run, ingest.work / "nodes")
    pieces = [(piece, each.feed) for each in inputs for piece in each.table.pieces]
    calls = [
        partial(spill_nodes, some, spilling, number)
        for number, some in enumerate(in_groups(pieces, measured[:, 1].tolist(), run))
    ]
    spilled = ingest.run("read nodes", calls, _COPIES * run)
    owners = _owners(inputs)
    ids = list(dict.fromkeys(each.feed.stored[each.feed.id] for each in inputs))
    lists = {each.feed.stored[name] for each in inputs for name in sorted(each.feed.vectors)}
    shapes = {
        name: vectors.joined([s["shapes"][name] for s in spilled if name in s["shapes"]])
        for name in owners
        if name in lists
    }
    unusable = {name: fault for name, shape in shapes.items() if (fault := vectors.fault_of(shape))}
    for name in (name for name in unusable if name in owners[name].named):
        raise InputError(f"Column {quoted(name)} cannot be tested: {unusable[name]}.")
    decided, evidence = {}, {}
    for name in (name for name in owners if name not in lists):
        owner = owners[name]
        seen = add(
            TypeEvidence(),
            *(TypeEvidence(*s["evidence"][name]) for s in spilled if name in s["evidence"]),
        )
        if name in ids:
            seen = TypeEvidence(seen.formats & CellFormat.INTEGER)
        decided[name], evidence[name] = decide(seen, owner.table.semicolons, name), seen
    untyped = {each.feed.stored.get(name, "") for each in inputs for name in each.feed.untyped}
    plan = NodePlan(
        formats={name: int(cell_format) for name, (cell_format, _) in decided.items()},
        vectors={
            n: (s["lengths"][0][0], s["double"]) for n, s in shapes.items() if n not in unusable
        },
        untyped=frozenset(untyped),
        ids=ids,
        label=" and ".join(dict.fromkeys(each.table.label for each in inputs)),
        salt=ingest.salt,
        parts=parts,
        out=out,
        keys=None if onto else InFiles(ingest.work / "keys", range(parts + 1), 1, "uint64"),
        onto=onto,
    )
    return SpilledTables(ingest, spilling, spilled, plan, decided, evidence, unusable)


def load_nodes(
    ingest: Ingest,
    inputs: Sequence[NodeInput],
    measured: np.ndarray,
    out: Location,
    onto: Layer | None = None,
) -> LoadedNodes | None:
    """Write node parts, lined up with `onto` if given. None if two ids collided on one key."""
    tables, owners = spill_tables(ingest, inputs, measured, out, onto), _owners(inputs)
    plan, ids, done = tables.plan, tables.plan.ids, tables.sort("sort nodes", sort_nodes)
    if None in done:
        return None
    bounds = np.cumsum([0] + [part["rows"] for part in done]).tolist()
    targets = sum(part["targets"] for part in done)
    columns = {}
    for name, (cell_format, doubt) in tables.decided.items():
        type_name, owner = TYPE_NAMES[cell_format], owners[name]
        declared, seen = name in owner.labels, tables.evidence[name]
        present = sum(part["present"][name] for part in done)
        reports = [part["seen"][name] for part in done]
        codes = doubts.looks_like_codes(reports, present)
        found = [] if name in ids else doubts.about_values(name, reports, declared)
        doubt *= not (declared or (doubts.has_two_labels(reports) and seen.numbers == present))
        columns[name] = Column(
            type_name,
            kind="label" if declared or type_name in ("text", "boolean") else "number",
            missing=(targets if owner.feed.is_target else bounds[-1] - targets) - present,
            of_targets=owner.feed.is_target,
            doubt="; also, ".join([doubt] * bool(doubt) + found),
            looks_like_codes=codes and not declared and name not in ids,
            zone=seen.zone if type_name == "timestamp" else "",
            is_single=type_name == "float" and present > 0 and not seen.is_double,
        )
    for name, (length, _) in plan.vectors.items():
        of_targets = owners[name].feed.is_target
        present, gappy = (sum(part[key][name] for part in done) for key in ("present", "gappy"))
        missing = (targets if of_targets else bounds[-1] - targets) - present
        doubt = vectors.about_gaps(gappy)
        columns[name] = Column("vector", "vector", missing, of_targets, doubt, length=length)
    dropped = {
        "blank_ids": sum(each["blank"] for each in tables.reports),
        "repeated_nodes": sum(part["repeated"] for part in done),
        "unknown_ids": sum(part["unknown"] for part in done),
    }
    keys = InFiles(ingest.work / "keys", bounds, 1, "uint64")
    warnings = [
        CodedWarning(
            "suspect_row",
            f"The last row of {plan.label} has the id {quoted(total)} and was read as a node. If it "
            "is a summary, delete it.",
        )
        for each in tables.reports
        for total in each["totals"]
    ]
    return LoadedNodes(
        layer=Layer(out, bounds),
        keys=keys,
        columns={name: columns[name] for name in owners if name in columns},
        unusable=tables.unusable,
        targets=targets,
        matched=sum(part["matched"] for part in done),
        dropped=dropped,
        warnings=warnings[:1]
        + doubts.about_ids(plan.label, [p["seen"][n] for p in done for n in ids]),
        strangers=[[each for part in done for each in part["strangers"][kind]] for kind in (0, 1)],
    )
