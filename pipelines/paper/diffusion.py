"""The linear threshold model on the Facebook and Twitter graphs."""

import argparse
import functools
from pathlib import Path

import numpy as np
import polars as pl

from nird_scale.simulate import graphs

from ..study import Cell, markdown
from ..worlds import World, find_file, from_edge_list
from .figures import Grid
from .synthetic import TRIALS, pvalue

STEPS = [1, 5, 10, 20]
SAMPLES = [500, 1500, 2500, 3500]  # of the paper's figure, which starts from a share of 0.001
SHARES = [0.001, 0.01, 0.1]
METHODS = ["paper's settings", "default"]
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
        "no case": not columns["y"][columns["rank"] < sample].any(),
    }


def cells(flags: argparse.Namespace) -> list[Cell]:
    facebook, twitter = (
        find_file(flags.data, f"{name}_combined.txt") for name in ("facebook", "twitter")
    )
    settings = [("Twitter" if twitter else STAND_IN, twitter, share, 10_000) for share in SHARES]
    if facebook:
        settings += [("Facebook", facebook, 0.001, n) for n in SAMPLES]
        settings += [("Facebook", facebook, 0.1, SAMPLES[0])]
    return [
        Cell(
            {"graph": name, "share": share, "sample": sample, "steps": steps},
            functools.partial(trial, file, share, steps, sample),
            1 if flags.quick else TRIALS,
        )
        for name, file, share, sample in (settings[::3] if flags.quick else settings)
        for steps in (STEPS[:1] if flags.quick else STEPS)
    ]


def _draw(trials: pl.DataFrame, file: Path) -> None:
    """As in the paper, Facebook is drawn by sample size and Twitter by steps."""
    graphs = trials["graph"].unique(maintain_order=True).to_list()
    grid = Grid(graphs, METHODS, "", "Type II error", "Linear threshold model")
    shown = trials.filter(pl.col("method").is_in(METHODS))
    shown = shown.filter((pl.col("graph") != "Facebook") | (pl.col("share") == SHARES[0]))
    for (graph, method), cell in shown.group_by("graph", "method"):
        along, by = ("sample", "steps") if graph == "Facebook" else ("steps", "share")
        panel = grid.panel(graph, method)
        panel.set(xlabel=along, xticks=cell[along].unique())
        for (value,), line in cell.group_by(by):
            misses = line.group_by(along).agg((pl.col("value") > 0.05).mean()).sort(along)
            label = f"step {value}" if by == "steps" else f"starting share {value:g}"
            grid.line(panel, *misses, label, [*STEPS, *SHARES].index(value))
    grid.save(file)


def _entry(cell: pl.DataFrame) -> str:
    powers = " / ".join(f"{(cell.filter(method=m)['value'] <= 0.05).mean():.2f}" for m in METHODS)
    return f"{powers} ({cell.filter(method='no case')['value'].mean():.2f})"


def report(trials: pl.DataFrame, out: Path) -> str:
    _draw(trials, out / "diffusion.png")
    keys, steps = ["graph", "share", "sample"], trials["steps"].unique().sort()
    rows = [
        [*key, *(_entry(cell.filter(steps=s)) for s in steps)]
        for key, cell in trials.group_by(keys, maintain_order=True)
    ]
    return (
        "Power at 0.05: the paper's settings / the default. In brackets is the share of samples "
        "with no active node.\n\n" + markdown([*keys, *(f"step {s}" for s in steps)], rows)
    )
