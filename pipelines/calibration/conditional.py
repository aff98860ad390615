"""Models for conditional tests. Each returns the node columns."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..paper import cases
from ..study import Cell
from ..worlds import REAL, Columns, World, real_file, standard
from .trials import Trial


def _both(signal: np.ndarray, rng: np.random.Generator, noise: float = 1.0) -> Columns:
    return dict(zip("xy", signal + noise * rng.normal(size=(2, len(signal)))))


def step(w: World, rng: np.random.Generator) -> Columns:
    z = rng.normal(size=w.n)
    return _both(3.0 * (z > 0.3), rng) | {"z": z}


def staircase(w: World, rng: np.random.Generator) -> Columns:
    z = rng.random(w.n)
    return _both(np.floor(5 * z), rng, 0.5) | {"z": z}


def skewed(w: World, rng: np.random.Generator) -> Columns:
    power = rng.uniform(0, 6, w.n)
    return _both(power / 2 + np.sin(2 * power), rng, 0.5) | {"z": 10**power}


def neighbours_mean(w: World, rng: np.random.Generator) -> Columns:
    z = rng.normal(size=w.n)
    return _both(standard((w.mean @ z) ** 2), rng, 0.3) | {"z": z}


def degree(w: World, rng: np.random.Generator) -> Columns:
    return _both(standard(np.log1p(w.degree)), rng)


def lagged(w: World, rng: np.random.Generator) -> Columns:
    before = w.autocorrelated(0.8, rng)
    return {"x": before, "y": np.tanh(2 * before) + 0.5 * rng.normal(size=w.n)}


def _mixed(w: World, rng: np.random.Generator) -> tuple[Columns, list[np.ndarray]]:
    a, c, e = rng.normal(size=(3, w.n))
    b = rng.integers(3, size=w.n)
    columns = {
        "a": a,
        "b": np.array(["p", "q", "r"])[b],
        "c": np.exp(c),
        "d": rng.random(w.n) < 0.4,
        "e": e,
    }
    return columns, [a * (b - 1), 0.7 * a * c, columns["d"] * 1.0 + 0.7 * (w.mean @ e)]


def mixed(count: int, w: World, rng: np.random.Generator) -> Columns:
    """Two, three or five variables: a number and a label, a skewed number, a flag and a mean."""
    columns, effects = _mixed(w, rng)
    return columns | _both(sum(effects[: {2: 1, 3: 2, 5: 3}[count]]), rng)


def checkerboard(w: World, rng: np.random.Generator) -> Columns:
    columns = dict(zip("abc", rng.random((3, w.n))))
    return columns | _both(2.0 * (sum(np.floor(3 * v) for v in columns.values()) % 2), rng)


def homophilous_own_effect(w: World, rng: np.random.Generator) -> Columns:
    x = w.stationary(0.9, rng)
    return {"x": x, "y": x + w.stationary(0.9, rng)}


def smooth_confounder(w: World, rng: np.random.Generator) -> Columns:
    z, of_x, of_y = (w.stationary(0.9, rng) for _ in range(3))
    return {"z": z, "x": np.tanh(z) + of_x, "y": np.abs(z) + z + of_y}


def adoption(w: World, rng: np.random.Generator) -> Columns:
    """An event that follows a node's own homophilous x, and smooth noise."""
    x = w.stationary(0.9, rng)
    return {"x": x, "y": x + w.stationary(0.9, rng) > 0}


def stratified(w: World, rng: np.random.Generator) -> Columns:
    """A treatment whose rate differs by community, and whose own effect grows with degree."""
    x = rng.random(w.n) < 0.25 + 0.5 * (w.communities % 2)
    y = x * np.log1p(w.degree) + w.stationary(0.9, rng)
    return {"x": x, "stratum": w.communities % 2 == 1, "y": y}


def _weak(w: World) -> float:
    return 3.6 / np.sqrt(w.n)


def sign_flip(w: World, rng: np.random.Generator) -> Columns:
    x, z = rng.normal(size=(2, w.n))
    return {
        "x": x,
        "z": z,
        "y": 2.5 * _weak(w) * np.sign(z) * standard(w.mean @ x) + rng.normal(size=w.n),
    }


def variance(w: World, rng: np.random.Generator) -> Columns:
    x = rng.normal(size=w.n)
    spread = w.mean @ x**2 - (w.mean @ x) ** 2
    return {"x": x, "y": 3 * _weak(w) * standard(spread) + rng.normal(size=w.n)}


def entropy(w: World, rng: np.random.Generator) -> Columns:
    x = rng.random(w.n) < 0.5
    share = np.clip(w.mean @ x, 1e-9, 1 - 1e-9)
    bits = -share * np.log2(share) - (1 - share) * np.log2(1 - share)
    return {"x": x, "y": 2 * _weak(w) * standard(bits) + rng.normal(size=w.n)}


def spillover(w: World, rng: np.random.Generator) -> Columns:
    x, z, other = rng.normal(size=(3, w.n))
    return {
        "x": x,
        "z": z,
        "other": other,
        "y": _weak(w) * standard(w.mean @ x) + z + rng.normal(size=w.n),
    }


_LARGE = 50_000
_POWER_TRIALS = {False: 100, True: 30}  # about so many of a cell's trials, by whether it is large
AROUND, NESTED = "neighbors(x)", "neighbors(x, nested=true)"
NULLS = {
    "paper's case 2": (partial(cases.generate, 2), AROUND, ["z"]),
    "paper's case 3": (partial(cases.generate, 3), "x", ["neighbors(z)"]),
    "paper's case 4": (partial(cases.generate, 4), AROUND, ["z"]),
    "a step in z": (step, "x", ["z"]),
    "a staircase in z": (staircase, "x", ["z"]),
    "z over six orders of magnitude": (skewed, "x", ["z"]),
    "square of the neighbours' mean z": (neighbours_mean, "x", ["neighbors(z)"]),
    "confounding by degree": (degree, AROUND, ["degree()"]),
    "lagged outcome with homophily": (lagged, AROUND, ["x"]),
    "2 mixed variables": (partial(mixed, 2), "x", ["a", "b"]),
    "3 mixed variables": (partial(mixed, 3), "x", ["a", "b", "c"]),
    "5 mixed variables": (partial(mixed, 5), "x", ["a", "b", "c", "d", "neighbors(e)"]),
}
AUTOCORRELATED = {
    "own effect of a homophilous x": (homophilous_own_effect, AROUND, ["x"]),
    "a smooth confounder": (smooth_confounder, AROUND, ["z", "neighbors(z)"]),
    "an event that follows a homophilous x": (adoption, AROUND, ["x"]),
    "stratified treatment": (stratified, AROUND, ["x", "stratum"]),
}
LIMITS = {"checkerboard in 3 variables": (checkerboard, "x", ["a", "b", "c"])}
ALTERNATIVES = {
    "sign flips with z": (sign_flip, AROUND, ["z"]),
    "neighbours' variance, nested": (variance, NESTED, ["degree()"]),
    "neighbours' entropy, nested": (entropy, NESTED, ["degree()"]),
    "neighbours' entropy, not nested": (entropy, AROUND, ["degree()"]),
    "spillover": (spillover, AROUND, ["z"]),
    "spillover, and an irrelevant z": (spillover, AROUND, ["z", "other"]),
}


def rcit(w: World, columns: Columns, x: str, y: str, given: Sequence[str]) -> float:
    """causal-learn's RCIT, on neighbour means and one-hot labels made by hand."""
    from causallearn.utils.RCIT.RCIT import RCIT

    def by_hand(variable: str) -> np.ndarray:
        if variable == "degree()":
            return w.degree[:, None]
        around = re.match(r"neighbors\((\w+)", variable)
        values = columns[around[1] if around else variable]
        values = (
            values[:, None] == np.unique(values)[1:]
            if values.dtype.kind == "U"
            else values[:, None]
        )
        return w.mean @ values if around else values.astype(float)

    np.random.seed(len(given) + int(abs(columns[y][0]) * 1e6))  # it draws from the global state
    return RCIT().compute_pvalue(by_hand(x), by_hand(y), np.hstack([by_hand(z) for z in given]))[0]


def _cells(
    kind: str,
    name: str,
    setting: tuple,
    nodes: int,
    trials: int,
    peer_trials: int = 0,
    batch: int = 25,
) -> list[Cell]:
    """RCIT sees the same data, in the first trials only: it takes much longer."""
    model, x, given = setting
    keys = {"kind": kind, "model": name, "nodes": str(nodes)}
    trial = partial(Trial, "barabasi-albert", nodes, model, x, "y", given)
    power = _POWER_TRIALS[nodes >= _LARGE] / trials if kind == "level" else 0
    ours = trial({"default": {}}, power=power)
    return [
        Cell(keys, ours, trials, batch),
        Cell(keys, trial({"RCIT": rcit}), peer_trials, batch, "peer"),
    ]


def cells(quick: bool) -> list[Cell]:
    found = []
    for nodes, trials, peer in (
        [(100, 1, 1)] if quick else [(100, 400, 200), (5000, 300, 50), (50_000, 300, 10)]
    ):
        for item in NULLS.items():
            found += _cells("level", *item, nodes, trials, peer)
        for item in LIMITS.items():
            found += _cells("limit", *item, nodes, min(trials, 25), min(peer, 10))
    for item in ALTERNATIVES.items():
        found += _cells("power", *item, *((100, 1, 1) if quick else (5000, 300, 50)))
    return found


def autocorrelated_cells(quick: bool) -> list[Cell]:
    """With residuals that are autocorrelated, so that they are whitened."""
    graphs, trials = (["block"], 1) if quick else (["block", "geometric", "facebook"], 300)
    return [
        Cell(
            {"kind": "level", "model": name, "graph": graph},
            Trial(graph, 2000, model, x, "y", given, {"default": {}}, power=True),
            trials,
        )
        for graph in graphs
        if graph not in REAL or real_file(graph)
        for name, (model, x, given) in AUTOCORRELATED.items()
    ]


def million_cells(quick: bool) -> list[Cell]:
    size = (20_000, 1) if quick else (1_000_000, 20)
    names = ["a step in z", "square of the neighbours' mean z"]
    return [cell for name in names for cell in _cells("level", name, NULLS[name], *size, batch=2)]
