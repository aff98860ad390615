"""Run time against size, on Erdős-Rényi graphs: reading from memory and one test."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import nird_scale as ns
from nird_scale.simulate import graphs

from ..study import Cell, markdown
from ..worlds import World
from . import baselines, cases
from .figures import Grid

PAPERS_SIZES = [100, 200, 300, 400, 500]


def _seconds(work: Callable) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def trial(case: int, nodes: int, rng: np.random.Generator) -> dict[str, float]:
    """The paper's edge probability of 0.02, until that gives ten neighbours a node."""
    w = World.of(graphs.erdos_renyi(nodes, min(nodes * nodes // 100, 5 * nodes), rng), nodes)
    columns, test = cases.generate(case, w, rng, 0.5), cases.TESTS[case]
    table = {"id": np.arange(nodes)} | columns
    if nodes in PAPERS_SIZES:
        ns.independence_test(ns.read_graph(w.adjacency, table), *test)  # pays for the imports
    found = {
        "NIRD": _seconds(lambda: ns.independence_test(ns.read_graph(w.adjacency, table), *test))
    }
    if nodes in PAPERS_SIZES:
        found["KRCIT"] = _seconds(lambda: baselines.krcit(w, columns, *test))
    return found


def cells(flags: argparse.Namespace) -> list[Cell]:
    sizes = [100, 1000] if flags.quick else [*PAPERS_SIZES, 1000, 10_000, 100_000]
    return [
        Cell({"case": case, "nodes": n}, partial(trial, case, n), 1)
        for case in (1, 3)
        for n in sizes
    ]


def report(trials: pl.DataFrame, out: Path) -> str:
    grid = Grid([""], ["case 1", "case 3"], "nodes", "seconds", "Run time", log=True)
    for (case, method), cell in trials.group_by("case", "method"):
        grid.line(
            grid.panel("", f"case {case}"),
            cell["nodes"],
            cell["value"],
            method,
            int(method != "NIRD"),
        )
    grid.save(out / "timing.png")
    seconds = {
        (row["nodes"], row["method"], row["case"]): f"{row['value']:.2f}"
        for row in trials.to_dicts()
    }
    columns = [(method, case) for case in (1, 3) for method in ("NIRD", "KRCIT")]
    rows = [
        [f"{n:,}", *(seconds.get((n, *c), "") for c in columns)]
        for n in trials["nodes"].unique().sort()
    ]
    return "Seconds.\n\n" + markdown(
        ["nodes", *(f"{method}, case {case}" for method, case in columns)], rows
    )
