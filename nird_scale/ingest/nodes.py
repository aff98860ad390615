"""The passes that load node tables, sized to the memory budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.storage import InFiles
from ..chunking import CHUNK_ROWS
from ..errors import quoted
from ..files import Location
from ..runtime.tasks import add
from ..sources.cells import TYPE_NAMES, CellFormat, Evidence, decide
from ..store.manifest import Column
from ..store.nodes import Layer
from . import build_nodes
from .build_nodes import FINEST, MOST_CODES, NodePlan
from .inputs import NodeInput
from .job import LARGEST_BATCH, Ingest, power_of_two
from .spills import Runs

_COPIES = 12  # peak bytes for each byte of a node batch or part
_KEY_BYTES = 16  # that a row gains: its key, and its place in the sort order
_PART_ROWS = 2 * CHUNK_ROWS  # at most, since reading a chunk of a column reads whole parts
_LEAST_CODES = 3  # two values act alike as numbers and as labels


@dataclass(frozen=True)
class LoadedNodes:
    layer: Layer
    keys: InFiles
    columns: dict[str, Column]
    targets: int
    ranges: np.ndarray  # how many nodes there are in each of the finest key ranges
    dropped: dict[str, int]
    notes: list[str]


def measure_nodes(ingest: Ingest, inputs: Sequence[NodeInput]) -> tuple[int, int]:
    tables = [(each.table, list(each.feed.stored)) for each in inputs]
    rows, size = ingest.measure("measure nodes", tables)
    return rows, size + _KEY_BYTES * rows


def _looks_like_codes(parts: list[list[int] | None]) -> bool:
    """A few whole numbers in a row, each on several nodes, may well be names of groups."""
    if any(part is None for part in parts):
        return False
    values = {value for part in parts for value in part or []}
    return _LEAST_CODES <= len(values) <= MOST_CODES and max(values) - min(values) < 2 * len(values)


def load_nodes(
    ingest: Ingest,
    inputs: Sequence[NodeInput],
    measured: tuple[int, int],
    out: Location,
    onto: Layer | None = None,
) -> LoadedNodes | None:
    """Write node parts, lined up with `onto` if given. None if two ids collided on one key."""
    rows, size = measured
    if onto:
        rows, size = max(rows, onto.bounds[-1]), size * max(onto.bounds[-1] // max(rows, 1), 1)
    batch = min(ingest.task_bytes // _COPIES, LARGEST_BATCH)
    parts = power_of_two(max(size / batch, rows / _PART_ROWS))
    spills = ingest.work / "node-spills"
    pieces = [(piece, each.feed) for each in inputs for piece in each.table.pieces]
    spill = partial(
        build_nodes.spill_nodes, salt=ingest.salt, parts=parts, size=batch, folder=spills
    )
    spilled = ingest.run(
        "read nodes",
        [partial(spill, *piece, number=i) for i, piece in enumerate(pieces)],
    )
    owners = {name: each for each in inputs for name in each.feed.stored.values()}
    ids = list(dict.fromkeys(each.feed.stored[each.feed.id] for each in inputs))
    decided = {}
    for name, owner in owners.items():
        seen = add(
            Evidence(), *(Evidence(*s["evidence"][name]) for s in spilled if name in s["evidence"])
        )
        if name in ids:
            seen = Evidence(seen.formats & CellFormat.INTEGER)
        decided[name] = decide(seen, owner.table.semicolons)
    untyped = {each.feed.stored.get(name, "") for each in inputs for name in each.feed.untyped}
    plan = NodePlan(
        formats={name: int(cell_format) for name, (cell_format, _) in decided.items()},
        untyped=frozenset(untyped),
        ids=ids,
        label=" and ".join(dict.fromkeys(each.table.label for each in inputs)),
        salt=ingest.salt,
        parts=parts,
        out=out,
        keys=None if onto else InFiles(ingest.work / "keys", range(parts + 1), 1, "uint64"),
        onto=onto,
    )
    runs = Runs(spills, [each["runs"] for each in spilled])
    done = ingest.run(
        "sort nodes", [partial(build_nodes.sort_nodes, runs, plan, p) for p in range(parts)]
    )
    spills.remove()
    if None in done:
        return None
    bounds = np.cumsum([0] + [part["rows"] for part in done]).tolist()
    targets = sum(part["targets"] for part in done)
    columns = {}
    for name, (cell_format, doubt) in decided.items():
        type_name, owner = TYPE_NAMES[cell_format], owners[name]
        declared = name in owner.labels
        present = sum(part["present"][name] for part in done)
        codes = _looks_like_codes([part["codes"][name] for part in done])
        columns[name] = Column(
            type_name,
            kind="label" if declared or type_name in ("text", "boolean") else "number",
            missing=(targets if owner.feed.is_target else bounds[-1] - targets) - present,
            of_targets=owner.feed.is_target,
            doubt="" if declared else doubt,
            looks_like_codes=codes and not declared and name not in ids,
        )
    ranges = np.zeros(FINEST, np.int64)
    for part in done:
        ranges[part["ranges"][0]] += np.array(part["ranges"][1], np.int64)
    dropped = {
        "blank_ids": sum(each["blank"] for each in spilled),
        "repeated_nodes": sum(part["repeated"] for part in done),
        "unknown_ids": sum(part["unknown"] for part in done),
    }
    keys = InFiles(ingest.work / "keys", bounds, 1, "uint64")
    notes = [
        f"The last row of {plan.label} has the id {quoted(total)} and was read as a node. If it "
        "is a summary, delete it."
        for each in spilled
        for total in each["totals"]
    ]
    return LoadedNodes(
        layer=Layer(out, bounds),
        keys=keys,
        columns=columns,
        targets=targets,
        ranges=ranges,
        dropped=dropped,
        notes=notes[:1],
    )
