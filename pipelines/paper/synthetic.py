"""Cases 1 to 4 on random graphs of 100 nodes. Each trial draws a new graph."""

import argparse
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl

import nird_scale as ns

from ..study import Cell, markdown, rate
from ..worlds import World
from . import baselines, cases
from .figures import Grid

NODES, TRIALS = 100, 100
USUAL = {"BA": 3.0, "ER": 0.02}
PARAMETERS = {"BA": [1.0, 2.0, 3.0], "ER": [0.005, 0.01, 0.015, 0.02, 0.025]}
BETAS = [0.1, 0.3, 0.5, 0.7, 0.9]
METHODS = ["default", "paper's settings", "KRCIT", "SIC"]


def random_world(model: str, parameter: float, nodes: int, rng: np.random.Generator) -> World:
    seed = int(rng.integers(2**32))
    if model == "BA":
        return World.of(
            np.array(nx.barabasi_albert_graph(nodes, int(parameter), seed).edges), nodes
        )
    return World.of(np.array(nx.fast_gnp_random_graph(nodes, parameter, seed).edges), nodes)


def pvalue(graph: ns.Graph, *test: object, **options: object) -> float:
    """A test that is refused, as on a constant variable, has not rejected."""
    try:
        return ns.independence_test(graph, *test, **options).pvalue
    except ns.InputError:
        return 1.0


def trial(
    model: str, parameter: float, case: int, beta: float, noise: str, rng: np.random.Generator
) -> dict[str, float]:
    w = random_world(model, parameter, NODES, rng)
    spread = 1.0 if noise == "fixed" else np.sqrt(max(rng.normal(1, 0.2), 0.01))
    columns, test = cases.generate(case, w, rng, beta, spread), cases.TESTS[case]
    graph, seed = (
        ns.read_graph(w.adjacency, {"id": np.arange(NODES)} | columns),
        int(rng.integers(2**32)),
    )
    found = {
        "default": pvalue(graph, *test, rng=seed),
        "paper's settings": pvalue(
            graph, *test, rng=seed, null="permutation", features=50 if test[2] else 20
        ),
        "KRCIT": baselines.krcit(w, columns, *test),
    }
    usual = parameter == USUAL[model] and noise == "fixed"
    return found | ({"SIC": baselines.sic(w, columns, *test, rng)} if usual else {})


def cells(flags: argparse.Namespace) -> list[Cell]:
    settings = {}
    for model, usual in USUAL.items():
        for case in cases.TESTS:
            betas = [0.0] if case == 4 else [0.0, *([0.5] if flags.quick else BETAS)]
            settings |= {(model, usual, case, b, "varied"): TRIALS for b in betas}
            settings |= {
                (model, p, case, b, "fixed"): TRIALS
                for p in PARAMETERS[model]
                for b in betas
                if b in (0, 0.5)
            }
            settings |= {(model, usual, case, b, "fixed"): TRIALS * (1 if b else 4) for b in betas}
    return [
        Cell(
            dict(zip(["graph", "parameter", "case", "beta", "noise"], key))
            | {"parameter": float(key[1])},
            partial(trial, *key),
            1 if flags.quick else trials,
        )
        for key, trials in settings.items()
        if not flags.quick or key[1] == USUAL[key[0]]
    ]


def _errors(trials: pl.DataFrame, along: str, title: str, file: Path) -> None:
    grid = Grid(
        list(USUAL),
        [f"case {case}" for case in (1, 2, 3)],
        along,
        "error: Type II solid, Type I dashed",
        title,
    )
    for (model, case, method), cell in trials.filter(pl.col("case") < 4).group_by(
        "graph", "case", "method"
    ):
        panel, colour = grid.panel(model, f"case {case}"), METHODS.index(method)
        rates = (
            cell.group_by(*dict.fromkeys([along, "beta"]))
            .agg(rate=(pl.col("value") <= 0.05).mean())
            .sort(along)
        )
        null, dependent = rates.filter(beta=0), rates.filter(pl.col("beta") > 0)
        grid.line(panel, dependent[along], 1 - dependent["rate"], method, colour)
        levels = null["rate"] if along == "parameter" else np.full(len(dependent), null["rate"][0])
        grid.line(panel, dependent[along], levels, None, colour, "--")
    grid.save(file)


def report(trials: pl.DataFrame, out: Path) -> str:
    usual = trials.filter(pl.col("parameter") == pl.col("graph").replace_strict(USUAL))
    _errors(
        usual.filter(noise="fixed"),
        "beta",
        "Errors by dependence coefficient",
        out / "dependence.png",
    )
    _errors(
        usual.filter(noise="varied"),
        "beta",
        "With the noise variance drawn from N(1, 0.2)",
        out / "noise.png",
    )
    by_network = trials.filter(
        pl.col("beta").is_in([0.0, 0.5]), pl.col("method") != "SIC", noise="fixed"
    )
    _errors(
        by_network, "parameter", "Errors by network parameter, at beta = 0.5", out / "network.png"
    )
    keys = ["graph", "parameter", "noise", "case", "beta"]
    rows = [
        [
            *key,
            cell.filter(method="default").height,
            *(rate(cell.filter(method=m)["value"]) for m in METHODS),
        ]
        for key, cell in trials.sort(keys).group_by(keys, maintain_order=True)
    ]
    return "Share of trials that reject at 0.05.\n\n" + markdown([*keys, "trials", *METHODS], rows)
