"""Puts a new build in a store: resumably, and without harming the old one before it is whole."""

import contextlib
import logging
from dataclasses import replace
from typing import Any

from ..errors import InputError, StorageFault, Unfit
from ..files import TEMPORARY, Location
from ..runtime.claims import is_scratch
from ..runtime.executor import Executor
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
from .build import Tables, build_store, open_tables
from .lease import Lease
from .options import ReadOptions
from .rounds.running import Ingest

_BUILD = "build-"
_log = logging.getLogger(__name__)


def _sound_manifest(store: Location) -> Manifest | None:
    try:
        return read_manifest(store)
    except LaterFormat:
        raise
    except InputError:
        return None


def _claim(store: Location) -> None:
    """Mark a folder as ours, unless it holds something else."""
    if not store.is_folder() and store.exists():
        raise InputError(f"{store} is a file, not a store. Name a new or empty folder.")
    children = [
        name for name in store.children() if not (name.startswith(CLAIM + ".") or is_scratch(name))
    ]
    if CLAIM in children:
        return
    if children and not (MANIFEST in children and _sound_manifest(store)):
        raise InputError(
            f"{store} is not a store and is not empty, so it was left alone. Name a new or empty "
            "folder."
        )
    try:
        (store / CLAIM).write(b"This folder is a nird-scale store.\n")
    except StorageFault:
        raise
    except OSError as error:
        raise InputError(f"Cannot write the store {store}: {error.strerror or error}.") from None


def _remove_builds(store: Location, keep: set[str]) -> None:
    for name in store.children():
        ours = name.startswith(_BUILD) and len(name) == len(_BUILD) + FINGERPRINT_LENGTH
        if (ours and name not in keep) or (name.endswith(TEMPORARY) and name.startswith(MANIFEST)):
            (store / name).discard()


def _with_files(manifest: Manifest, build: Location) -> Manifest:
    files = data_files(build)
    for name in [name for name in files if name.endswith(TEMPORARY)]:  # a lost worker's
        (build / name).discard()
        del files[name]
    return replace(manifest, files=files)


def _replace_build(executor: Executor, tables: Tables, store: Location, lease: Lease) -> Manifest:
    recipe, old = tables.recipe(), _sound_manifest(store)
    ingest = Ingest.of(executor, store, 0, resumable=True, check=lease.check)
    # Finished work is found again under this name. It is never the name of the build in use.
    cuts = [ingest.task_bytes, ingest.threads, executor.budget.on_cluster]
    cuts += [len(table.pieces) for table in (tables.edges, *(each.table for each in tables.nodes))]
    build = store / (_BUILD + fingerprint([recipe, cuts, old and old.build]))
    _remove_builds(store, {build.name, old.build if old else ""})
    if not (work := build / "work").exists():
        build.remove()
    try:
        manifest = _with_files(
            build_store(replace(ingest, work=work), tables, build, recipe), build
        )
    except (InputError, FileNotFoundError) as error:
        lease.check()  # a job that has taken over removes this one's files
        if isinstance(error, InputError) and not isinstance(error, Unfit):
            build.discard()
        raise
    lease.check()
    manifest.write(store)
    try:  # the store is whole, and nothing from here on may fail the job
        _remove_builds(store, {build.name})
    except OSError as error:
        _log.warning("The old build in %s could not be removed: %s", store, error)
    work.discard()
    return manifest


def prepare(
    executor: Executor,
    store: Location,
    *,
    kept: bool,
    edges: Any,
    nodes: Any,
    target_nodes: Any,
    reading: ReadOptions,
) -> Manifest:
    """Build a store; a `kept` one outlives the process."""
    tables = open_tables(executor, edges, nodes, target_nodes, reading)
    labels = dict.fromkeys([tables.edges.label, *(each.table.label for each in tables.nodes)])
    _log.info("Reading %s.", " and ".join(labels))
    if not kept:
        build = store / (_BUILD + (recipe := tables.recipe()))
        manifest = build_store(Ingest.of(executor, build / "work", 0), tables, build, recipe)
        (build / "work").discard()
        return manifest if store.local else _with_files(manifest, build)
    _claim(store)
    try:
        executor.require_shared([store / CLAIM], "the store", "Put the store on")
        with Lease.on(store) as lease:
            return _replace_build(executor, tables, store, lease)
    except InputError:
        with contextlib.suppress(OSError):
            if store.children() == [CLAIM]:
                (store / CLAIM).remove()
        raise
