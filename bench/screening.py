"""A screen of 10 × 10 pairs against 100 single tests, in one process."""

import time

import numpy as np
import polars as pl

import nird_scale as ns

from .measure import arguments, print_table, simulated


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument(
        "--singles", type=int, default=100, help="time only this many, and scale up"
    )
    flags = parser.parse_args()
    edges, nodes = simulated(flags.folder, flags.nodes)
    values = np.random.default_rng(0).normal(size=(20, flags.nodes))
    table = pl.read_parquet(nodes, columns=["id"]).with_columns(
        pl.Series(f"c{i}", v) for i, v in enumerate(values)
    )
    graph = ns.read_graph(edges, table)
    xs, ys = [f"neighbors(c{i})" for i in range(10)], [f"c{i}" for i in range(10, 20)]
    ns.screen(graph, xs[0], ys[:2])  # imports, and what depends on the graph alone

    started = time.perf_counter()
    rows = ns.screen(graph, xs, ys).sample(flags.singles, seed=0).to_dicts()
    together = time.perf_counter() - started
    for row in rows:
        assert ns.independence_test(graph, row["x"], row["y"]).pvalue == row["pvalue"]
    apart = (time.perf_counter() - started - together) * 100 / len(rows)
    print_table(
        ["screen (s)", "100 single tests (s)", "ratio"],
        [(f"{together:.1f}", f"{apart:.1f}", f"{together / apart:.2f}")],
    )


if __name__ == "__main__":
    main()
