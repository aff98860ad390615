"""An open store, with any node tables that were added to it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..files import Location
from ..runtime.options import ExecutionOptions
from ..runtime.scratch import Scratch
from ..warning import CodedWarning
from .cache import Cache
from .edges import Edges
from .manifest import Column, Manifest
from .nodes import Layer
from .segments import Segments
from .tiles import Tiles


def _base(store: Location, manifest: Manifest) -> Layer:
    parts = range(len(manifest.part_bounds) - 1)
    sizes = [manifest.files.get(f"nodes/{part}.parquet") for part in parts]
    return Layer(store / manifest.build / "nodes", manifest.part_bounds, sizes)


def edges_of(store: Location, manifest: Manifest) -> Edges:
    build = store / manifest.build
    common: dict[str, Any] = {
        "bounds": manifest.block_bounds,
        "tagged": manifest.directed or bool(manifest.relations),
        "weighted": manifest.weighted,
    }
    if manifest.version == 1:
        return Tiles(folder=build / "tiles", largest=manifest.largest_tile, **common)
    return Segments(
        folder=build / "edges", digest=manifest.edge_index, summed=manifest.version < 4, **common
    )


@dataclass(frozen=True, kw_only=True)
class StoredGraph:
    """What a `Graph` holds."""

    store: Location
    manifest: Manifest
    execution: ExecutionOptions  # the defaults for later calls
    columns: dict[str, Column]
    layers: dict[str, Layer]  # where each column is
    inputs: dict[str, Any]
    warnings: list[CodedWarning]
    dropped: dict[str, int]
    cache: Cache  # shared by graphs with these edges
    stale: bool = False  # the inputs have changed since it was prepared
    unread: Sequence[str] = ()  # columns of the node table that were not asked for
    owned: tuple[Scratch, ...] = ()  # scratch folders that live as long as this does

    @classmethod
    def of(
        cls, store: Location, manifest: Manifest, execution: ExecutionOptions, **more: Any
    ) -> "StoredGraph":
        base = _base(store, manifest)
        return cls(
            store=store,
            manifest=manifest,
            execution=execution,
            columns=manifest.columns,
            layers=dict.fromkeys(manifest.columns, base),
            inputs=manifest.inputs,
            warnings=manifest.warnings,
            dropped=manifest.dropped,
            unread=manifest.unread,
            cache=Cache(store / manifest.build),
            **more,
        )

    @property
    def build(self) -> Location:
        return self.store / self.manifest.build

    @property
    def base(self) -> Layer:
        return _base(self.store, self.manifest)

    @functools.cached_property
    def edges(self) -> Edges:
        return edges_of(self.store, self.manifest)

    def with_layers(self, added: dict[str, tuple[Column, Layer]], *own: Scratch) -> "StoredGraph":
        """With columns added or replaced. It keeps alive just the scratch folders that it uses."""
        layers = self.layers | {name: layer for name, (_, layer) in added.items()}
        in_use = {self.store}.union(*(layer.folders for layer in layers.values()))
        return replace(
            self,
            columns=self.columns | {name: column for name, (column, _) in added.items()},
            layers=layers,
            owned=tuple(each for each in (*self.owned, *own) if each.folder in in_use),
        )

    def places(self) -> list[Location]:
        """Folders that workers must be able to see."""
        return list({self.edges.folder}.union(*(layer.folders for layer in self.layers.values())))
