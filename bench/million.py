"""A million nodes and ten million edges, as whole processes, against the plain script."""

import json
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl

import nird_scale as ns

from .baseline import adjacency
from .measure import NIRD, arguments, at_commit, interleaved, print_table, run, simulated

Command = Sequence[object]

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


def jobs(program: Sequence[str], edges: Path, nodes: Path, stores: Path) -> dict[str, Command]:
    """The commands to time. Their stores are made and used once, so those runs are repeats."""
    files, test = ("--edges", edges, "--nodes", nodes), (*program, "test", "-y", "spend")
    of_age, of_treated = ((*test, "-x", f"neighbors({name})") for name in ("age", "treated"))
    store, smooth = (("--graph", stores / name) for name in ("store", "autocorrelated-store"))
    for graph, table in ((store, nodes), (smooth, autocorrelated(edges, nodes))):
        run(*program, "prepare", "--edges", edges, "--nodes", table, "--out", graph[1])
        run(*of_age, *graph)
    binned = "--null", "binned", "--permutations", 9999
    experiment = "--treatment", "treated", "--outcome", "spend"
    return {
        "raw Parquet, 9,999 binned permutations": (*of_age, *files, *binned),
        "store, 9,999 binned permutations": (*of_age, *store, *binned),
        "raw Parquet, defaults": (*of_age, *files),
        "store, defaults": (*of_age, *store),
        "store, both sides autocorrelated": (*of_age, *smooth),
        "store, given one number": (*of_treated, *store, "--given", "age"),
        "store, a randomised x given its own value": (*of_treated, *store, "--given", "treated"),
        "store, spillover": (*program, "spillover", *store, *experiment),
    }


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument("--against", metavar="COMMIT", help="also time the package as it was")
    flags = parser.parse_args()
    edges, nodes = simulated(flags.folder, flags.nodes)
    baseline = sys.executable, "-m", "bench.baseline", edges, nodes, "age", "spend"
    commands = {"baseline: the statistic alone": baseline} | jobs(NIRD, edges, nodes, flags.folder)
    stored = commands["store, defaults"]
    without_slope = sys.executable, "-c", _NO_SLOPE, *stored[len(NIRD) :]
    commands["store, defaults without the slope"] = without_slope
    names, commit = list(commands), flags.against
    if commit:
        before = jobs(at_commit(commit, flags.folder), edges, nodes, flags.folder / commit)
        commands |= {f"{name} at {commit}": each for name, each in before.items()}
    runs = interleaved(commands, flags.repeats)

    def row(name: str) -> list[object]:
        now, unit, earlier = runs[name], runs[names[0]], runs.get(f"{name} at {commit}")
        times = f"{now.seconds:.2f}", f"{now.seconds / unit.seconds:.2f}"
        gain = f"{now.seconds / earlier.seconds:.2f}" if earlier else ""
        return [name, *times, now.peak_bytes // 10**6, *[gain] * bool(commit)]

    head = ["run", "seconds", "× baseline", "peak MB", *[f"× {commit}"] * bool(commit)]
    print_table(head, map(row, names))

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
