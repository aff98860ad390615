"""Many variables, many levels and many segments, each against its narrow form, in one process."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import nird_scale as ns

from .measure import arguments, print_table, simulated

SMALL, GIVEN = 28_000, 30


def graph_of(folder: Path, nodes: int, numbers: int) -> ns.Graph:
    (edges, table), rng = simulated(folder, nodes), np.random.default_rng(0)
    columns = {f"c{k}": rng.normal(size=nodes) for k in range(numbers)}
    columns |= {"label": rng.integers(nodes // 10, size=nodes).astype(str)}
    columns |= {"city": rng.integers(30, size=nodes)}
    return ns.read_graph(edges, pl.read_parquet(table).with_columns(**columns))


def ratio(
    wide: Callable[[], object],
    narrow: Callable[[], object],
    repeats: int,
    clock: Callable[[], float],
) -> list[str]:
    def timed(work: Callable[[], object]) -> float:
        started = clock()
        work()
        return clock() - started

    narrow()  # imports, and what depends on the graph alone
    times = map(statistics.median, zip(*((timed(wide), timed(narrow)) for _ in range(repeats))))
    first, second = times
    return [f"{first:.2f}", f"{second:.2f}", f"{first / second:.1f}"]


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    small, large = (
        graph_of(flags.folder, min(SMALL, flags.nodes), GIVEN),
        graph_of(flags.folder, flags.nodes, 10),
    )
    names, wall = [f"c{k}" for k in range(GIVEN)], time.perf_counter
    given = partial(ns.independence_test, small, "neighbors(c0)", "spend")
    test = partial(ns.independence_test, large, x="neighbors(c0)", y="spend")
    xs = [f"neighbors({name})" for name in names[:10]]
    screens = {"10 × 1": (xs, "spend"), "5 × 5": (xs[:5], names[5:10])}
    pairs = {
        f"{GIVEN} numbers in given, against one, on {small.n_nodes:,} nodes": (
            partial(given, names),
            partial(given, "c0"),
            wall,
        ),
        "a label with a level for ten nodes, against a number, in CPU time": (
            partial(test, x="neighbors(label)"),
            test,
            time.process_time,
        ),
        "30 segments, against none": (partial(test, by="city"), test, wall),
    }
    for shape, sides in screens.items():
        plain = partial(ns.screen, large, *sides)
        name = f"a {shape} screen with given_own, against a plain one"
        pairs[name] = partial(plain, given_own=True), plain, wall
    rows = [[name, *ratio(a, b, flags.repeats, clock)] for name, (a, b, clock) in pairs.items()]
    print_table(["work", "seconds", "the narrow form's", "ratio"], rows)


if __name__ == "__main__":
    main()
