"""Slow, dense versions of the mathematics. They share no code with the package."""

import contextlib
from unittest import mock

import numpy as np
from scipy.spatial.distance import pdist, squareform


def adjacency(n, source, target, weight=None, directed=False):
    a = np.zeros((n, n))
    np.add.at(a, (source, target), 1.0 if weight is None else weight)
    a = a if directed else a + a.T
    np.fill_diagonal(a, 0)
    return (a > 0).astype(float) if weight is None else a


def delta(labels):
    labels = np.asarray(labels)
    return (labels[:, None] == labels).astype(float)


def gaussian(*columns, bandwidth=None):
    points = np.column_stack(columns).astype(float)
    distances = pdist(points / points.std(axis=0))
    bandwidth = bandwidth or np.median(distances[distances > 0])
    return np.exp(-(squareform(distances) ** 2) / (2 * bandwidth**2))


def mean_kernel(walks, kernel):
    """P K Pᵀ, and which nodes have a walk at all."""
    mass = walks.sum(axis=1, keepdims=True)
    p = walks / np.where(mass > 0, mass, 1)
    return p @ kernel @ p.T, mass[:, 0] > 0


def hsic(kx, ky, tested=None):
    if tested is not None:
        kx, ky = kx[np.ix_(tested, tested)], ky[np.ix_(tested, tested)]
    n = len(kx)
    h = np.eye(n) - 1 / n
    return np.trace(kx @ h @ ky @ h) / n**2


def random_graph(rng, n, edges):
    """Edges with a hub, repeats, self loops and some isolated nodes."""
    source, target = rng.integers(n - 2, size=(2, edges))
    source[: edges // 5] = 0
    return source, target


@contextlib.contextmanager
def grid(cells, blocks):
    """Cut stores into this many cells and blocks a side, whatever their size."""
    with mock.patch("nird_scale.ingest.edges._grid", return_value=(cells, blocks)):
        yield
