"""Measure how often the intervals of `slope` and `spillover` cover the truth.

Each outcome is linear in own treatment and in the treated share of neighbours, node by node, so the
true effects are known. Facebook and Twitch are included when NIRD_SCALE_DATA names their folder.
"""

import functools
from dataclasses import dataclass

import numpy as np
import polars as pl

import nird_scale as ns

from . import study
from .study import Cell
from .worlds import REAL, Columns, World, real_file, standard, world

TRIALS = 400
NODES = 3000
GRAPHS = ("facebook", "twitch", "heavy-tailed", "geometric")
DESIGNS = ("node", "strata", "cluster")
_CLUSTERS = 150


@dataclass(frozen=True)
class Outcome:
    """y = base + own × z + spillover × s, with one number of each for each node."""

    base: np.ndarray
    own: np.ndarray
    spillover: np.ndarray

    def values(self, w: World, z: np.ndarray) -> np.ndarray:
        return self.base + self.own * z + self.spillover * (w.mean @ z)


def autocorrelated(w: World, rng: np.random.Generator) -> Outcome:
    """Smooth noise, and an effect of each community."""
    base = w.autocorrelated(0.9, rng) + rng.normal(size=w.n)[w.communities] / 2
    return Outcome(base, np.ones(w.n), np.full(w.n, 0.5))


def by_degree(w: World, rng: np.random.Generator) -> Outcome:
    size = np.log1p(w.degree)
    return Outcome(w.autocorrelated(0.7, rng), size, 0.5 + 0.5 * standard(size))


def spending(w: World, rng: np.random.Generator) -> Outcome:
    """Nine in ten spend nothing, the others a log-normal amount, and effects are in proportion."""
    base = (w.autocorrelated(0.7, rng) > 1.28) * rng.lognormal(3, 1.25, w.n)
    return Outcome(base, 0.2 * base, 0.2 * base)


def no_spillover(w: World, rng: np.random.Generator) -> Outcome:
    """Own effects differ by degree and by community."""
    own = np.log1p(w.degree) + rng.normal(size=w.n)[w.communities]
    return Outcome(w.autocorrelated(0.9, rng), own, np.zeros(w.n))


OUTCOMES = {
    "autocorrelated": autocorrelated,
    "effects vary with degree": by_degree,
    "long-tailed spending": spending,
}


@functools.lru_cache(maxsize=4)
def _clusters(w: World) -> np.ndarray:
    """Each node joins the nearest of some random centres."""
    return w.nearest(np.random.default_rng(0).choice(w.n, _CLUSTERS, replace=False))


def assign(w: World, design: str, rng: np.random.Generator) -> tuple[Columns, dict[str, str]]:
    """The columns of an assignment, and the options that declare it."""
    if design == "node":
        return {"z": 1 * (rng.random(w.n) < 0.5)}, {}
    if design == "strata":
        group = w.communities % 3
        z = rng.random(w.n) < np.array([0.2, 0.5, 0.7])[group]
        return {"z": 1 * z, "group": group}, {"strata": "group"}
    group = _clusters(w)
    return {"z": 1 * (rng.random(w.n) < 0.5)[group], "group": group}, {"clusters": "group"}


def _scored(name: str, estimate: ns.Estimate, truth: float) -> dict[str, float]:
    return {
        f"{name} error": float(estimate.value - truth),
        f"{name} stderr": estimate.stderr,
        f"{name} covers": bool(estimate.low <= truth <= estimate.high),
    }


def spillover_trial(graph: str, outcome: str, design: str, rng: np.random.Generator) -> dict:
    w = world(graph, NODES)
    model, (columns, options) = OUTCOMES.get(outcome, no_spillover)(w, rng), assign(w, design, rng)
    table = {"id": np.arange(w.n), "y": model.values(w, columns["z"])} | columns
    result = ns.spillover(w.graph.with_attributes(table), "z", "y", **options)
    direct, indirect = (each[w.degree > 0].mean() for each in (model.own, model.spillover))
    truths = {"direct": direct, "indirect": indirect, "total": direct + indirect}
    found = {"rejects": result.pvalue <= 0.05}
    for name, truth in truths.items():
        found |= _scored(name, getattr(result, name), truth)
    return found


def slope_trial(graph: str, outcome: str, x: str, rng: np.random.Generator) -> dict:
    """Least squares weights each node by the variance of its neighbours' mean, 1 / degree."""
    w = world(graph, NODES)
    model = OUTCOMES[outcome](w, rng)
    z = 1.0 * (rng.random(w.n) < 0.5) if x == "randomised" else w.stationary(0.9, rng)
    table = {"id": np.arange(w.n), "z": z, "y": model.values(w, z)}
    given = None if x == "autocorrelated, marginal" else "z"
    if given is None:
        table["y"] -= model.own * z
    result = ns.independence_test(w.graph.with_attributes(table), "neighbors(z)", "y", given)
    linked = w.degree > 0
    truth = np.average(model.spillover[linked], weights=1 / w.degree[linked])
    return {"rejects": result.pvalue <= 0.05} | _scored("slope", result.slope, truth)


def _graphs(quick: bool) -> list[str]:
    return ["geometric"] if quick else [g for g in GRAPHS if g not in REAL or real_file(g)]


def spillover_cells(quick: bool) -> list[Cell]:
    return [
        Cell(
            {"graph": graph, "outcome": outcome, "design": design},
            functools.partial(spillover_trial, graph, outcome, design),
            2 if quick else TRIALS,
        )
        for graph in _graphs(quick)
        for outcome in (*OUTCOMES, "no spillover")
        for design in DESIGNS
    ]


def slope_cells(quick: bool) -> list[Cell]:
    settings = [(outcome, "randomised") for outcome in OUTCOMES]
    settings += [("autocorrelated", f"autocorrelated, {how}") for how in ("marginal", "given own")]
    return [
        Cell(
            {"graph": graph, "outcome": outcome, "x": x},
            functools.partial(slope_trial, graph, outcome, x),
            2 if quick else TRIALS,
        )
        for graph in _graphs(quick)
        for outcome, x in settings
    ]


def table(trials: pl.DataFrame) -> str:
    """For each estimate: its coverage, and its mean stderr over the true spread of its errors."""
    keys = [name for name in trials.columns if name not in ("method", "value")]
    names = [
        m.removesuffix(" error")
        for m in trials["method"].unique(maintain_order=True)
        if m.endswith(" error")
    ]
    rows = []
    for key, cell in trials.group_by(keys, maintain_order=True):
        of = {m: part["value"] for (m,), part in cell.partition_by("method", as_dict=True).items()}
        figures = [
            f"{of[f'{n} covers'].mean():.3f} / {of[f'{n} stderr'].mean() / of[f'{n} error'].std():.2f}"
            for n in names
        ]
        rows.append([*key, *figures, f"{of['rejects'].mean():.3f}"])
    return study.markdown([*keys, *names, "rejects"], rows)


PARTS = {"spillover": spillover_cells, "slope": slope_cells}


def main(argv: list[str] | None = None) -> None:
    flags = study.arguments(__doc__, list(PARTS), "out/effects").parse_args(argv)
    for name in flags.only or PARTS:
        out = flags.out / ("quick" if flags.quick else "") / name
        text = table(study.run(PARTS[name](flags.quick), out, flags.workers))
        (out / "table.md").write_text(text, encoding="utf-8")
        print(f"## {name}\n\n{text}")


if __name__ == "__main__":
    main()
