"""The `Graph` that users hold."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from ..errors import InputError, listed
from ..ingest.options import ReadOptions
from ..runtime.options import ExecutionOptions, PathLike
from ..store.manifest import fingerprint
from ..store.stored import StoredGraph
from ..views import plots


class Graph:
    """A prepared graph on disk. Make one with `read_graph` or `open_graph`; it never changes."""

    def __init__(self, stored: StoredGraph) -> None:
        self._stored = stored

    @property
    def n_nodes(self) -> int:
        """All nodes, with any that have no edges."""
        return self._stored.manifest.nodes

    @property
    def n_edges(self) -> int:
        """Distinct edges, after repeats were merged and faulty rows left out."""
        return self._stored.manifest.edges

    @property
    def columns(self) -> list[str]:
        """The names of the node columns that a test can use."""
        return list(self._stored.columns)

    def __repr__(self) -> str:
        return f"<Graph of {self.n_nodes:,} nodes and {self.n_edges:,} edges: {listed(self.columns, 8)}>"

    def __dask_tokenize__(self) -> str:
        return fingerprint([str(self._stored.build), sorted(map(str, self._stored.places()))])

    def info(self) -> dict[str, Any]:
        """Counts, degrees, columns and what was left out: what `nird-scale info --json` prints.

        Examples:
            >>> ns.read_graph({"source": [1, 2, 2], "target": [2, 3, 2]}).info()["dropped"]
            {'self_loops': 1}
        """
        stored, manifest = self._stored, self._stored.manifest
        classes = manifest.degrees["classes"]
        return {
            "nodes": manifest.nodes,
            "target_nodes": manifest.target_nodes,
            "edges": manifest.edges,
            "pairs": manifest.degrees["pairs"],
            "directed": manifest.directed,
            "weighted": manifest.weighted,
            "relations": dict(manifest.relations),
            "degree": {
                "isolated": classes[0],
                "mean": 2 * manifest.degrees["pairs"] / manifest.nodes,
                "max": manifest.degrees["max"],
                "histogram": [
                    {"from": 2**k // 2, "to": 2**k - 1, "nodes": count}
                    for k, count in enumerate(classes)
                ],
            },
            "columns": {name: asdict(column) for name, column in stored.columns.items()},
            "unusable": dict(manifest.unusable),
            "dropped": dict(stored.dropped),
            "warnings": list(stored.notes),
            "stale": stored.stale,
        }

    def plot(self) -> Any:
        """A Matplotlib figure of the degree distribution. Needs the `plot` extra.

        Examples:
            >>> figure = ns.read_graph("data/edges.parquet").plot()
            >>> figure.savefig("degrees.png")
        """
        return plots.figure([partial(plots.degree_panel, self.info())])

    def with_attributes(
        self,
        nodes: Any = None,
        *,
        target_nodes: Any = None,
        id: str | int | Sequence[str | int] | None = None,
        categorical: str | int | Sequence[str | int] | None = None,
        columns: str | Sequence[str] | None = None,
        client: Any = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scratch: PathLike | None = None,
        progress: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Graph":
        """A new graph with a table's columns added, or replaced, by id. The edges are reused.

        A node that the table lacks has no value in those columns. The store is not touched.

        Args:
            nodes: A node table, in any form that `read_graph` takes.
            target_nodes: A table for the second kind of node, if the graph has one.
            id, categorical, columns: As in `read_graph`, for these tables.
            client, workers, memory, scratch, progress, storage_options: As in `read_graph`.

        Returns:
            The new graph. This one stays as it was.

        Examples:
            >>> graph = ns.read_graph({"source": [1, 2], "target": [2, 3]})
            >>> graph.with_attributes({"id": [1, 2, 3], "age": [31, 45, 28]}).columns
            ['id', 'age']
        """
        from ..ingest.attach import attach  # it needs Polars, which a test of a store does not

        execution = ExecutionOptions(
            client=client,
            workers=workers,
            memory=memory,
            scratch=scratch,
            progress=progress,
            storage_options=storage_options,
        )
        reading = ReadOptions(id=id, categorical=categorical, columns=columns)
        return Graph(
            attach(
                self._stored, nodes, target_nodes=target_nodes, reading=reading, execution=execution
            )
        )


def stored_of(graph: Any) -> StoredGraph:
    if not isinstance(graph, Graph):
        raise InputError(
            f"Expected a Graph, not a {type(graph).__name__}. Make one with read_graph or open_graph."
        )
    return graph._stored
