"""Scores a trial by what a user would read: the p-value, the slope's interval and the warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

import nird_scale as ns
from nird_scale.warning import GRAVE

from ..study import markdown
from ..worlds import Columns


@dataclass(frozen=True)
class Draw:
    """One data set. Its columns have y and, for power, y1: the same with an effect added."""

    graph: ns.Graph
    columns: Columns
    x: str = "neighbors(x)"
    given: Sequence[str] = ()
    slopes: dict[str, float] = field(default_factory=lambda: {"y": 0.0})  # the true ones


def figures(row: dict, name: str, slope: float | None) -> dict[str, float]:
    """Of a row of a screen whose outcome has this name, and this true slope if that is known."""
    if row["pvalue"] is None:
        raise ns.InputError(row["error"])
    grave, rejects = bool(GRAVE & set(row["warning_codes"])), row["pvalue"] <= 0.05
    found = {"rejects": rejects, "grave": grave, "rejects silently": rejects and not grave}
    if row["slope"] is not None and slope is not None:
        covers = row["slope_low"] <= slope <= row["slope_high"]
        found |= {"covers": covers, "misses silently": not (covers or grave)}
    return {f"{name} {figure}": bool(value) for figure, value in found.items()}


def attached(graph: ns.Graph, columns: Columns) -> ns.Graph:
    return graph.with_attributes({"id": np.arange(graph.n_nodes)} | columns)


def score(draw: Draw, rng: np.random.Generator) -> dict[str, float]:
    outcomes, seed = [name for name in ("y", "y1") if name in draw.columns], rng.integers(2**32)
    table = ns.screen(attached(draw.graph, draw.columns), draw.x, outcomes, draw.given, rng=seed)
    scored = (figures(row, row["y"], draw.slopes.get(row["y"])) for row in table.to_dicts())
    return {name: value for each in scored for name, value in each.items()}


_FIGURES = {
    "y rejects": "level",
    "y rejects silently": "without a grave warning",
    "y covers": "coverage",
    "y misses silently": "misses without one",
    "y grave": "grave",
    "y1 rejects": "power",
    "y1 covers": "coverage with an effect",
    "y1 misses silently": "misses without one",
    "y1 grave": "grave with an effect",
}


def table(trials: pl.DataFrame) -> str:
    """A trial of several columns names each before a colon, and they get a row each."""
    if trials["method"].str.contains(":").any():
        parts = pl.col("method").str.split_exact(":", 1).struct.rename_fields(["column", "method"])
        trials = trials.with_columns(parts).unnest("method")
    keys = [name for name in trials.columns if name not in ("method", "value")]
    shown, rows = [name for name in _FIGURES if name in trials["method"]], []
    for key, cell in trials.group_by(keys, maintain_order=True):
        shares = dict(cell.group_by("method").agg(pl.col("value").mean()).rows())
        count = cell["method"].unique_counts().max()
        rows.append([*key, count, *(f"{shares[f]:.3f}" if f in shares else "" for f in shown)])
    return markdown([*keys, "trials", *map(_FIGURES.get, shown)], rows)
