"""Builds a store: resumably, and without harming an old one before the new one is whole."""

import uuid
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..arrays.passes import Passes
from ..errors import InputError, quoted
from ..files import TEMPORARY, Location
from ..linalg.graph import GraphOperators
from ..runtime.executor import Executor
from ..runtime.scratch import require_disk
from ..sources.table import Table
from ..store.cache import Cache
from ..store.manifest import (
    CLAIM,
    FINGERPRINT_LENGTH,
    MANIFEST,
    LaterFormat,
    Manifest,
    data_files,
    fingerprint,
    read_manifest,
)
from ..store.tiles import Step, Tiles
from ..version import __version__
from .build_edges import EdgeFeed
from .build_nodes import RepeatedId
from .edges import LoadedEdges, load_edges
from .inputs import NodeInput, Opener, endpoint_inputs
from .job import Ingest, task_bytes
from .matching import better_id
from .nodes import load_nodes, measure_nodes
from .options import ReadOptions

_BUILD = "build-"
_SALTS = 8  # a billion text ids collide under one salt with probability 0.03
_DEGREE_CLASSES = 41  # powers of two, up to a degree of 10¹²
_EDGE_WORD_BYTES = 12  # on disk at the peak: 8 in the spills and 4 in the tiles
_MOST_UNKNOWN = 0.5  # of the endpoints; more means that the wrong columns were joined


@dataclass(frozen=True)
class _Job:
    edges: Table
    feed: EdgeFeed
    nodes: list[NodeInput]
    derived: bool  # the nodes are the ends of the edges
    opener: Opener

    def recipe(self) -> str:
        """Equal for two jobs only if they would build the same store."""
        if not self.opener.repeatable:
            return uuid.uuid4().hex[:FINGERPRINT_LENGTH]
        nodes = [(n.table.stamps, n.feed.id, n.feed.stored, sorted(n.labels)) for n in self.nodes]
        return fingerprint([__version__, self.edges.stamps, asdict(self.feed), nodes])


def _open(
    executor: Executor, edges: Any, nodes: Any, target_nodes: Any, reading: ReadOptions
) -> _Job:
    opener = Opener(executor, reading)
    table, network = opener.network(edges)
    directed = reading.directed
    if directed is None:
        directed = bool(network and network.directed)
    feed = opener.edge_feed(table, bool(directed), target_nodes is not None)
    if nodes is None and target_nodes is not None:
        raise InputError("target_nodes needs nodes as well: the table of the edges' sources.")
    if nodes is None and network is None:
        return _Job(table, feed, endpoint_inputs(table, feed), True, opener)
    own = opener.table(
        network.nodes if nodes is None and network else nodes, "the node table", False
    )
    if network and network.positional:
        own = opener.numbered(own, len(network.nodes["id"]))
    targets = (
        None if target_nodes is None else opener.table(target_nodes, "the target nodes", False)
    )
    ends = [(feed.source,), (feed.target,)] if targets else [(), ()]
    return _Job(table, feed, opener.node_inputs([own, targets], ends), False, opener)


def _claim(store: Location) -> Manifest | None:
    """Mark a folder as ours, unless it holds something else. Returns any sound manifest."""
    old = None
    if not store.is_folder() and store.exists():
        raise InputError(f"{store} is a file, not a store. Name a new or empty folder.")
    children = [name for name in store.children() if not name.startswith(CLAIM + ".")]
    if MANIFEST in children:
        try:
            old = read_manifest(store)
        except LaterFormat:
            raise
        except InputError:
            pass
    if children and old is None and CLAIM not in children:
        raise InputError(
            f"{store} is not a store and is not empty, so it was left alone. Name a new or empty "
            "folder."
        )
    try:
        if CLAIM not in children:
            (store / CLAIM).write(b"This folder is a nird-scale store.\n")
    except OSError as error:
        raise InputError(f"Cannot write the store {store}: {error.strerror or error}.") from None
    return old


def _degree_summary(degrees: np.ndarray) -> tuple[np.ndarray, float, list[int]]:
    whole = degrees[:, 0]
    classes = np.bincount(np.frexp(whole)[1], minlength=_DEGREE_CLASSES)
    return classes, whole.sum(), [int(whole.max())]


def _describe_degrees(executor: Executor, tiles: Tiles, build: Location) -> dict[str, Any]:
    """This also leaves the degrees in the store's cache, for the tests to come."""
    passes = Passes(executor, tiles.bounds[-1])
    degrees = GraphOperators(passes, tiles, Cache(build)).degree(Step())
    classes, total, largest = passes.reduce("count degrees", _degree_summary, degrees)
    counts = np.trim_zeros(classes, "b").tolist()
    return {"pairs": int(total) // 2, "max": max(largest), "classes": counts}


def _require_edges(job: _Job, edges: LoadedEdges) -> None:
    if edges.unknown_share > _MOST_UNKNOWN or (edges.unknown_share and not edges.edges):
        advice = " ".join(filter(None, (better_id(job.edges, job.feed, n) for n in job.nodes)))
        raise InputError(
            f"{edges.unknown_share:.0%} of the endpoints in {job.edges.label} are not in column "
            f"{quoted(job.nodes[0].feed.id)} of {job.nodes[0].table.label}. "
            + (
                advice
                or "Check source, target and id. If the node table covers only part of the graph, "
                "list every node in it and leave the unknown values empty."
            )
        )
    if not edges.edges:
        reasons = ", ".join(
            f"{n:,} {why.replace('_', ' ')}" for why, n in edges.dropped.items() if n
        )
        raise InputError(f"No edges are left of {job.edges.label} after leaving out {reasons}.")


def _build(
    executor: Executor, job: _Job, build: Location, recipe: str, resumable: bool
) -> Manifest:
    for salt in range(_SALTS):
        ingest = Ingest(executor, build / "work" / str(salt), salt, resumable)
        measured = measure_nodes(ingest, job.nodes)
        rows, _ = ingest.measure("measure edges", [(job.edges, job.feed.columns)])
        if not rows:
            raise InputError(f"{job.edges.label} has no edges.")
        if not measured[0]:
            raise InputError(f"{job.nodes[0].table.label} has no nodes.")
        need = _EDGE_WORD_BYTES * job.feed.words * rows + measured[1]
        spent = sum(build.sizes().values()) if resumable else 0
        require_disk(build, need - spent, "the store" if resumable else "scratch")
        try:
            nodes = load_nodes(ingest, job.nodes, measured, build / "nodes")
        except RepeatedId as error:
            raise InputError(
                f"{error} {better_id(job.edges, job.feed, job.nodes[0])}".strip()
            ) from None
        if nodes is not None:
            break
    else:
        raise RuntimeError("Node ids collided under every salt of the hash.")
    edges = load_edges(ingest, job.edges, job.feed, rows, nodes, build / "tiles")
    _require_edges(job, edges)
    tables = [job.edges, *(each.table for each in job.nodes)]
    dropped = edges.dropped | ({} if job.derived else nodes.dropped)
    return Manifest(
        build=build.name,
        recipe=recipe,
        written_by=__version__,
        salt=salt,
        nodes=nodes.layer.bounds[-1],
        target_nodes=nodes.targets,
        edges=edges.edges,
        directed=job.feed.directed,
        weighted=edges.tiles.weighted,
        relations=edges.relations,
        id=[] if job.derived else [each.feed.id for each in job.nodes],
        columns=nodes.columns,
        unusable={name: why for each in job.nodes for name, why in each.table.unusable.items()},
        part_bounds=list(nodes.layer.bounds),
        block_bounds=list(edges.tiles.bounds),
        largest_tile=edges.tiles.largest,
        degrees=_describe_degrees(executor, edges.tiles, build),
        dropped={reason: count for reason, count in dropped.items() if count},
        notes=list(dict.fromkeys(note for table in tables for note in table.notes)) + nodes.notes,
        inputs={name: list(stamp) for name, stamp in job.opener.stamps.items()},
        input_folders=job.opener.folders,
    )


def _remove_builds(store: Location, keep: set[str]) -> None:
    for name in store.children():
        ours = name.startswith(_BUILD) and len(name) == len(_BUILD) + FINGERPRINT_LENGTH
        if (ours and name not in keep) or (
            name.endswith(TEMPORARY) and name.startswith((MANIFEST, CLAIM))
        ):
            (store / name).remove()


def prepare(
    executor: Executor,
    store: Location,
    *,
    kept: bool,
    edges: Any,
    nodes: Any,
    target_nodes: Any,
    reading: ReadOptions,
) -> tuple[Manifest, list[str]]:
    """Build a store; a `kept` one outlives the process. Also returns the columns left unread."""
    job = _open(executor, edges, nodes, target_nodes, reading)
    unread = (
        []
        if job.derived
        else [c for n in job.nodes for c in n.table.names if c not in n.feed.stored]
    )
    recipe = job.recipe()
    old = _claim(store) if kept else None
    if kept:
        executor.require_shared([store / CLAIM], "the store", "Put the store on")
    # Finished work is found again under this name. It is never the name of the build in use.
    build = store / (_BUILD + fingerprint([recipe, task_bytes(executor), old and old.build]))
    if kept:
        _remove_builds(store, {build.name, old.build if old else ""})
        if not (build / "work").exists():
            build.remove()
    try:
        manifest = _build(executor, job, build, recipe, resumable=kept)
    except InputError:
        build.remove()
        if kept and store.children() == [CLAIM]:
            (store / CLAIM).remove()
        raise
    if kept:
        files = data_files(build)
        for name in [name for name in files if name.endswith(TEMPORARY)]:  # a lost worker's
            (build / name).remove()
            del files[name]
        manifest = replace(manifest, files=files)
        manifest.write(store)
        _remove_builds(store, {build.name})
    (build / "work").remove()
    return manifest, unread
