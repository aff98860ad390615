"""A whole network as two tables, and those of NetworkX and SciPy."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...chunking import chunks
from ...errors import InputError
from ...hashing import mix
from ..frames import library_of

MAX_DECLARED = 50_000_000  # nodes that a file may declare by their number alone
_DECIMAL = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d\d?)?")


@dataclass(frozen=True)
class Network:
    edges: dict[str, Any]  # with the columns `source` and `target`
    nodes: dict[str, Any]  # with the column `id`
    label: str = "the graph"  # what to call it in a message
    directed: bool = False
    positional: bool = False  # nodes are the rows of a matrix
    one_way: bool = False  # it does not call itself directed, but some edge lacks its reverse
    is_symmetric: bool = False  # it is a matrix that equals its transpose
    # What else a node table may call the nodes. The ids are among them, and the likeliest is first.
    namings: dict[str, Sequence[Any]] = field(default_factory=dict)

    def undirected(self, *, weighted: bool) -> "Network":
        """The same graph in half the rows, if it is a symmetric matrix."""
        if not self.is_symmetric:
            return self
        is_upper = self.edges["source"] <= self.edges["target"]
        kinds: dict[str, Any] = {"source": np.int32, "target": np.int32} | (
            {"weight": float} if weighted else {}
        )
        edges = {name: np.empty(np.count_nonzero(is_upper), kind) for name, kind in kinds.items()}
        done = 0
        for start, stop in chunks(len(is_upper)):
            rows = np.flatnonzero(is_upper[start:stop])
            for name, values in edges.items():
                values[done : done + len(rows)] = self.edges[name][start:stop].take(rows)
            done += len(rows)
        if weighted:
            edges["weight"] *= 2
        return replace(self, edges=edges, is_symmetric=False)

    def named(self, names: Sequence[Any]) -> "Network":
        ids = self.nodes["id"]
        if names is ids:
            return self
        if self.positional:
            ends = {end: np.take(names, self.edges[end] - ids[0]) for end in ("source", "target")}
        else:
            new = dict(zip(ids, names))
            ends = {end: [new[old] for old in self.edges[end]] for end in ("source", "target")}
        return replace(self, edges=self.edges | ends, nodes=self.nodes | {"id": names})


def require_declarable(count: int) -> int:
    if not 0 <= count <= MAX_DECLARED:
        raise ValueError(
            f"it declares {count:,} nodes, and the limit for a graph file is {MAX_DECLARED:,}. "
            "Save the edges as a table"
        )
    return count


def _as_measured(values: list[Any]) -> list[Any]:
    """Many programs write every attribute as text. With a fraction among them, they are no codes."""
    if not all(isinstance(value, str | None) for value in values):
        return values
    texts = {value for value in values if value and value.lower() != "nan"}
    if not all(map(_DECIMAL.fullmatch, texts)) or not any("." in text for text in texts):
        return values
    numbers = {text: float(text) for text in texts}
    is_alike = len(set(numbers.values())) == len({text.removesuffix(".0") for text in texts})
    return list(map(numbers.get, values)) if is_alike else values  # unlike versions 1.1 and 1.10


def _attributes(records: list[Mapping[Any, Any]], taken: Iterable[str]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {
        f"{name}_attribute" if name in taken else str(name): _as_measured(
            [r.get(name) for r in records]
        )
        for name in names
    }


def _plain(node: Any) -> Any:
    return node if isinstance(node, int | str | np.integer) else str(node)


def from_networkx(graph: Any) -> Network:
    """With the defaults that NetworkX keeps aside when it reads GraphML or GEXF."""
    of_nodes, of_edges = (
        each if isinstance(each := graph.graph.get(key), dict) else {}
        for key in ("node_default", "edge_default")
    )
    edges = list(graph.edges(data=True))
    ends = {"source": [_plain(e[0]) for e in edges], "target": [_plain(e[1]) for e in edges]}
    records = [of_nodes | record for _, record in graph.nodes(data=True)]
    return Network(
        ends | _attributes([of_edges | edge[2] for edge in edges], ends),
        {"id": [_plain(node) for node in graph]} | _attributes(records, ["id"]),
        directed=graph.is_directed(),
    )


def from_matrix(matrix: Any, first: int = 0) -> Network:
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, and this one has the shape {matrix.shape}. "
            "Pass other edges as a table with the columns source and target."
        )
    rows, ids = sparse.csr_array(matrix), np.arange(matrix.shape[0])
    if not (rows.has_canonical_format and rows.data.all()):
        rows = rows.copy()
        rows.sum_duplicates()
        rows.eliminate_zeros()
    weights = np.ascontiguousarray(rows.data, float)
    sources = np.repeat((ids + first).astype(np.int32), np.diff(rows.indptr))
    targets = rows.indices + first if first else rows.indices
    in_pattern, in_values = _asymmetry(sources, targets, weights)
    return Network(
        {"source": sources, "target": targets, "weight": weights},
        {"id": ids + first},
        positional=True,
        one_way=in_pattern,
        is_symmetric=not (in_pattern or in_values),
    )


def _asymmetry(sources: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> tuple[bool, bool]:
    """Of where the entries are, and of their values. An entry's hash cancels that of its mirror
    image, which is many times quicker to find than a transpose."""
    sums, is_plain = [0, 0], len(weights) == 0 or weights.min() == weights.max()
    for start, stop in chunks(len(sources)):
        steps = np.subtract(targets[start:stop], sources[start:stop], dtype=np.int64)
        pairs = np.abs(steps) << 32 | np.minimum(sources[start:stop], targets[start:stop])
        hashes, signs = mix(pairs.view(np.uint64)), np.sign(steps).view(np.uint64)
        sums[0] += int(hashes @ signs)
        sums[1] += 0 if is_plain else int(mix(hashes ^ weights[start:stop].view(np.uint64)) @ signs)
    return sums[0] % 2**64 != 0, sums[1] % 2**64 != 0


def from_object(value: Any) -> Network | None:
    library = library_of(value)
    if library == "networkx":
        return from_networkx(value)
    if library not in ("scipy", "numpy"):
        return None
    network = from_matrix(value)
    source, target = network.edges["source"], network.edges["target"]
    # That is a usual way to hold undirected edges.
    is_triangle = network.one_way and not ((source < target).any() and (source > target).any())
    return replace(network, one_way=False) if is_triangle else network
