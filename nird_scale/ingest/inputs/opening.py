"""From what a user passes to tables that tasks can read, with their columns picked."""

import os
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InputError, listed, matching_name, nearest, quoted
from ...forks import require_polars
from ...query.variables import TARGET_PREFIX, as_list
from ...runtime.executor import Executor
from ...sources import roles
from ...sources.direction import about_direction
from ...sources.discover import read_files
from ...sources.embeddings import with_vectors
from ...sources.frames import MemoryPiece, in_memory, stage, write_batches
from ...sources.table import ROW_NAME, VECTORS, Hints, Table
from ...store.keys import IS_TARGET, KEY
from ...warning import CodedWarning
from ..edges.filtering import filtered
from ..edges.nominations import stacked
from ..edges.rows import EdgeFeed
from ..nodes.parts import NodeFeed
from ..options import ReadOptions


@dataclass(frozen=True)
class NodeInput:
    table: Table
    feed: NodeFeed
    labels: frozenset[str] = frozenset()  # stored names that were declared categorical
    chosen: bool = True  # the user named the id column
    guessed: bool = False  # it has no usual name either
    named: frozenset[str] = frozenset()  # stored names that the user asked for in `columns`

    @property
    def read(self) -> tuple[Table, list[str]]:
        return self.table, list(self.feed.stored)

    @property
    def unread(self) -> list[str]:
        skipped = {*self.feed.stored, *self.unusable, ROW_NAME}
        return [name for name in self.table.names if name not in skipped]

    @property
    def unusable(self) -> dict[str, str]:
        return {name: why for name, why in self.table.unusable.items() if why != VECTORS}


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _targets(target: Any, names: Sequence[str]) -> list[Any]:
    """Text with commas is several columns, unless one has that name."""
    if isinstance(target, str) and "," in target and matching_name(target, names) not in names:
        return [name.strip() for name in target.split(",")]
    return list(as_list(target))


class Opener:
    """Opens inputs, and remembers what is needed to notice later that they have changed."""

    def __init__(self, executor: Executor, reading: ReadOptions) -> None:
        require_polars()
        self.executor, self.reading = executor, reading
        self.stamps: dict[str, tuple[int, str]] = {}
        self.folders: dict[str, int] = {}
        self.repeatable = True  # every input is a file

    def _staged(self, frame: Any, label: str) -> Table | None:
        folder = self.executor.shared_scratch.folder / uuid.uuid4().hex
        if not stage(frame, folder, self.executor.compute):
            return None
        table = replace(read_files([folder]), label=label)
        index = getattr(getattr(frame, "index", None), "name", None) or ROW_NAME  # of a Dask frame
        return replace(table, index=index) if index in table.names else table

    def table(self, value: Any, label: str, is_edges: bool) -> Table:
        paths = list(value) if isinstance(value, list | tuple) else [value]
        if paths and all(map(is_path, paths)):
            return self._files(paths, is_edges)
        self.repeatable = False
        table = in_memory(value, label) or self._staged(value, label)
        if table is None:
            raise InputError(
                f"Cannot read {label} from a {type(value).__name__}. Pass a path, a data frame, "
                "an Arrow table or stream, or a dict of columns."
            )
        if self.executor.client is None:
            return table
        pieces = []  # frames reach the workers through scratch, not through the task graph
        for piece in table.pieces:
            if not isinstance(piece, MemoryPiece):
                return table
            file = self.executor.shared_scratch.folder / f"{uuid.uuid4().hex}.parquet"
            data = piece.data.drop_columns(
                list(table.unusable.keys() - table.vectors)
            ).replace_schema_metadata()
            write_batches(iter([data]), data.schema, file)
            pieces += read_files([file]).pieces
        return replace(table, pieces=pieces)

    def _files(self, paths: list[Any], is_edges: bool) -> Table:
        reading = self.reading
        if is_edges:
            named = [
                reading.source,
                *as_list(reading.target),
                *_targets(reading.target, ()),
                reading.weight,
                reading.relation,
            ]
        else:
            named = [*as_list(reading.id), *as_list(reading.categorical), *as_list(reading.columns)]
        names = {
            name.casefold() for name in named if isinstance(name, str) and not name.isdecimal()
        }
        hints = Hints(
            is_edges=is_edges,
            known=frozenset(
                names | (roles.USUAL_EDGE_NAMES if is_edges else roles.USUAL_NODE_NAMES)
            ),
            by_position=any(name.startswith("column_") for name in names),
            is_described=is_edges and reading.source is not None,
        )
        table = read_files(paths, self.executor.execution.storage_options, hints)
        self.stamps |= table.stamps
        for place, files in table.listings.items():
            self.executor.require_shared(files[:1] + files[-1:], "an input", "Put the inputs on")
            if files != [place]:
                self.folders[str(place)] = len(files)
        return table

    def edge_feed(self, table: Table, directed: bool, two_kinds: bool) -> tuple[Table, EdgeFeed]:
        """With the table as it is to be read: cut by `edge_where`, and with one column of targets."""
        reading = self.reading
        weight, relation = (
            None if column is None else roles.find_column(table, column, option)
            for column, option in ((reading.weight, "weight"), (reading.relation, "relation"))
        )
        taken = [name for name in (weight, relation) if name is not None]
        ends = [
            roles.find_ends(table, reading.source, each, taken)
            for each in _targets(reading.target, table.names) or [None]
        ]
        (source, target), targets = ends[0], list(dict.fromkeys(end for _, end in ends))
        if twice := {source, *targets} & set(taken):
            raise InputError(
                f"Column {listed(twice)} of {table.label} is an end of each edge, so it cannot "
                "also be the weight or the relation."
            )
        if reading.source is None and not table.has_header and len(table.names) > 2 + len(taken):
            table.warnings.append(
                CodedWarning(
                    "guessed_ends",
                    f"{table.label} has no header, so {source} and {target} were taken for the ends "
                    "of an edge. Set source and target if that is wrong.",
                )
            )
        table.warnings.extend(about_direction(table, reading.directed))
        if "two kinds" in table.declared and not two_kinds:
            table.warnings.append(
                CodedWarning(
                    "merged_kinds",
                    f"{table.label} says that it is bipartite, but equal ids on its two sides were taken "
                    "for one node. Give the second kind its own table in target_nodes.",
                )
            )
        if reading.edge_where is not None:
            table = filtered(self.executor, table, reading.edge_where)
        if len(targets) > 1:
            table, target = stacked(table, targets)
        return table, EdgeFeed(
            source=source,
            target=target,
            weight=weight,
            relation=relation,
            directed=directed,
            two_kinds=two_kinds,
            semicolons=table.semicolons,
            where=reading.edge_where,
        )

    def node_inputs(
        self,
        tables: Sequence[Table | None],
        ends: Sequence[tuple[str, ...]],
        taken: Iterable[str] = (),
    ) -> list[NodeInput]:
        """`tables` are those of the nodes and of the target nodes; `ends`, likely id names.

        A target column whose name is in `taken`, or in the first table, gets a prefix.
        """
        ids = as_list(self.reading.id) or [None]
        names = [name for table in tables if table for name in table.names]
        wanted, declared = (
            [
                matching_name(name, names) if isinstance(name, str) else name
                for name in as_list(some)
            ]
            for some in (self.reading.columns, self.reading.categorical)
        )
        if self.reading.vet:
            self.reading.vet(names)
        for name in (
            [] if self.reading.lenient else [*declared, *([] if self.reading.vet else wanted)]
        ):
            if str(name) not in names and not str(name).isdecimal():
                raise InputError(
                    f"The node table has no column {quoted(name)}. {nearest(name, names)}"
                )
        taken, inputs = set(taken), []
        for is_target, table in enumerate(tables):
            if table is None:
                continue
            if reserved := {KEY, IS_TARGET} & set(table.names):
                raise InputError(
                    f"{table.label} uses the reserved name {listed(reserved)}. Rename it."
                )
            id_column, guessed = roles.find_id(table, ids[-is_target], ends[is_target])
            if guessed:
                what = "The row index" if id_column == ROW_NAME else f"Column {quoted(id_column)}"
                table.warnings.append(
                    CodedWarning(
                        "guessed_id",
                        f"{what} of {table.label} was taken for the node id. Set id if that is wrong.",
                    )
                )
            labels = table.labels | {
                roles.find_column(table, name, "categorical")
                for name in declared
                if str(name) in table.names or str(name).isdecimal()
            }
            read = table.names if self.reading.columns is None else wanted
            table = with_vectors(table, set(read) - labels - {id_column})
            stored = {
                name: TARGET_PREFIX + name if is_target and name in taken else name
                for name in table.readable
                if self.reading.columns is None or name in wanted or name == id_column
            }
            if id_column != table.index == ROW_NAME:
                stored.pop(ROW_NAME, None)
            taken |= set(table.names)
            feed = NodeFeed(
                id_column, stored, table.untyped, bool(is_target), table.vectors & stored.keys()
            )
            inputs.append(
                NodeInput(
                    table,
                    feed,
                    frozenset(stored.get(name, "") for name in labels),
                    ids[-is_target] is not None,
                    guessed or id_column == table.index,
                    frozenset(
                        () if self.reading.vet else (stored.get(name, "") for name in wanted)
                    ),
                )
            )
        return inputs


def endpoint_inputs(edges: Table, feed: EdgeFeed) -> list[NodeInput]:
    """Without a node table, the nodes are the ends of the edges."""
    table = replace(edges, unusable={}, warnings=[])
    ends = (feed.source, feed.target)
    return [NodeInput(table, NodeFeed(end, {end: "id"}, edges.untyped)) for end in ends]
