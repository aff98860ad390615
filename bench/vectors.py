"""A test of the neighbours' vectors given a node's own, from Parquet, beside a plain script.

The script holds everything in memory, and tests by least squares on all the numbers.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats

from .baseline import adjacency
from .measure import NIRD, arguments, interleaved, print_table, simulated

LENGTH = 128


def with_vectors(nodes: Path) -> Path:
    if not (file := nodes.with_name("vectors.parquet")).exists():
        table = pl.read_parquet(nodes, columns=["id", "spend"])
        values = np.random.default_rng(0).standard_normal((len(table), LENGTH), np.float32)
        table.with_columns(v=values).write_parquet(file, row_group_size=50_000)
    return file


def plain(edges: str, table: str) -> None:
    nodes = pl.read_parquet(table)
    matrix, own = adjacency(edges, nodes).astype(np.float32), nodes["v"].to_numpy()
    linked = (degree := np.diff(matrix.indptr)) > 0
    columns = np.hstack([own[linked], (matrix @ own)[linked] / degree[linked, None]])
    columns -= columns.mean(axis=0)
    y = nodes["spend"].to_numpy()[linked]
    y = y - y.mean()
    sums = np.linalg.solve(np.linalg.cholesky(columns.T @ columns), columns.T @ y)
    left = len(y) - 2 * LENGTH - 1
    print(stats.f.sf(np.mean(sums[LENGTH:] ** 2) / (y @ y - sums @ sums) * left, LENGTH, left))


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    edges, nodes = simulated(flags.folder, flags.nodes)
    files = "--edges", edges, "--nodes", (nodes := with_vectors(nodes))
    asked = "-x", "neighbors(v)", "-y", "spend", "--given", "v", "--memory", "2GB"
    commands = {
        "plain script": (sys.executable, "-m", "bench.vectors", "--plain", edges, nodes),
        "nird-scale": (*NIRD, "test", *files, *asked),
    }
    runs = interleaved(commands, flags.repeats)
    unit = runs["plain script"].seconds
    print_table(
        ["tool", "seconds", "× script", "peak MB"],
        [
            (n, f"{r.seconds:.1f}", f"{r.seconds / unit:.1f}", r.peak_bytes // 10**6)
            for n, r in runs.items()
        ],
    )


if __name__ == "__main__":
    plain(*sys.argv[2:]) if sys.argv[1:2] == ["--plain"] else main()
