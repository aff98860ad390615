"""The 50 Women table, from the files that SIENA publishes, beside the paper's p-values."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import nird_scale as ns

from ..study import markdown
from ..worlds import find_file

# NIRD_all for the binary and the categorical coding, and NIRD_t0, from the paper's table.
PUBLISHED = {
    "1→2": {
        "alcohol": (0.426, 0, 0),
        "drug": (0, 0, 0.138),
        "smoke": (0, 0, 0.021),
        "sport": (0.926, 0.926, 0.979),
    },
    "1→2,3": {
        "alcohol": (0.115, 0, 0.198),
        "drug": (0, 0, 0.583),
        "smoke": (0, 0, 0),
        "sport": (1, 1, 0.167),
    },
    "2→3": {
        "alcohol": (0.125, 0.281, 0.667),
        "drug": (0, 0, 0.125),
        "smoke": (0, 0, 0.281),
        "sport": (0.865, 0.865, 0.479),
    },
}
# The waves of the network, the wave before, and the waves whose largest value is "after".
PERIODS = {"1→2": ([1], 1, [2]), "1→2,3": ([1, 2], 1, [2, 3]), "2→3": ([2], 2, [3])}


def _waves(folder: Path, habit: str) -> np.ndarray:
    """A column for each wave. Some copies have drug use for two waves only."""
    if file := find_file(folder, "s50-drugs.dat" if habit == "drug" else f"s50-{habit}.dat"):
        return np.loadtxt(file)
    early, late = find_file(folder, "s50-dr2.dat"), find_file(folder, "nodes_2-3.csv")
    if habit != "drug" or not (early and late):
        raise SystemExit(f"{folder} lacks the SIENA file for {habit}. See docs/paper.md.")
    return np.column_stack([np.loadtxt(early), pl.read_csv(late)["drug_categorical_after"]])


def _ours(graph: ns.Graph, permutations: int, **options: object) -> str:
    try:
        return f"{ns.independence_test(graph, 'neighbors(before)', 'after', permutations=permutations, **options).pvalue:.3f}"
    except ns.InputError:
        return "refused"


def table(flags: argparse.Namespace) -> str:
    if not find_file(flags.data, "s50-network1.dat"):
        return "Skipped: --data names no folder with s50-network1.dat.\n"
    rows, permutations = [], 199 if flags.quick else 9999
    for period, (networks, first, later) in PERIODS.items():
        friends = (
            sum(np.loadtxt(find_file(flags.data, f"s50-network{wave}.dat")) for wave in networks)
            > 0
        )
        for habit, (binary, categorical, t0) in PUBLISHED[period].items():
            waves = _waves(flags.data, habit)
            codes = {
                "before": waves[:, first - 1],
                "after": waves[:, np.array(later) - 1].max(axis=1),
            }
            used = {name: (values > 1) * 1 for name, values in codes.items()}
            for coding, columns, published in (
                ("binary", used, binary),
                ("categorical", codes, categorical),
            ):
                ours = partial(_ours, ns.read_graph(friends, columns), permutations)
                subset = [f"{t0:.3f}", ours(where="before = 0")] if coding == "binary" else ["", ""]
                figures = f"{published:.3f}", ours(), ours(null="network"), ours(given="before")
                rows.append([period, habit, coding, *figures, *subset])
    head = [
        "period",
        "habit",
        "coding",
        "all: paper",
        "all: ours",
        "all: network null",
        "given own habit",
        "t0: paper",
        "t0: ours",
    ]
    return markdown(head, rows)
