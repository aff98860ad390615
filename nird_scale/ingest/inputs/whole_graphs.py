"""Edges that come as a whole graph or a matrix, and how they meet a node table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, quoted
from ...query.variables import as_list
from ...sources import roles
from ...sources.embeddings import with_vectors
from ...sources.frames import column_of
from ...sources.networks.files import from_file
from ...sources.networks.matrices import as_matrix
from ...sources.networks.network import Network, from_matrix, from_object
from ...sources.table import Table
from ...store.keys import column_keys
from ...warning import CodedWarning
from .opening import Opener, is_path

_WHOLE_TABLE_BATCH = 1 << 26  # bytes; the node table of a graph in memory is read whole


def open_edges(opener: Opener, edges: Any) -> Table | Network:
    edges = edges[0] if isinstance(edges, list | tuple) and len(edges) == 1 else edges
    if network := from_object(edges):
        return network
    is_described = opener.reading.source is not None
    if is_path(edges):
        file = opener.executor.execution.locate(edges)
        if network := from_file(file, by_suffix=not is_described):
            opener.stamps[str(file)] = file.stamp()
            return replace(network, label=str(file))
    table = opener.table(edges, "the edge table", is_edges=True)
    if is_described or (matrix := as_matrix(table)) is None:
        return table
    return replace(from_matrix(matrix), label=table.label)


def _batches(table: Table, names: list[str]) -> list[pa.Table]:
    return [batch for piece in table.pieces for batch in piece.batches(names, _WHOLE_TABLE_BATCH)]


def _keys(values: Sequence[Any]) -> np.ndarray:
    return column_keys(pa.chunked_array([column_of(values, "id")]), 0, "The graph")[0]


def _id_keys(opener: Opener, table: Table) -> tuple[str, np.ndarray]:
    column, _ = roles.find_id(table, [*as_list(opener.reading.id), None][0])
    what = f"Column {quoted(column)} of {table.label}"
    keys = [column_keys(batch[column], 0, what)[0] for batch in _batches(table, [column])]
    return column, np.sort(np.concatenate([np.zeros(0, np.uint64), *keys]))


def _best_named(
    network: Network, ids: np.ndarray, label: str
) -> tuple[Network, list[CodedWarning]]:
    """Named in the way that the node table's ids match best."""
    keys = {}
    for how, names in network.namings.items():
        try:
            keys[how] = _keys(names)
        except InputError:  # such as labels that are fractions
            continue
    counts = {how: int(np.isin(each, ids, kind="sort").sum()) for how, each in keys.items()}
    best = max(counts, key=counts.__getitem__, default=next(iter(network.namings)))
    rivals = [
        h
        for h in counts
        if counts[h] == counts[best] > 0 and not np.array_equal(keys[h], keys[best])
    ]
    warnings = [
        CodedWarning(
            "guessed_id",
            f"The ids in {label} match both {best} and {how} of the graph file's nodes, and they were "
            f"joined on {best}. If that is wrong, export the edges as a table.",
        )
        for how in rivals[:1]
        if "label" not in best  # NetworkX and Pajek write the user's own ids as labels
    ]
    return network.named(network.namings[best]), warnings


def _numbered(opener: Opener, table: Table, ids: np.ndarray) -> Table:
    """A node table without an id column, whose rows are the matrix's."""
    table = with_vectors(table, set(table.names) - set(as_list(opener.reading.categorical)))
    batches = _batches(table, table.readable)
    if (count := sum(batch.num_rows for batch in batches)) != len(ids):
        raise InputError(
            f"The matrix has {len(ids):,} rows and {table.label} has {count:,}. Give it a row for "
            f"each node, or an id column with row numbers counted from {ids[0]}."
        )
    data = pa.concat_tables(batches, promote_options="permissive")
    numbered = opener.table(data.append_column("id", pa.array(ids)), table.label, False)
    return replace(
        numbered, untyped=table.untyped, semicolons=table.semicolons, warnings=table.warnings
    )


def _joined(
    opener: Opener, network: Network, nodes: Table
) -> tuple[Network, Table, list[CodedWarning]]:
    rows = network.nodes["id"]
    if network.positional and opener.reading.id is None and not roles.usual_id(nodes):
        return network, _numbered(opener, nodes, rows), []
    if network.namings:
        network, warnings = _best_named(network, _id_keys(opener, nodes)[1], nodes.label)
        return network, nodes, warnings
    if network.positional:
        column, keys = _id_keys(opener, nodes)
        if np.array_equal(keys, np.sort(_keys(rows + 1))):
            raise InputError(
                f"The ids in {nodes.label} run from 1 to {len(rows):,}, but the rows of a matrix count "
                f"from 0. Subtract 1, or drop column {quoted(column)} to match the rows in order."
            )
    return network, nodes, []


def as_tables(
    opener: Opener, network: Network, nodes: Table | None, *, both_ways: bool
) -> tuple[Table, Table]:
    """The edges and the nodes: those of the user's table, or else the network's own. With
    `both_ways`, an edge and its reverse will be one."""
    reading = opener.reading
    if not len(network.edges["source"]):
        raise InputError(f"There are no edges in {network.label}.")
    warnings: list[CodedWarning] = []
    ignores_weights = network.positional and reading.weight is None
    ignores_weights = ignores_weights and (network.edges["weight"] != 1).any()
    if both_ways and reading.edge_where is None and reading.relation is None:
        network = network.undirected(weighted=reading.weight is not None)
    if nodes is None:
        network = network.named(next(iter(network.namings.values()), network.nodes["id"]))
        nodes = opener.table(network.nodes, "the node table", False)
    else:
        network, nodes, warnings = _joined(opener, network, nodes)
    if ignores_weights:
        warnings.append(
            CodedWarning(
                "ignored_weights",
                "The values of the matrix were not used. To use them, set weight='weight'.",
            )
        )
    declared = frozenset(["one way"] if network.one_way and not network.directed else [])
    edges = opener.table(network.edges, network.label, True)
    return replace(edges, warnings=warnings, declared=declared), nodes
