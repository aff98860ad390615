"""Models for the marginal test of neighbors(x) against y. Each returns the node columns.

In every null model y is independent of the neighbours' x, node by node. Where degree matters it
matters to one side only: if both laws varied with degree, they would be dependent.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..study import Cell
from ..worlds import FIXED, REAL, SYNTHETIC, Columns, World, real_file, standard
from .trials import Trial


def independent(w: World, rng: np.random.Generator) -> Columns:
    return {"x": rng.normal(size=w.n), "y": rng.normal(size=w.n)}


def own_x(w: World, rng: np.random.Generator) -> Columns:
    x = rng.normal(size=w.n)
    return {"x": x, "y": x + 0.5 * rng.normal(size=w.n)}


def degree_rate(w: World, rng: np.random.Generator) -> Columns:
    rate = 1 / (1 + np.exp(-1.5 * standard(np.log1p(w.degree))))
    return {"x": rng.normal(size=w.n), "y": rng.random(w.n) < rate}


def _autocorrelated(rho_x: float, rho_y: float) -> Callable:
    def model(w: World, rng: np.random.Generator) -> Columns:
        x = w.stationary(rho_x, rng) if rho_x else rng.normal(size=w.n)
        return {"x": x, "y": w.autocorrelated(rho_y, rng)}

    return model


def _group_effects(groups: np.ndarray, rng: np.random.Generator) -> Columns:
    effects = rng.normal(size=(2, groups.max() + 1))[:, groups]
    return dict(zip("xy", effects + rng.normal(size=effects.shape))) | {"group": groups.astype(str)}


def communities(w: World, rng: np.random.Generator) -> Columns:
    return _group_effects(w.communities, rng)


def local_groups(w: World, rng: np.random.Generator) -> Columns:
    """Each node joins the nearest of some random centres, a tenth of the nodes."""
    return _group_effects(w.nearest(np.flatnonzero(rng.random(w.n) < 0.1)), rng)


def copied(w: World, rng: np.random.Generator, values: np.ndarray, rounds: int) -> np.ndarray:
    """A voter model: each round, half of the nodes copy a neighbour. Every node keeps one law."""
    starts, neighbours = w.adjacency.indptr[:-1], w.adjacency.indices
    for _ in range(rounds):
        copying = np.flatnonzero((rng.random(w.n) < 0.5) & (w.degree > 0))
        chosen = starts[copying] + rng.integers(w.degree[copying].astype(int))
        values[copying] = values[neighbours[chosen]]
    return values


def diffusions(w: World, rng: np.random.Generator) -> Columns:
    """A voter model against five steps of a linear threshold model."""
    active, threshold = rng.random(w.n) < 0.05, rng.random(w.n)
    for _ in range(5):
        active |= w.mean @ active > threshold
    return {"x": copied(w, rng, rng.random(w.n) < 0.3, 10), "y": active}


def rare(w: World, rng: np.random.Generator) -> Columns:
    return {"x": rng.random(w.n) < 0.02, "y": rng.random(w.n) < 0.01}


def labels(w: World, rng: np.random.Generator) -> Columns:
    x, y = (copied(w, rng, rng.integers(20, size=w.n), 2) for _ in range(2))
    return {"x": np.char.add("x", x.astype(str)), "y": np.char.add("y", y.astype(str))}


def spillover(w: World, rng: np.random.Generator) -> Columns:
    x = rng.normal(size=w.n)
    return {"x": x, "y": 3.1 / np.sqrt(w.n) * standard(w.mean @ x) + rng.normal(size=w.n)}


def binary_spillover(w: World, rng: np.random.Generator) -> Columns:
    x = rng.random(w.n) < 0.5
    return {"x": x, "y": rng.random(w.n) < 0.5 + 1.3 / np.sqrt(w.n) * standard(w.mean @ x)}


NULLS = {
    "independent": independent,
    "y follows own x": own_x,
    "y's rate follows degree": degree_rate,
    "y autocorrelated (0.4)": _autocorrelated(0, 0.4),
    "y autocorrelated (0.9)": _autocorrelated(0, 0.9),
    "both autocorrelated (0.4)": _autocorrelated(0.4, 0.4),
    "both autocorrelated (0.9)": _autocorrelated(0.9, 0.9),
    "community effects": communities,
    "local group effects": local_groups,
    "two diffusions": diffusions,
    "rare events": rare,
    "20 labels with homophily": labels,
}
ALTERNATIVES = {"weak spillover": spillover, "weak binary spillover": binary_spillover}

TRIALS = 300
MORE_TRIALS = 900  # for cells whose level is near a bound
_BORDERLINE = {
    ("geometric", independent),
    ("facebook", communities),
    ("facebook", labels),
    ("cora", labels),
}
_POWER_SHARE = 1 / 3  # of the trials measure power too; for rare events and labels, all do
_SHUFFLED_TRIALS = 50  # enough to show how far shuffling is off


def _keys(kind: str, model: str, graph: str, nodes: int) -> dict[str, object]:
    size = "" if graph in REAL or graph in FIXED else str(nodes)
    return {"kind": kind, "model": model, "graph": graph, "nodes": size}


def null_cell(
    graph: str,
    nodes: int,
    name: str,
    model: Callable,
    trials: int,
    *,
    given: Sequence[str] = (),
    batch: int = 25,
    power: float = 1,
) -> Cell:
    """Level and power of the default test."""
    trial = Trial(graph, nodes, model, "neighbors(x)", "y", given, {"default": {}}, power=power)
    return Cell(_keys("level", name, graph, nodes), trial, trials, batch)


def _shuffled(cell: Cell, trials: int) -> Cell:
    """The first trials of a cell, by the paper's null."""
    methods = {"permutation": {"null": "permutation", "permutations": 99}}
    trial = replace(cell.trial, methods=methods, power=False)
    return replace(cell, trial=trial, trials=min(trials, cell.trials), variant="shuffled")


def _power_cell(graph: str, nodes: int, name: str, model: Callable, trials: int) -> Cell:
    methods = {"default": {}, "permutation": {"null": "permutation", "permutations": 199}}
    trial = Trial(graph, nodes, model, "neighbors(x)", "y", (), methods)
    return Cell(_keys("power", name, graph, nodes), trial, trials)


def cells(quick: bool) -> list[Cell]:
    trials, nodes = (2, 1000) if quick else (TRIALS, 2000)
    found = []
    for graph in ["block"] if quick else [*SYNTHETIC, *filter(real_file, REAL)]:
        nulls = [
            null_cell(
                graph,
                nodes,
                name,
                model,
                MORE_TRIALS if (graph, model) in _BORDERLINE else trials,
                power=1 if model in (rare, labels) else _POWER_SHARE,
            )
            for name, model in NULLS.items()
        ]
        found += nulls + [_shuffled(cell, _SHUFFLED_TRIALS) for cell in nulls]
        name = "community effects, given group"
        found.append(
            null_cell(graph, nodes, name, communities, trials, given=["group"], power=_POWER_SHARE)
        )
        # As many trials as it takes to compare two powers near 0.6.
        found += [
            _power_cell(graph, nodes, *item, trials * 4 // 3) for item in ALTERNATIVES.items()
        ]
    return found


def small_cells(quick: bool) -> list[Cell]:
    """Where `auto` chooses between a shuffle and the network null."""
    found = []
    for graph in ("geometric", "barabasi-albert"):
        for nodes in (100,) if quick else (100, 300):
            for name in ("independent", "both autocorrelated (0.9)"):
                cell = null_cell(graph, nodes, name, NULLS[name], 2 if quick else TRIALS)
                found += [cell, _shuffled(cell, TRIALS)]
    return found


def uneven_own_effect(w: World, rng: np.random.Generator) -> Columns:
    """A randomised x whose own effect grows with degree, beside autocorrelated noise."""
    x = rng.random(w.n) < 0.5
    return {"x": x, "y": x * np.log1p(w.degree) + w.autocorrelated(0.9, rng)}


def million_cells(quick: bool) -> list[Cell]:
    name, size = "both autocorrelated (0.9)", (20_000, 1) if quick else (1_000_000, 20)
    models = {name: NULLS[name], "own effect grows with degree": uneven_own_effect}
    return [
        null_cell("barabasi-albert", size[0], *item, size[1], batch=2) for item in models.items()
    ]
