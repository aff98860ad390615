"""The `Graph` that users hold."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, listed, require_choice
from ..forks import require_polars
from ..inference.export import export
from ..inference.summaries import STATS
from ..inference.workspace import Workspace
from ..ingest.options import ReadOptions
from ..options import from_arguments
from ..query.plan import resolve_variables
from ..query.variables import as_list
from ..runtime.options import ExecutionOptions, PathLike
from ..store.manifest import fingerprint
from ..store.stored import StoredGraph
from ..views import graphs, plots
from ..warning import to_json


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

    def _repr_html_(self) -> str:
        return str(graphs.notebook(self.info()))

    def __dask_tokenize__(self) -> str:
        layers = {name: layer.mark for name, layer in self._stored.layers.items()}
        return fingerprint([str(self._stored.build), layers])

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
            "edge_where": manifest.edge_where,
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
            "columns": {name: column.public() for name, column in stored.columns.items()},
            "unusable": {k: why for k, why in manifest.unusable.items() if k not in stored.columns},
            "dropped": dict(stored.dropped),
            **to_json(stored.warnings),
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

        execution = from_arguments(ExecutionOptions, locals())
        reading = from_arguments(ReadOptions, locals())
        return Graph(
            attach(
                self._stored, nodes, target_nodes=target_nodes, reading=reading, execution=execution
            )
        )

    def with_series(
        self,
        table: Any,
        *,
        time: str | int,
        period: str | int | None = None,
        aggregate: str | None = None,
        id: str | int | None = None,
        columns: str | Sequence[str] | None = None,
        client: Any = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scratch: PathLike | None = None,
        progress: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Graph":
        """A new graph with a series, for `influence`, from each other column of a long table.

        The rows may come in any order, and with gaps. A series replaces any column of its name.

        Args:
            table: A row for each node and time, in any form that `read_graph` takes.
            time: The column of dates or whole numbers. They may span up to 500 periods.
            period: How dates are grouped: "1d", "1w" (from Monday), "1mo", "1q", "1y", or a multiple
                such as "2w". Each whole number is a period, unless this says how many make one.
            aggregate: What to make of several rows for a node and period: "sum", "mean" or "last".
                In a sum, no row means 0, and a table without numbers gives the series "count".
            id, columns: As in `read_graph`, for this table.
            client, workers, memory, scratch, progress, storage_options: As in `read_graph`.

        Returns:
            The new graph. This one stays as it was, and the store is not touched.

        Examples:
            >>> graph = ns.read_graph({"source": [1, 2], "target": [2, 3]})
            >>> years = {"id": [1, 1, 3], "year": [2024, 2025, 2025], "visits": [4, 6, 1]}
            >>> graph.with_series(years, time="year").columns
            ['id', 'visits']
        """
        from ..ingest.series.adding import add_series  # it needs Polars

        execution = from_arguments(ExecutionOptions, locals())
        reading = from_arguments(ReadOptions, locals())
        return Graph(
            add_series(
                self._stored,
                table,
                time=time,
                period=period,
                aggregate=aggregate,
                reading=reading,
                execution=execution,
            )
        )

    def with_columns(
        self,
        columns: Mapping[str, str],
        *,
        client: Any = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scratch: PathLike | None = None,
        progress: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Graph":
        """A new graph with columns added, or replaced, by SQL expressions of a node's own columns.

        Args:
            columns: Names, each with an expression as `where` takes them. A later one may use an
                earlier one. As in SQL, a missing value makes the result missing.
            client, workers, memory, scratch, progress, storage_options: As in `read_graph`.

        Returns:
            The new graph. This one stays as it was, and the store is not touched.

        Examples:
            >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
            >>> graph.with_columns({"adult": "age >= 18", "boost": "treated * spend"}).columns[-2:]
            ['adult', 'boost']
        """
        from ..ingest.derive import derive  # it needs Polars, which a test of a store does not

        execution = from_arguments(ExecutionOptions, locals())
        return Graph(derive(self._stored, columns, execution))

    def with_clusters(
        self,
        count: int,
        *,
        name: str = "cluster",
        via: str | None = None,
        direction: str | None = None,
        rng: int | np.random.Generator | None = 0,
        client: Any = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scratch: PathLike | None = None,
        progress: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Graph":
        """A new graph with one more label: clusters of similar size, which keep neighbours together.

        They are numbered from 0, the largest first, and none has over twice the mean size. Isolated
        nodes and small components fill up the smaller ones.

        Args:
            count: How many to make. A few may stay empty.
            name: Of the new column. It replaces any of that name.
            via, direction: Which neighbours count, as in `neighbors(...)`.
            rng: The seed. With the same one, the same graph gives the same clusters.
            client, workers, memory, scratch, progress, storage_options: As in `read_graph`.

        Returns:
            The new graph. This one stays as it was, and the store is not touched.

        Examples:
            >>> graph = ns.read_graph("data/edges.parquet").with_clusters(20)
            >>> graph.export("cluster")["cluster"].n_unique()
            20
        """
        from ..partition.column import with_clusters

        execution = from_arguments(ExecutionOptions, locals())
        return Graph(with_clusters(self._stored, count, name, via, direction, rng, execution))

    def export(
        self,
        variables: str | Sequence[str],
        out: PathLike | None = None,
        *,
        stats: str | Sequence[str] = "mean",
        client: Any = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scratch: PathLike | None = None,
        progress: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """The values of some variables for every node, to use in a model of your own.

        Args:
            variables: As `independence_test` takes them. "neighbors(age)" gives the neighbours'
                mean, which is null if none has a value. A label gives the share of each level.
            out: A folder in which to write Parquet, without holding the table in memory. It must
                be new, empty or an earlier export.
            stats: Which summaries of the neighbours' numbers to give: "mean", "std", "sum", "min" or
                "max". All but the mean add their name to the column's, as in "neighbors(age).max".
                "std" is that of the neighbours themselves, and so 0 for one. Edge weights count in
                the first three. Labels and vectors always give their mean.
            client, workers, memory, scratch, progress, storage_options: As in `read_graph`.

        Returns:
            A Polars frame with the id and the variables, sorted by id. With `out`, None.

        Examples:
            >>> graph = ns.read_graph({"source": [1, 2], "target": [2, 3]}, {"id": [1, 2, 3], "age": [20, 30, 50]})
            >>> graph.export(["neighbors(age)", "degree()"]).rows()
            [(1, 30.0, 1), (2, 35.0, 2), (3, 30.0, 1)]
        """
        if not (texts := as_list(variables)):
            raise InputError("export needs a variable, such as 'neighbors(age)'.")
        for stat in as_list(stats) or [None]:
            require_choice("stats", stat, STATS)
        terms, of_targets = resolve_variables(self._stored, texts)
        execution = from_arguments(ExecutionOptions, locals())
        folder = None if out is None else self._stored.execution.overridden(execution).locate(out)
        with Workspace.open(self._stored, execution) as work:
            table = export(work, terms, list(dict.fromkeys(as_list(stats))), of_targets, folder)
        if table is None:
            return None
        import polars as pl

        require_polars()
        return pl.DataFrame(table).sort(pl.first())


def stored_of(graph: Any) -> StoredGraph:
    if not isinstance(graph, Graph):
        raise InputError(
            f"Expected a Graph, not a {type(graph).__name__}. Make one with read_graph or open_graph."
        )
    return graph._stored
