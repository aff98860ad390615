"""Measure the error rates of `influence` on real graphs, and run it on three real panels.

The real networks are found under NIRD_SCALE_DATA.
"""

from functools import partial

import numpy as np
import polars as pl

import nird_scale as ns

from .. import study
from ..experiments.curves import BASELINES, ground
from ..networks import is_available
from ..worlds import real_file
from . import real
from .worlds import PERIODS, WORLDS

_FIGURES = ("rejects", "consistent", "grave", "covers", "placebo covers")


def trial(graph: str, key: tuple[str, str, str], rng: np.random.Generator) -> dict[str, float]:
    w, outcome = ground(graph)
    panel = WORLDS[key](w, outcome, rng)
    if panel.y.ndim == 1:
        prepared = w.graph.with_attributes({"id": np.arange(w.n), "y": panel.y})
    else:
        times, ids = np.indices((PERIODS, w.n)).reshape(2, -1)
        values = {k: v.ravel() for k, v in (("y", panel.y), ("x", panel.x)) if v is not None}
        prepared = w.graph.with_series({"id": ids, "t": times} | values, time="t")
    found = ns.influence(prepared, "y", None if panel.x is None else "x", rng=rng)
    figures = {
        "rejects": found.pvalue <= 0.05,
        "consistent": found.verdict == "consistent",
        "grave": any(each.grave for each in found.warnings),
    }
    if panel.slope is not None:
        figures["covers"] = found.slope.low <= panel.slope <= found.slope.high
    if key[0] != "shared":
        figures["placebo covers"] = found.same_period.low <= 0 <= found.same_period.high
    return {name: float(value) for name, value in figures.items()}


def table(trials: pl.DataFrame) -> str:
    """The mean over the graphs, with the lowest and the highest of them."""
    keys, rows = ["truth", "kind", "world"], []
    for key, group in trials.group_by(keys, maintain_order=True):
        rates = group.group_by("graph", "method").agg(pl.col("value").mean())
        each = (rates.filter(method=name)["value"] for name in _FIGURES)
        cells = [f"{r.mean():.3f} ({r.min():.2f}–{r.max():.2f})" if len(r) else "" for r in each]
        rows.append([*key, *cells])
    return study.markdown([name.capitalize() for name in (*keys, *_FIGURES)], rows)


def main(argv: list[str] | None = None) -> None:
    parser = study.arguments(__doc__, ["errors", "real"], "out/influence")
    parser.add_argument("--trials", type=int, default=100, help="for each graph and world")
    parser.add_argument("--graph", action="append", help="one graph (repeats)")
    flags = parser.parse_args(argv)
    graphs = flags.graph or [*filter(is_available, BASELINES), *filter(real_file, ["facebook"])]
    if "errors" in (parts := flags.only or ["errors", "real"]):
        cells = [
            study.Cell(
                dict(zip(("graph", "truth", "kind", "world"), (graph, *key))),
                partial(trial, graph, key),
                1 if flags.quick else flags.trials,
            )
            for graph in (["geometric"] if flags.quick or not graphs else graphs)
            for key in WORLDS
        ]
        print(table(study.run(cells, flags.out / ("quick" if flags.quick else ""), flags.workers)))
    if "real" in parts:
        print(real.table())


if __name__ == "__main__":
    main()
