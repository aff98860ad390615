"""Slow, dense versions of the mathematics. They share no code with the package."""

import contextlib
from unittest import mock

import numpy as np
from scipy import optimize, stats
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


def dof_of(estimate):
    """The degrees of freedom of an interval."""
    reach = (estimate.high - estimate.value) / estimate.stderr
    return optimize.brentq(lambda dof: stats.t.ppf(0.975, dof) - reach, 1, 2000)


def random_graph(rng, n, edges):
    """Edges with a hub, repeats, self loops and some isolated nodes."""
    source, target = rng.integers(n - 2, size=(2, edges))
    source[: edges // 5] = 0
    return source, target


@contextlib.contextmanager
def cut(ranges, runs):
    """Prepare stores as if they were huge: with so many key ranges and runs, a round of gathering
    from four runs on, and segments of 2 ** runs entries."""

    def run_bytes(total, most):
        return max(int(total // runs), 64)

    with (
        mock.patch("nird_scale.ingest.edges.loading._key_ranges", return_value=(ranges, 10**9)),
        mock.patch("nird_scale.ingest.edges.loading.run_bytes", run_bytes),
        mock.patch("nird_scale.ingest.nodes.loading.run_bytes", run_bytes),
        mock.patch("nird_scale.ingest.rounds.spills.MOST_READS", 3),
        mock.patch("nird_scale.store.segments.SEGMENT_ENTRIES", 2**runs if runs > 1 else 10**6),
    ):
        yield
