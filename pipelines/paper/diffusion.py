"""The linear threshold model on the Facebook and Twitter graphs."""

import argparse
import functools
from pathlib import Path

import numpy as np
import polars as pl

from nird_scale.simulate import graphs

from ..study import Cell, markdown, rate
from ..worlds import World, find_file, from_edge_list
from .figures import Grid
from .synthetic import pvalue

STEPS = [1, 5, 10, 20]
SAMPLES = [500, 1500, 2500, 3500]  # of the paper's figure, which starts from a share of 0.001
STAND_IN = "simulated, of Twitter's size"


@functools.cache
def _world(file: Path | None) -> World:
    if file is None:
        return World.of(graphs.barabasi_albert(11_176, 144_653, np.random.default_rng(0)), 11_176)
    return from_edge_list(file)


def trial(
    file: Path | None, share: float, steps: int, sample: int, rng: np.random.Generator
) -> dict[str, float]:
    """As in the appendix, every value is reassigned at each step, and y is one step after x."""
    w = _world(file)
    x, threshold = rng.random(w.n) < share, rng.random(w.n)
    for _ in range(steps):
        x = w.mean @ x > threshold
    columns = {
        "id": np.arange(w.n),
        "x": x,
        "y": w.mean @ x > threshold,
        "rank": rng.permutation(w.n),
    }
    test = functools.partial(
        pvalue, w.graph.with_attributes(columns), "neighbors(x)", "y", where=f"rank < {sample}"
    )
    return {
        "default": test(),
        "paper's settings": test(null="permutation", features=20, permutations=199),
    }


def cells(flags: argparse.Namespace) -> list[Cell]:
    facebook, twitter = (
        find_file(flags.data, f"{name}_combined.txt") for name in ("facebook", "twitter")
    )
    settings = [
        ("Twitter" if twitter else STAND_IN, twitter, share, 10_000) for share in (0.001, 0.01, 0.1)
    ]
    if facebook:
        settings += [("Facebook", facebook, 0.001, n) for n in SAMPLES]
        settings += [("Facebook", facebook, 0.1, SAMPLES[0])]
    return [
        Cell(
            {"graph": name, "share": share, "sample": sample, "steps": steps},
            functools.partial(trial, file, share, steps, sample),
            1 if flags.quick else 100 if (name, share) == ("Facebook", 0.001) else 25,
        )
        for name, file, share, sample in (settings[::3] if flags.quick else settings)
        for steps in (STEPS[:1] if flags.quick else STEPS)
    ]


def report(trials: pl.DataFrame, out: Path) -> str:
    methods = ["paper's settings", "default"]
    lines = trials.select("share", "sample").unique().sort("share", "sample").rows()
    grid = Grid(
        trials["graph"].unique(maintain_order=True).to_list(),
        methods,
        "diffusion steps",
        "Type II error",
        "Linear threshold model",
    )
    for (graph, method, *line), cell in trials.group_by("graph", "method", "share", "sample"):
        misses = cell.group_by("steps").agg((pl.col("value") > 0.05).mean()).sort("steps")
        grid.line(
            grid.panel(graph, method),
            *misses,
            "{:g}; n = {:,}".format(*line),
            lines.index(tuple(line)),
        )
    grid.save(out / "diffusion.png")
    keys, steps = ["graph", "share", "sample"], trials["steps"].unique().sort()
    rows = [
        [
            *key,
            *(
                " / ".join(rate(cell.filter(steps=s, method=m)["value"]) for m in methods)
                for s in steps
            ),
        ]
        for key, cell in trials.group_by(keys, maintain_order=True)
    ]
    return "Power at 0.05: the paper's settings / the default.\n\n" + markdown(
        [*keys, *(f"step {s}" for s in steps)], rows
    )
