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


def score(draw: Draw, rng: np.random.Generator) -> dict[str, float]:
    size = len(next(iter(draw.columns.values())))
    graph = draw.graph.with_attributes({"id": np.arange(size)} | draw.columns)
    outcomes, found = [name for name in ("y", "y1") if name in draw.columns], {}
    table = ns.screen(graph, draw.x, outcomes, draw.given, rng=int(rng.integers(2**32)))
    for name, row in zip(outcomes, table.to_dicts()):
        if row["pvalue"] is None:
            raise ns.InputError(row["error"])
        grave, rejects = bool(GRAVE & set(row["warning_codes"])), row["pvalue"] <= 0.05
        found |= {f"{name} rejects": rejects, f"{name} grave": grave}
        found[f"{name} rejects silently"] = rejects and not grave
        if row["slope"] is not None and name in draw.slopes:
            covers = row["slope_low"] <= draw.slopes[name] <= row["slope_high"]
            found |= {f"{name} covers": covers, f"{name} misses silently": not (covers or grave)}
    return found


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
    keys = [name for name in trials.columns if name not in ("method", "value")]
    figures, rows = [name for name in _FIGURES if name in trials["method"]], []
    for key, cell in trials.group_by(keys, maintain_order=True):
        shares = dict(cell.group_by("method").agg(pl.col("value").mean()).rows())
        count = cell["method"].unique_counts().max()
        rows.append([*key, count, *(f"{shares[f]:.3f}" if f in shares else "" for f in figures)])
    return markdown([*keys, "trials", *map(_FIGURES.get, figures)], rows)
