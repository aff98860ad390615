"""Whole networks in one object or file (NetworkX, SciPy, GraphML, GML) as two tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import Location
from .decode import open_bytes
from .frames import library_of


@dataclass(frozen=True)
class Network:
    edges: dict[str, Any]  # with the columns `source` and `target`
    nodes: dict[str, Any]  # with the column `id`
    directed: bool = False
    positional: bool = False  # nodes are the rows of a matrix, counted from 0


def _attributes(records: list[Mapping[Any, Any]], taken: Iterable[str]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {
        f"{name}_attribute" if name in taken else str(name): [r.get(name) for r in records]
        for name in names
    }


def _plain(node: Any) -> Any:
    return node if isinstance(node, int | str | np.integer) else str(node)


def from_networkx(graph: Any) -> Network:
    edges = list(graph.edges(data=True))
    ends = {"source": [_plain(e[0]) for e in edges], "target": [_plain(e[1]) for e in edges]}
    records = [record for _, record in graph.nodes(data=True)]
    return Network(
        ends | _attributes([edge[2] for edge in edges], ends),
        {"id": [_plain(node) for node in graph]} | _attributes(records, ["id"]),
        directed=graph.is_directed(),
    )


def from_matrix(matrix: Any) -> Network:
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, and this one has the shape {matrix.shape}. "
            "Pass other edges as a table with the columns source and target."
        )
    entries = sparse.coo_array(matrix)
    keep = entries.data != 0
    edges = {"source": entries.row, "target": entries.col, "weight": entries.data.astype(float)}
    nodes = {"id": np.arange(matrix.shape[0])}
    return Network({name: values[keep] for name, values in edges.items()}, nodes, positional=True)


def from_object(value: Any) -> Network | None:
    library = library_of(value)
    if library == "networkx":
        return from_networkx(value)
    return from_matrix(value) if library in ("scipy", "numpy") else None


def from_file(file: Location) -> Network | None:
    suffixes = file.name.lower().split(".")[1:][-2:]
    if not {"graphml", "gml"} & set(suffixes):
        return None
    import networkx as nx

    try:
        with open_bytes(file) as stream:
            if "graphml" in suffixes:
                return from_networkx(nx.read_graphml(stream))
            graph = nx.parse_gml(stream.read().decode("utf-8-sig"), label=None)
    except (nx.NetworkXError, SyntaxError, ValueError, KeyError) as error:
        raise InputError(f"{file} cannot be read as a graph file: {error}") from None
    labels = nx.get_node_attributes(graph, "label")
    if len(set(labels.values())) == len(graph):  # NetworkX writes its node names as labels
        graph = nx.relabel_nodes(graph, labels)
    return from_networkx(graph)
