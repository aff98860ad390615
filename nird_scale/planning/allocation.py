"""One way to randomise: its units, its strata, and the assignments that it draws."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..files import Location
from ..hashing import constant, mix
from ..partition.multilevel import effective_count
from ..stats.streams import Stream
from ..store.keys import KEY, as_integers, to_numpy
from ..store.manifest import Column
from ..store.nodes import Layer, as_numbers

UNITS = "units"
_STRATUM = 12  # clusters at least, so that the strata cost few degrees of freedom
_LEAST_IN_AN_ARM = 3  # of a stratum
_MOST_STRATA = 8  # more would make the sizes within them hardly more alike


@dataclass(frozen=True, kw_only=True)
class _Drawn(Layer):
    """Each node's entry of a table by cluster or, without one, its coin."""

    base: Layer
    table: np.ndarray | None
    rate: float
    stream: int

    @property
    def folders(self) -> set[Location]:
        return {self.folder, self.base.folder}

    def read(self, name: str, start: int, stop: int) -> pa.Array:
        units = as_numbers(super().read(UNITS, start, stop))
        if self.table is None:
            keys = to_numpy(self.base.read(KEY, start, stop), np.uint64)
            values = 1 * (mix(keys ^ constant(self.stream)) < self.rate * 2.0**64)
        else:
            values = self.table.take(np.nan_to_num(units).astype(int))
        return as_integers(values, np.isnan(units))


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocation:
    """Clusters are stratified by size. The earlier outcome is left out of the strata, since nothing
    shows how well it will predict the later one, and the promised error would then be a guess."""

    name: str
    units: Layer  # each node's cluster, or 0 without clusters; null outside the experiment
    sizes: np.ndarray | None  # of the clusters
    nodes: int
    rate: float
    column: str | None = None  # of the graph, if the clusters are the user's own

    @property
    def count(self) -> int:
        return self.nodes if self.sizes is None else int(np.count_nonzero(self.sizes))

    @property
    def effective(self) -> float:
        return self.nodes if self.sizes is None else effective_count(self.sizes)

    @property
    def strata(self) -> np.ndarray | None:
        """Of each cluster. All but the last stratum have an even number."""
        least = max(_STRATUM, math.ceil(_LEAST_IN_AN_ARM / min(self.rate, 1 - self.rate)))
        if self.sizes is None or (count := min(self.count // least, _MOST_STRATA)) < 2:
            return None
        ranks = np.argsort(np.argsort(-self.sizes, kind="stable"))
        return np.minimum(ranks // 2 * count // (self.count // 2), count - 1)

    def _arms(self, rng: np.random.Generator) -> np.ndarray:
        """The clusters are lined up by stratum, at random within each, and taken at even steps."""
        assert self.sizes is not None
        strata = 0 * self.sizes if self.strata is None else self.strata
        order = np.lexsort([rng.random(len(strata)), strata, self.sizes == 0])
        arms = np.empty(len(order), int)
        arms[order] = np.diff(np.floor(rng.random() + self.rate * np.arange(len(order) + 1)))
        return arms

    def drawn(self, base: Layer, seed: int) -> dict[str, tuple[Column, Layer]]:
        """The columns `treated`, and `cluster` and `stratum` if it has them."""
        rng, missing = Stream.ASSIGNMENT.generator(seed), base.bounds[-1] - self.nodes
        stream, tables = int(rng.integers(2**63)), dict[str, np.ndarray | None](treated=None)
        if self.sizes is not None:
            tables = {"treated": self._arms(rng), "cluster": np.arange(len(self.sizes))}
            tables |= {} if self.strata is None else {"stratum": self.strata}
        place = self.units.folder, self.units.bounds
        return {
            name: (
                Column("integer", "number" if name == "treated" else "label", missing),
                _Drawn(*place, base=base, table=table, rate=self.rate, stream=stream),
            )
            for name, table in tables.items()
        }
