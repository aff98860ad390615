"""Reading a graph from a symmetric SciPy matrix, against reading the same edges from Parquet."""

import statistics
import time

import numpy as np
import polars as pl
from scipy import sparse

import nird_scale as ns

from .measure import arguments, print_table


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    rng, size = np.random.default_rng(0), flags.nodes
    source, target = rng.integers(size, size=(2, 10 * size))
    matrix = sparse.csr_array((np.ones(len(source)), (source, target)), (size, size))
    flags.folder.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"source": source, "target": target}).write_parquet(
        file := flags.folder / "pairs.parquet"
    )
    inputs = {"Parquet": file, "SciPy": (matrix + matrix.T).sign()}
    nodes, times = (
        {"id": np.arange(size), "x": rng.normal(size=size)},
        {name: [] for name in inputs},
    )
    for _ in range(flags.repeats):
        for name, edges in inputs.items():
            started = time.perf_counter()
            ns.read_graph(edges, nodes)
            times[name].append(time.perf_counter() - started)
    seconds = {name: statistics.median(each) for name, each in times.items()}
    print_table(
        ["edges from", "seconds", "× Parquet"],
        [
            [name, f"{each:.2f}", f"{each / seconds['Parquet']:.2f}"]
            for name, each in seconds.items()
        ],
    )


if __name__ == "__main__":
    main()
