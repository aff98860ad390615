"""The `Graph` that users hold, and the functions that make one."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from ..errors import InputError, listed
from ..files import Location
from ..runtime.runner import ExecutionOptions, PathLike, start
from ..runtime.scratch import Scratch
from ..store.manifest import Column, Manifest, check_files, fingerprint, read_manifest
from ..store.nodes import Layer
from ..store.tiles import Tiles
from ..views import plots


@dataclass(frozen=True)
class Stored:
    """What the engine knows of a graph."""

    store: Location
    manifest: Manifest
    execution: ExecutionOptions  # the defaults for later calls
    columns: dict[str, Column]
    layers: dict[str, Layer]  # where each column is
    inputs: dict[str, Any]
    notes: list[str]
    dropped: dict[str, int]
    stale: bool = False  # the inputs have changed since it was prepared
    unread: Sequence[str] = ()  # columns of the node table that were not asked for
    owned: tuple[Scratch, ...] = ()  # scratch folders that live as long as this does
    cache: dict[str, Any] = field(default_factory=dict)  # shared by graphs with these edges

    @classmethod
    def of(
        cls, store: Location, manifest: Manifest, execution: ExecutionOptions, **more: Any
    ) -> "Stored":
        base = Layer(store / manifest.build / "nodes", manifest.part_bounds)
        layers = dict.fromkeys(manifest.columns, base)
        facts = manifest.inputs, manifest.notes, manifest.dropped
        return cls(store, manifest, execution, manifest.columns, layers, *facts, **more)

    @property
    def build(self) -> Location:
        return self.store / self.manifest.build

    @property
    def base(self) -> Layer:
        return Layer(self.build / "nodes", self.manifest.part_bounds)

    @property
    def tiles(self) -> Tiles:
        m = self.manifest
        tagged = m.directed or bool(m.relations)
        return Tiles(self.build / "tiles", m.block_bounds, tagged, m.weighted, m.largest_tile)

    def places(self) -> list[Location]:
        """Folders that workers must be able to see."""
        return list({self.tiles.folder, *(layer.folder for layer in self.layers.values())})


class Graph:
    """A prepared graph on disk. Make one with `read_graph` or `open_graph`; it never changes."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored

    @property
    def n_nodes(self) -> int:
        return self._stored.manifest.nodes

    @property
    def n_edges(self) -> int:
        """Distinct edges, after repeats were merged and faulty rows left out."""
        return self._stored.manifest.edges

    @property
    def columns(self) -> list[str]:
        return list(self._stored.columns)

    def __repr__(self) -> str:
        return f"<Graph of {self.n_nodes:,} nodes and {self.n_edges:,} edges: {listed(self.columns, 8)}>"

    def __dask_tokenize__(self) -> str:
        return fingerprint([str(self._stored.build), sorted(map(str, self._stored.places()))])

    def info(self) -> dict[str, Any]:
        """Counts, degrees, columns and what was left out: what `nird-scale info --json` prints."""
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
        """A Matplotlib figure of the degree distribution. RequiredColumns the `plot` extra."""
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
        """
        from ..ingest.attach import attach
        from ..ingest.inputs import ReadOptions

        given = ExecutionOptions(client, workers, memory, scratch, progress, storage_options)
        reading = ReadOptions(id=id, categorical=categorical, columns=columns)
        return Graph(attach(self._stored, nodes, target_nodes, reading, given))


def stored_of(graph: Any) -> Stored:
    if not isinstance(graph, Graph):
        raise InputError(
            f"Expected a Graph, not a {type(graph).__name__}. Make one with read_graph or open_graph."
        )
    return graph._stored


def load(
    edges: Any,
    nodes: Any,
    target_nodes: Any,
    store: PathLike | None,
    reading: Any,
    execution: ExecutionOptions,
) -> Graph:
    from ..ingest.prepare import prepare

    owned = () if store is not None else (execution.new_scratch(),)
    folder = owned[0].folder if owned else execution.locate(store)
    try:
        with start(execution) as runner:
            manifest, unread = prepare(
                runner, folder, not owned, edges, nodes, target_nodes, reading
            )
    except BaseException:
        for each in owned:
            each.close()
        raise
    return Graph(Stored.of(folder, manifest, execution, unread=unread, owned=owned))


def read_graph(
    edges: Any,
    nodes: Any = None,
    *,
    store: PathLike | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    id: str | int | Sequence[str | int] | None = None,
    weight: str | int | None = None,
    directed: bool | None = None,
    relation: str | int | None = None,
    target_nodes: Any = None,
    categorical: str | int | Sequence[str | int] | None = None,
    columns: str | Sequence[str] | None = None,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Graph:
    """Read an edge list and a node table into a store on disk.

    Args:
        edges: A file, folder, glob or URL (or a list of them), a data frame, an Arrow stream, a
            NetworkX graph or a square sparse matrix.
        nodes: The node table, in the same forms. Without one, the nodes are the ends of the
            edges, or those of the NetworkX graph.
        store: A folder in which to keep the graph for `open_graph`. Without one it lives in
            scratch, and is removed when the `Graph` is no longer used.
        source, target, id: Columns, by name or by position from 1. Usual names are found unasked.
        weight: The column of edge weights, for a weighted mean over neighbours.
        directed: Whether edges point from source to target. Only a directed NetworkX graph or
            graph file is read as directed unasked.
        relation: The column that names each edge's relation, for `via=`.
        target_nodes: A second node table, for the targets of the edges, with ids of its own.
        categorical: Columns of numbers to treat as labels.
        columns: The only node columns to read, besides the id.
        client: A `distributed.Client` or a scheduler's address. An active client is used unasked.
        workers: Start this many worker processes for each call, in place of threads.
        memory: The most that each process may use, such as "1GB".
        scratch: The folder for temporary files. On a cluster, every worker must see it.
        progress: Whether to show progress bars; by default, if stderr is a terminal.
        storage_options: Passed to fsspec for every URL.

    The last six are also the defaults of later calls on this graph.

    Raises:
        InputError: With the file or column, the value and the remedy.
    """
    from ..ingest.inputs import ReadOptions

    reading = ReadOptions(source, target, id, weight, directed, relation, categorical, columns)
    execution = ExecutionOptions(client, workers, memory, scratch, progress, storage_options)
    return load(edges, nodes, target_nodes, store, reading, execution)


def open_graph(
    store: PathLike,
    *,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Graph:
    """Open a store that `read_graph(store=...)` or `nird-scale prepare` made.

    The options are those of `read_graph`, and serve as the defaults of later calls.

    Raises:
        InputError: If the store is missing, unfinished, damaged or of a later format. If its
            inputs have changed since it was made, every result on it carries a warning.
    """
    from ..sources.listing import changed_inputs

    execution = ExecutionOptions(client, workers, memory, scratch, progress, storage_options)
    folder = execution.locate(store)
    manifest = read_manifest(folder)
    check_files(folder, manifest)
    stored = Stored.of(folder, manifest, execution)
    if changed := changed_inputs(manifest.inputs, manifest.input_folders, folder):
        note = (
            f"The store is out of date: its inputs have changed since it was prepared "
            f"({', '.join(changed[:3])}). This is the graph as it was; run prepare again for the new one."
        )
        stored = replace(stored, stale=True, notes=[note, *stored.notes])
    return Graph(stored)
