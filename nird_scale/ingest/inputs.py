"""From what a user passes to tables that tasks can read, with their columns picked."""

import os
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError, listed, nearest, quoted
from ..forks import require_polars
from ..hashing import mix
from ..query.variables import TARGET_PREFIX, as_list
from ..runtime.executor import Executor
from ..sources import networks, roles
from ..sources.discover import read_files
from ..sources.frames import MemoryPiece, in_memory, stage, write_batches
from ..sources.table import ROW_NAME, Table
from ..sources.text import as_matrix
from ..store.keys import IS_TARGET, KEY, column_keys
from .build_nodes import NodeFeed
from .edge_rows import EdgeFeed
from .options import ReadOptions

_WHOLE_TABLE_BATCH = 1 << 26  # bytes; the node table of a matrix in memory is read whole


@dataclass(frozen=True)
class NodeInput:
    table: Table
    feed: NodeFeed
    labels: frozenset[str] = frozenset()  # stored names that were declared categorical


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


class Opener:
    """Opens inputs, and remembers what is needed to notice later that they have changed."""

    def __init__(self, executor: Executor, reading: ReadOptions) -> None:
        require_polars()
        self.executor, self.reading = executor, reading
        self.stamps: dict[str, tuple[int, str]] = {}
        self.folders: dict[str, int] = {}
        self.repeatable = True  # every input is a file

    def _staged(self, frame: Any, label: str) -> Table | None:
        folder = self.executor.scratch.folder / uuid.uuid4().hex
        if not stage(frame, folder, self.executor.compute):
            return None
        table = replace(read_files([folder]), label=label)
        index = getattr(getattr(frame, "index", None), "name", None) or ROW_NAME  # of a Dask frame
        return replace(table, index=index) if index in table.names else table

    def table(self, value: Any, label: str, is_edges: bool) -> Table:
        paths = list(value) if isinstance(value, list | tuple) else [value]
        if paths and all(map(_is_path, paths)):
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
            file = self.executor.scratch.folder / f"{uuid.uuid4().hex}.parquet"
            data = piece.data.drop_columns(list(table.unusable)).replace_schema_metadata()
            write_batches(iter([data]), data.schema, file)
            pieces += read_files([file]).pieces
        return replace(table, pieces=pieces)

    def _files(self, paths: list[Any], is_edges: bool) -> Table:
        reading = self.reading
        if is_edges:
            named = [reading.source, reading.target, reading.weight, reading.relation]
        else:
            named = [*as_list(reading.id), *as_list(reading.categorical), *as_list(reading.columns)]
        names = {
            name.casefold() for name in named if isinstance(name, str) and not name.isdecimal()
        }
        positional = any(name.startswith("column_") for name in names)
        known = names | (roles.USUAL_EDGE_NAMES if is_edges else roles.USUAL_NODE_NAMES)
        options = self.executor.execution.storage_options
        table = read_files(paths, options, known, header_in_doubt=not (is_edges or positional))
        self.stamps |= table.stamps
        for place, files in table.listings.items():
            self.executor.require_shared(files[:1] + files[-1:], "an input", "Put the inputs on")
            if files != [place]:
                self.folders[str(place)] = len(files)
        return table

    def network(self, edges: Any) -> tuple[Table, networks.Network | None]:
        """The edge table, and the network that it came from if the input was a whole one."""
        edges = edges[0] if isinstance(edges, list | tuple) and len(edges) == 1 else edges
        network = networks.from_object(edges)
        is_file = _is_path(edges) and (file := self.executor.execution.locate(edges)).exists()
        if is_file and (network := networks.from_file(file)):
            self.stamps[str(file)] = file.stamp()
        if network is None:
            table = self.table(edges, "the edge table", is_edges=True)
            if self.reading.source is not None or (matrix := as_matrix(table)) is None:
                return table, None
            network = networks.from_matrix(matrix)
        notes = []
        if (
            network.positional
            and self.reading.weight is None
            and (network.edges["weight"] != 1).any()
        ):
            notes = ["The values of the matrix were not used. To use them, set weight='weight'."]
        return replace(self.table(network.edges, "the edge table", True), notes=notes), network

    def edge_feed(self, table: Table, directed: bool, two_kinds: bool) -> EdgeFeed:
        reading = self.reading
        weight, relation = (
            None if column is None else roles.find_column(table, column, option)
            for column, option in ((reading.weight, "weight"), (reading.relation, "relation"))
        )
        taken = [name for name in (weight, relation) if name is not None]
        source, target = roles.find_ends(table, reading.source, reading.target, taken)
        if twice := {source, target} & set(taken):
            raise InputError(
                f"Column {listed(twice)} of {table.label} is an end of each edge, so it cannot "
                "also be the weight or the relation."
            )
        if reading.source is None and not table.has_header and len(table.names) > 2 + len(taken):
            table.notes.append(
                f"{table.label} has no header, so {source} and {target} were taken for the ends "
                "of an edge. Set source and target if that is wrong."
            )
        if "directed" in table.declared and reading.directed is None:
            table.notes.append(
                f"{table.label} says that it is directed, but was read as undirected. Set directed."
            )
        if "two kinds" in table.declared and not two_kinds:
            table.notes.append(
                f"{table.label} says that it is bipartite, but equal ids on its two sides were taken "
                "for one node. Give the second kind its own table in target_nodes."
            )
        return EdgeFeed(
            source=source,
            target=target,
            weight=weight,
            relation=relation,
            directed=directed,
            two_kinds=two_kinds,
            semicolons=table.semicolons,
        )

    def numbered(self, table: Table, rows: int) -> Table:
        """A node table for a matrix: without an id column, its rows are the matrix's."""
        if self.reading.id is not None or roles.usual_id(table):
            column, _ = roles.find_id(table, [*as_list(self.reading.id), None][0])
            batches = [
                batch
                for piece in table.pieces
                for batch in piece.batches([column], _WHOLE_TABLE_BATCH)
            ]
            keys = {
                key
                for batch in batches
                for key in column_keys(batch[column], 0, column)[0].tolist()
            }
            if keys == set(mix(np.arange(1, rows + 1, dtype=np.uint64)).tolist()):
                raise InputError(
                    f"The ids in {table.label} run from 1 to {rows:,}, but the rows of a matrix count "
                    f"from 0. Subtract 1, or drop column {quoted(column)} to match the rows in order."
                )
            return table
        names = [name for name in table.names if name not in table.unusable]
        batches = [
            batch for piece in table.pieces for batch in piece.batches(names, _WHOLE_TABLE_BATCH)
        ]
        if (count := sum(batch.num_rows for batch in batches)) != rows:
            raise InputError(
                f"The matrix has {rows:,} rows and {table.label} has {count:,}. Give it a row for "
                "each node, or an id column with row numbers counted from 0."
            )
        data = pa.concat_tables(batches, promote_options="permissive")
        numbered = self.table(
            data.append_column("id", pa.array(np.arange(rows))), table.label, False
        )
        return replace(numbered, untyped=table.untyped, semicolons=table.semicolons)

    def node_inputs(
        self,
        tables: Sequence[Table | None],
        ends: Sequence[tuple[str, ...]],
        taken: Iterable[str] = (),
    ) -> list[NodeInput]:
        """`tables` are those of the nodes and of the target nodes; `ends`, likely id names.

        A target column whose name is in `taken`, or in the first table, gets a prefix.
        """
        ids, wanted = as_list(self.reading.id) or [None], as_list(self.reading.columns)
        declared = as_list(self.reading.categorical)
        names = [name for table in tables if table for name in table.names]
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
                table.notes.append(
                    f"{what} of {table.label} was taken for the node id. Set id if that is wrong."
                )
            labels = table.labels | {
                roles.find_column(table, name, "categorical")
                for name in declared
                if str(name) in table.names or str(name).isdecimal()
            }
            stored = {
                name: TARGET_PREFIX + name if is_target and name in taken else name
                for name in table.names
                if name not in table.unusable
                and (self.reading.columns is None or name in wanted or name == id_column)
            }
            if id_column != table.index == ROW_NAME:
                stored.pop(ROW_NAME, None)
            taken |= set(table.names)
            feed = NodeFeed(id_column, stored, table.untyped, bool(is_target))
            inputs.append(
                NodeInput(table, feed, frozenset(stored.get(name, "") for name in labels))
            )
        return inputs


def endpoint_inputs(edges: Table, feed: EdgeFeed) -> list[NodeInput]:
    """Without a node table, the nodes are the ends of the edges."""
    table = replace(edges, unusable={}, notes=[])
    ends = (feed.source, feed.target)
    return [NodeInput(table, NodeFeed(end, {end: "id"}, edges.untyped)) for end in ends]
