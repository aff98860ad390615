"""How often the intervals of `slope` and `spillover` cover the truth.

Each outcome is linear in own treatment and in the treated share of neighbours, node by node, so the
true effects are known.
"""

import functools
from dataclasses import dataclass

import numpy as np

import nird_scale as ns

from ..study import Cell
from ..worlds import REAL, Columns, World, real_file, standard, world
from .trial import analysed, cell, scored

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
    if design == "two stages":
        rate = rng.choice([0, 0.25, 0.5, 0.75, 1], w.n)[group]
        columns = {"z": 1 * (rng.random(w.n) < rate), "group": group, "rate": rate}
        return columns, {"clusters": "group", "saturation": "rate"}
    return {"z": 1 * (rng.random(w.n) < 0.5)[group], "group": group}, {"clusters": "group"}


def spillover_trial(graph: str, outcome: str, design: str, rng: np.random.Generator) -> dict:
    w = world(graph, NODES)
    model, (columns, options) = OUTCOMES.get(outcome, no_spillover)(w, rng), assign(w, design, rng)
    result = analysed(w, {"y": model.values(w, columns["z"])} | columns, **options)
    direct, indirect = model.own.mean(), (model.spillover * (w.degree > 0)).mean()
    return scored(result, direct=direct, indirect=indirect, total=direct + indirect)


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
    return scored(result, slope=truth)


def _graphs(quick: bool) -> list[str]:
    return ["geometric"] if quick else [g for g in GRAPHS if g not in REAL or real_file(g)]


def spillover_cells(quick: bool) -> list[Cell]:
    return [
        cell(spillover_trial, quick, graph=graph, outcome=outcome, design=design)
        for graph in _graphs(quick)
        for outcome in (*OUTCOMES, "no spillover")
        for design in DESIGNS
    ]


def slope_cells(quick: bool) -> list[Cell]:
    settings = [(outcome, "randomised") for outcome in OUTCOMES]
    settings += [("autocorrelated", f"autocorrelated, {how}") for how in ("marginal", "given own")]
    return [
        cell(slope_trial, quick, graph=graph, outcome=outcome, x=x)
        for graph in _graphs(quick)
        for outcome, x in settings
    ]
