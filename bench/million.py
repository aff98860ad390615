"""A million nodes and ten million edges, as whole processes, against the plain script."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl

import nird_scale as ns

from .baseline import adjacency
from .measure import NIRD, arguments, interleaved, print_table, run, simulated

SHUFFLES = 512
_NO_SLOPE = """
from nird_scale.cli.main import main
from nird_scale.inference.pair import Side
Side.scalar = None
main()
"""


def milliseconds(work: Callable[[], object]) -> str:
    times = []
    for _ in range(21):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return f"{1000 * statistics.median(times[1:]):.0f} ms"


def small(nodes: int, links: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    edges = np.array(nx.barabasi_albert_graph(nodes, links, seed=0).edges)
    x, y = np.random.default_rng(0).normal(size=(2, nodes))
    return pl.DataFrame(edges, ["source", "target"]), pl.DataFrame(
        {"id": range(nodes), "x": x, "y": y}
    )


def autocorrelated(edges: Path, nodes: Path) -> Path:
    """A node table in which age and spend each solve v = 0.9 P v + noise, made once."""
    if not (out := nodes.with_name("autocorrelated.parquet")).exists():
        table = pl.read_parquet(nodes, columns=["id"])
        matrix = adjacency(str(edges), table)
        degree = np.maximum(matrix.sum(axis=1), 1)[:, None]
        values = noise = np.random.default_rng(0).normal(size=(table.height, 2))
        for _ in range(44):  # 0.9 to this power is 0.01
            values = 0.9 * (matrix @ values) / degree + noise
        table.with_columns(age=values[:, 0], spend=values[:, 1]).write_parquet(out)
    return out


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    edges, nodes = simulated(flags.folder, flags.nodes)
    store, files = flags.folder / "store", ("--edges", edges, "--nodes", nodes)
    baseline = sys.executable, "-m", "bench.baseline", edges, nodes, "age", "spend"
    test = *NIRD, "test", "-x", "neighbors(age)", "-y", "spend"
    stored, binned = (*test, "--graph", store), ("--null", "binned", "--permutations", 9999)
    randomised = *NIRD, "test", "--graph", store, "-x", "neighbors(treated)", "-y", "spend"
    experiment = "--treatment", "treated", "--outcome", "spend"
    without_slope = sys.executable, "-c", _NO_SLOPE
    run(*NIRD, "prepare", *files, "--out", store)
    smooth = flags.folder / "autocorrelated-store"
    run(
        *NIRD, "prepare", "--edges", edges, "--nodes", autocorrelated(edges, nodes), "--out", smooth
    )
    for each in (store, smooth):  # the tests below are repeats
        run(*test, "--graph", each)
    runs = interleaved(
        {
            "baseline: the statistic alone": baseline,
            "raw Parquet, 9,999 binned permutations": (*test, *files, *binned),
            "store, 9,999 binned permutations": (*stored, *binned),
            "raw Parquet, defaults": (*test, *files),
            "store, defaults": stored,
            "store, both sides autocorrelated": (*test, "--graph", smooth),
            "store, given one number": (*randomised, "--given", "age"),
            "store, a randomised x given its own value": (*randomised, "--given", "treated"),
            "store, spillover": (*NIRD, "spillover", "--graph", store, *experiment),
            "store, defaults without the slope": (*without_slope, *stored[len(NIRD) :]),
        },
        flags.repeats,
    )
    unit = next(iter(runs.values())).seconds
    print_table(
        ["run", "seconds", "× baseline", "peak MB"],
        [
            (name, f"{r.seconds:.2f}", f"{r.seconds / unit:.2f}", r.peak_bytes // 10**6)
            for name, r in runs.items()
        ],
    )

    shuffling = *stored, "--null", "permutation", "--permutations"
    runs = interleaved(
        {"many": (*shuffling, SHUFFLES), "one": (*shuffling, 1), "baseline": (*baseline, 10)},
        flags.repeats,
    )
    ours = (runs["many"].seconds - runs["one"].seconds) / (SHUFFLES - 1)
    theirs = json.loads(runs["baseline"].output)["seconds_per_shuffle"]
    print(
        f"\nOne shuffle: {1000 * ours:.1f} ms against {1000 * theirs:.0f} ms, {theirs / ours:.1f} times faster"
    )

    frames, graph = small(100, 3), ns.read_graph(*small(4000, 20))
    print(
        "Read and test 100 nodes:",
        milliseconds(lambda: ns.independence_test(ns.read_graph(*frames), "neighbors(x)", "y")),
    )
    print(
        "Repeat test on 4,000 nodes:",
        milliseconds(lambda: ns.independence_test(graph, "neighbors(x)", "y")),
    )


if __name__ == "__main__":
    main()
