"""The plain in-memory script that a capable user would write.

Polars joins, a SciPy CSR matrix, 20 float64 Fourier features, whole-row shuffles.
Usage: python -m bench.baseline EDGES NODES X Y [SHUFFLES]
"""

import json
import sys
import time

import numpy as np
import polars as pl
from scipy import sparse


def adjacency(edges_path: str, nodes: pl.DataFrame) -> sparse.csr_array:
    index = nodes.select("id").with_row_index("row")
    edges = (
        pl.read_parquet(edges_path)
        .join(index.rename({"id": "source", "row": "i"}), on="source")
        .join(index.rename({"id": "target", "row": "j"}), on="target")
        .filter(pl.col("i") != pl.col("j"))
    )
    i, j = edges["i"].to_numpy(), edges["j"].to_numpy()
    ends = np.concatenate([i, j]), np.concatenate([j, i])
    matrix = sparse.coo_array((np.ones(2 * len(i)), ends), (nodes.height, nodes.height)).tocsr()
    matrix.data[:] = 1
    return matrix


def features(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sample = rng.choice(values, 1000)
    distances = np.abs(sample[:, None] - sample)
    omega = rng.normal(size=20) / np.median(distances[distances > 0])
    return np.sqrt(2 / 20) * np.cos(np.outer(values, omega) + rng.uniform(0, 2 * np.pi, 20))


def main(edges_path: str, nodes_path: str, x: str, y: str, shuffles: str = "0") -> None:
    rng = np.random.default_rng(0)
    nodes = pl.read_parquet(nodes_path, columns=["id", x, y])
    matrix = adjacency(edges_path, nodes)
    degree = np.diff(matrix.indptr)
    tested = degree > 0
    u = (matrix @ features(nodes[x].to_numpy(), rng))[tested] / degree[tested, None]
    v = features(nodes[y].to_numpy(), rng)[tested]
    v -= v.mean(axis=0)
    statistic = ((u.T @ v / len(v)) ** 2).sum()
    started = time.perf_counter()
    null = [((u.T @ v[rng.permutation(len(v))] / len(v)) ** 2).sum() for _ in range(int(shuffles))]
    each = (time.perf_counter() - started) / len(null) if null else None
    print(json.dumps({"statistic": statistic, "seconds_per_shuffle": each}))


if __name__ == "__main__":
    main(*sys.argv[1:])
