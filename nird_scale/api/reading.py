"""The functions that make a `Graph`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..ingest.options import ReadOptions
from ..options import from_arguments
from ..runtime.executor import start
from ..runtime.options import ExecutionOptions, PathLike
from ..runtime.scratch import Scratch
from ..sources.listing import changed_inputs
from ..store.manifest import check_files, read_manifest
from ..store.stored import StoredGraph
from ..warning import CodedWarning
from .graph import Graph

_log = logging.getLogger(__name__)


def load(
    edges: Any,
    nodes: Any,
    *,
    target_nodes: Any,
    store: PathLike | None,
    reading: ReadOptions,
    execution: ExecutionOptions,
) -> Graph:
    from ..ingest.prepare import prepare  # it needs Polars, which a test of a store does not

    kept, owned = None if store is None else execution.locate(store), tuple[Scratch, ...]()
    try:
        with start(execution, kept) as executor:
            if kept is None:
                need = "A graph that is read without a store (store=, or prepare --out) lies there."
                owned = (executor.new_shared_scratch(need),)
            folder = kept or owned[0].folder
            manifest = prepare(
                executor,
                folder,
                kept=not owned,
                edges=edges,
                nodes=nodes,
                target_nodes=target_nodes,
                reading=reading,
            )
    except BaseException:
        for each in owned:
            each.close()
        raise
    _log.info("The graph has %s nodes and %s edges.", f"{manifest.nodes:,}", f"{manifest.edges:,}")
    return Graph(StoredGraph.of(folder, manifest, execution, owned=owned))


def read_graph(
    edges: Any,
    nodes: Any = None,
    *,
    store: PathLike | None = None,
    source: str | int | None = None,
    target: str | int | Sequence[str | int] | None = None,
    id: str | int | Sequence[str | int] | None = None,
    weight: str | int | None = None,
    directed: bool | None = None,
    relation: str | int | None = None,
    edge_where: str | None = None,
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
        edges: A file, folder, glob or URL (or a list of them), a graph file, a data frame, an Arrow stream, a
            NetworkX graph or a square sparse matrix.
        nodes: The node table, in the same forms. Without one, the nodes are the ends of the
            edges, or those of the NetworkX graph.
        store: A folder in which to keep the graph for `open_graph`. Without one it lives in
            scratch, and is removed when the `Graph` is no longer used.
        source, target, id: Columns, by name or by position from 1. Usual names are found unasked.
            `target` may be several, such as the friends that each row names.
        weight: The column of edge weights, for a weighted mean over neighbours.
        directed: Whether edges point from source to target. Only a directed NetworkX graph or
            graph file is read as directed unasked.
        relation: The column that names each edge's relation, for `via=`.
        edge_where: A SQL condition on the edge table's columns, such as "made < '2026-12-01'".
            Rows that fail it are left out, and counted in `dropped`.
        target_nodes: A second node table, for the targets of the edges, with ids of its own.
        categorical: Columns of numbers to treat as labels.
        columns: The only node columns to read, besides the id.
        client: A `distributed.Client` or a scheduler's address. An active client is used unasked.
        workers: Start this many worker processes for each call, in place of threads.
        memory: The most that each process may use, such as "1GB".
        scratch: The folder for temporary files. A cluster's workers spill to their own disks, and
            must see it only if the graph has no `store`.
        progress: Whether to show progress bars; by default, if stderr is a terminal.
        storage_options: Passed to fsspec for every URL.

    Returns:
        The graph. The last six options are the defaults of later calls on it.

    Raises:
        InputError: With the file or column, the value and the remedy.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> graph.n_nodes, graph.n_edges
        (2000, 5958)
    """
    reading = from_arguments(ReadOptions, locals())
    execution = from_arguments(ExecutionOptions, locals())
    return load(
        edges, nodes, target_nodes=target_nodes, store=store, reading=reading, execution=execution
    )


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

    Args:
        store: Its folder or URL.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`. They are
            the defaults of later calls on the graph.

    Returns:
        The graph. Nothing but its manifest has been read yet.

    Raises:
        InputError: If the store is missing, unfinished, damaged or of a later format. If its
            inputs have changed since it was made, every result on it carries a warning.

    Examples:
        >>> _ = ns.read_graph("data/edges.parquet", "data/nodes.parquet", store="friends")
        >>> ns.open_graph("friends").columns
        ['id', 'treated', 'age', 'region', 'spend']
    """
    execution = from_arguments(ExecutionOptions, locals())
    folder = execution.locate(store)
    manifest = read_manifest(folder)
    check_files(folder, manifest)
    stored = StoredGraph.of(folder, manifest, execution)
    changed, unchecked = changed_inputs(
        manifest.inputs,
        manifest.input_folders,
        storage_options,
        remote=bool(storage_options) or not manifest.had_storage_options,
    )
    warnings = []
    if changed:
        warnings.append(
            CodedWarning(
                "stale_store",
                f"The store is out of date: its inputs have changed since it was prepared "
                f"({', '.join(changed[:3])}). This is the graph as it was; run prepare again for the new one.",
            )
        )
    if unchecked:
        warnings.append(
            CodedWarning(
                "unchecked_store",
                f"The store may be out of date: its input {unchecked[0]} could not be reached to check. "
                "Pass the storage_options or the credentials that it needs.",
            )
        )
    stored = replace(stored, stale=bool(changed), warnings=[*warnings, *stored.warnings])
    _log.info("Opened the store %s, which has %s nodes.", folder, f"{manifest.nodes:,}")
    return Graph(stored)
