"""The paper's two baselines, written from descriptions of them. Both work on flattened data: a
row for each pair of a node and a neighbour.

Where they depart from the originals is listed in docs/paper.md.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse, stats

from ..worlds import Columns, World


def flattened(w: World, columns: Columns, variable: str) -> tuple[np.ndarray, np.ndarray]:
    """A variable's value in each row, and the node that it belongs to."""
    nodes, neighbours = w.adjacency.nonzero()
    around = re.fullmatch(r"neighbors\((\w+)\)", variable)
    owners = neighbours if around else nodes
    values = columns[around[1] if around else variable].astype(float)
    return (values - values.mean()) / values.std(), owners


def _graph_kernel(adjacency: sparse.sparray) -> np.ndarray:
    """A normalised shortest-path kernel between ego networks, whose paths have length 1 or 2."""
    degree = adjacency.sum(axis=1)
    among = ((adjacency @ adjacency) * adjacency).sum(axis=1) / 2
    lengths = np.column_stack([degree + among, degree * (degree - 1) / 2 - among])
    lengths /= np.maximum(np.linalg.norm(lengths, axis=1, keepdims=True), 1)
    return lengths @ lengths.T


def _centred(kernel: np.ndarray) -> np.ndarray:
    kernel = kernel - kernel.mean(axis=0)
    return kernel - kernel.mean(axis=1, keepdims=True)


def krcit(w: World, columns: Columns, x: str, y: str, given: Sequence[str]) -> float:
    """KRCIT (Lee and Honavar 2017): RBF kernels, then HSIC or KCI. As in the paper's experiments, a
    graph kernel multiplies that of the relational variable alone."""
    structure = _graph_kernel(w.adjacency)

    def kernel(variable: str) -> np.ndarray:
        values, owners = flattened(w, columns, variable)
        gaps = np.abs(values[:, None] - values)
        rbf = np.exp(-((gaps / np.median(gaps[gaps > 0])) ** 2) / 2)
        return (rbf if variable in columns else structure * rbf)[np.ix_(owners, owners)]

    kx, ky = kernel(x), _centred(kernel(y))
    n = len(kx)
    if given:
        kz = np.prod([kernel(variable) for variable in given], axis=0)
        residual = 1e-3 * linalg.inv(_centred(kz) + 1e-3 * np.eye(n))
        kx, ky = (residual @ k @ residual for k in (_centred(kx * kz), ky))
        mean, variance = np.diag(kx) @ np.diag(ky), 2 * ((kx * ky) ** 2).sum()
    else:
        kx = _centred(kx)
        mean, variance = np.trace(kx) * np.trace(ky) / n, 2 * (kx**2).sum() * (ky**2).sum() / n**2
    return stats.gamma.sf((kx * ky).sum(), mean**2 / variance, scale=variance / mean)


def _critic(
    rows: np.ndarray,
    rng: np.random.Generator,
    features: int = 64,
    sparsity: float = 0.1,
    ridge: float = 0.01,
) -> Callable:
    """The convex form of SIC: a witness that is linear in Fourier features, with a penalty on its
    gradient in each input, solved by alternating with the inputs' importances."""
    omega = rng.normal(size=(rows.shape[1], features)) / np.sqrt(rows.shape[1])
    phase = rng.uniform(0, 2 * np.pi, features)

    def embed(points: np.ndarray) -> np.ndarray:
        return np.cos(points @ omega + phase)

    apart = np.column_stack([rows[:, :-1], rng.permutation(rows[:, -1])])
    values, slopes = embed(apart), np.sin(apart @ omega + phase)
    gap = embed(rows).mean(axis=0) - values.mean(axis=0)
    gradients = [slopes.T @ slopes * np.outer(o, o) / len(rows) for o in omega[:-1]]
    smooth = ridge * values.T @ values / len(rows) + 1e-4 * np.eye(features)
    importance = np.full(len(gradients), 1 / len(gradients))
    for _ in range(10):
        weights = np.linalg.solve(
            sparsity * sum(d / e for d, e in zip(gradients, importance)) + smooth, gap
        )
        importance = np.sqrt([weights @ d @ weights + 1e-6 for d in gradients])
        importance /= importance.sum()
    return lambda points: (embed(points) @ weights).mean()


def sic(
    w: World,
    columns: Columns,
    x: str,
    y: str,
    given: Sequence[str],
    rng: np.random.Generator,
    draws: int = 99,
) -> float:
    """The Sobolev Independence Criterion (Mroueh et al. 2019), with a holdout randomisation test."""
    parts = (flattened(w, columns, variable) for variable in (x, *given, y))
    rows = rng.permutation(np.column_stack([values[owners] for values, owners in parts]))
    train, held = np.array_split(rows, 2)
    critic = _critic(train, rng)
    others = np.column_stack([np.ones(len(held)), held[:, 1:-1], held[:, 1:-1] ** 2])
    fitted = others @ np.linalg.lstsq(others, held[:, 0])[0]
    redrawn = (
        np.column_stack([fitted + rng.permutation(held[:, 0] - fitted), held[:, 1:]])
        for _ in range(draws)
    )
    observed = critic(held)
    return (1 + sum(critic(points) >= observed for points in redrawn)) / (1 + draws)
