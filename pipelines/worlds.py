"""Graphs for the studies, each as a sparse matrix to simulate on and as a prepared `Graph`."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import nird_scale as ns
from nird_scale.simulate import graphs

Columns = dict[str, np.ndarray]

REAL = {
    "facebook": "facebook_combined.txt",
    "cora": "cora_edgelist.txt",
    "twitch": "ENGB_edges.csv",
}
SYNTHETIC = ["barabasi-albert", "erdos-renyi", "geometric", "block"]
FIXED_NODES = 3000
FIXED = {  # with more structure than those: the graphs of the study of whitening
    "plane": lambda: nx.random_geometric_graph(FIXED_NODES, 0.033, seed=1),
    "caves": lambda: nx.relaxed_caveman_graph(150, 20, 0.1, seed=2),
    "ten blocks": lambda: nx.planted_partition_graph(10, 300, 0.027, 0.0007, seed=2),
    "preferential": lambda: nx.barabasi_albert_graph(FIXED_NODES, 4, seed=1),
}


def find_file(folder: str | Path | None, name: str) -> Path | None:
    """A file at any depth, as it is published or gzipped."""
    found = (
        [file for suffix in ("", ".gz") for file in Path(folder).rglob(name + suffix)]
        if folder
        else []
    )
    return min(found).resolve() if found else None


def real_file(name: str) -> Path | None:
    return find_file(os.environ.get("NIRD_SCALE_DATA"), REAL[name])


def row_means(matrix: sparse.sparray) -> sparse.csr_array:
    mass = matrix.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(mass > 0, mass, 1)) @ matrix)


@dataclass(frozen=True, eq=False)
class World:
    adjacency: sparse.csr_array

    @classmethod
    def of(cls, edges: np.ndarray, nodes: int) -> "World":
        edges = graphs.distinct(edges, nodes)
        half = sparse.coo_array((np.ones(len(edges)), edges.T), (nodes, nodes))
        return cls(sparse.csr_array(half + half.T))

    @functools.cached_property
    def graph(self) -> ns.Graph:
        return ns.read_graph(sparse.triu(self.adjacency))

    @property
    def n(self) -> int:
        return self.adjacency.shape[0]

    @functools.cached_property
    def degree(self) -> np.ndarray:
        return self.adjacency.sum(axis=1)

    @functools.cached_property
    def mean(self) -> sparse.csr_array:
        """`mean @ x` is the neighbours' mean of x."""
        return row_means(self.adjacency)

    @functools.cached_property
    def communities(self) -> np.ndarray:
        found = nx.community.louvain_communities(nx.Graph(self.adjacency), seed=0)
        labels = np.empty(self.n, int)
        for label, members in enumerate(found):
            labels[list(members)] = label
        return labels

    def nearest(self, centres: np.ndarray) -> np.ndarray:
        """Each node's nearest centre, or itself if it can reach none."""
        found = dijkstra(self.adjacency, indices=centres, min_only=True, return_predecessors=True)[
            2
        ]
        return np.where(found < 0, np.arange(self.n), found)

    def _smoothed(self, rho: float, noise: np.ndarray) -> np.ndarray:
        values = noise
        for _ in range(int(np.log(0.01) / np.log(rho))):
            values = rho * (self.mean @ values) + noise
        return values

    def autocorrelated(self, rho: float, rng: np.random.Generator) -> np.ndarray:
        """The solution of y = rho × P y + noise, standardised."""
        return standard(self._smoothed(rho, rng.normal(size=self.n)))

    @functools.lru_cache(maxsize=32)  # noqa: B019
    def _spread(self, rho: float) -> np.ndarray:
        """Each node's standard deviation under `autocorrelated`, up to a factor."""
        spread = np.zeros(self.n)
        for start in range(0, self.n, 256):
            units = np.eye(self.n, 256, -start)
            spread += (self._smoothed(rho, units) ** 2).sum(axis=1)
        return np.sqrt(spread)

    def stationary(self, rho: float, rng: np.random.Generator) -> np.ndarray:
        """Autocorrelated, yet with one law at every node.

        Plain `autocorrelated` values are more spread out in small, closed groups. Two sets of
        them are both extreme in the same places, and so are dependent.
        """
        noise = rng.normal(size=self.n)
        if self.n > 10_000:  # a moving sum, whose variance is known
            return (noise + rho * (self.adjacency @ noise)) / np.sqrt(1 + rho**2 * self.degree)
        return self._smoothed(rho, noise) / self._spread(rho)


def standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def from_edge_list(file: Path) -> World:
    layout = {"delimiter": ",", "skiprows": 1} if ".csv" in file.suffixes else {}
    ids, edges = np.unique(np.loadtxt(file, dtype=int, **layout), return_inverse=True)
    return World.of(edges.reshape(-1, 2), len(ids))


@functools.lru_cache(maxsize=16)
def world(name: str, nodes: int) -> World:
    """A real or fixed graph keeps its own size. The others have a mean degree of 6 to 10."""
    rng = np.random.default_rng(0)
    if name in REAL:
        return from_edge_list(real_file(name))
    if name in FIXED:
        return World.of(np.array(FIXED[name]().edges), FIXED_NODES)
    if name == "geometric":
        tree = KDTree(rng.random((nodes, 2)))
        return World.of(tree.query_pairs(np.sqrt(10 / np.pi / nodes), output_type="ndarray"), nodes)
    if name == "stars":  # eight hubs, and each other node follows one
        leaves = np.arange(8, nodes)
        return World.of(np.column_stack([leaves, leaves % 8]), nodes)
    if name == "heavy-tailed":
        return World.of(graphs.heavy_tailed(nodes, range(nodes), 5 * nodes, rng), nodes)
    links = {"barabasi-albert": 3, "erdos-renyi": 4, "block": 5}[name]
    return World.of(getattr(graphs, name.replace("-", "_"))(nodes, links * nodes, rng), nodes)
