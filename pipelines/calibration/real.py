"""Real columns against placebos, which are drawn at random and so can have no effect.

Each column is y against a placebo x, and x against a placebo y.
"""

from functools import partial

import numpy as np

import nird_scale as ns

from ..networks import NETWORKS, attributes, is_available, network
from ..study import Cell
from ..worlds import World, standard
from .marginal import TRIALS, copied
from .scoring import attached, figures
from .trials import SPILLOVER

_POWER_SHARE = 1 / 6  # of the trials
# Of the counties' ten columns, a label, a rate, a regional index and a long-tailed count are enough.
_LEFT_OUT = ("hr80", "rd80", "ps90", "ue90", "dv90", "ma90")

PLACEBOS = {
    "independent": lambda w, rng: rng.normal(size=w.n),
    "autocorrelated": lambda w, rng: w.autocorrelated(0.7, rng),
    "long-tailed": lambda w, rng: rng.lognormal(0, 2, w.n),
    "label": lambda w, rng: copied(w, rng, rng.integers(6, size=w.n), 2).astype(str),
}


def with_effect(
    w: World, x: np.ndarray, y: np.ndarray, rng: np.random.Generator, size: float = SPILLOVER
) -> np.ndarray:
    """A number moves by size / √n of its standard deviation for each of the neighbours' mean. Any
    other y is replaced, with twice that probability, by one of two levels as that mean is high or low."""
    if x.dtype.kind == "U":
        x = rng.normal(size=w.n)[np.unique(x, return_inverse=True)[1]]
    mean = standard(w.mean @ np.where(np.isnan(x * 1.0), np.nanmean(x), x))
    if y.dtype.kind in "if":
        return y + size / np.sqrt(w.n) * np.nanstd(y) * mean
    levels = np.unique(y)[1 * (mean > np.median(mean))]
    return np.where(rng.random(w.n) < 2 * size / np.sqrt(w.n), levels, y)


def trial(name: str, role: str, placebo: str, rng: np.random.Generator) -> dict[str, float]:
    """One placebo against all of a network's columns, which as a screen share its features."""
    w, drawn = network(name), PLACEBOS[placebo](network(name), rng)
    real = {k: v for k, v in attributes(name).items() if k not in _LEFT_OUT}
    pairs = {k: ("placebo", k) if role == "y" else (k, "placebo") for k in real}
    columns, seed, found = real | {"placebo": drawn}, rng.integers(2**32), {}
    powered = list(real) if rng.random() < _POWER_SHARE else []
    columns |= {f"{k} + effect": with_effect(w, *map(columns.get, pairs[k]), rng) for k in powered}
    graph = attached(w.graph, columns)
    xs, ys = (list(dict.fromkeys(side)) for side in zip(*pairs.values()))
    rows = ns.screen(graph, [f"neighbors({x})" for x in xs], ys, rng=seed).to_dicts()
    for column, row in zip(real, rows):
        found |= figures(row, f"{column}:y", 0)
    for column in powered:
        table = ns.screen(graph, f"neighbors({pairs[column][0]})", f"{column} + effect", rng=seed)
        found |= figures(table.to_dicts()[0], f"{column}:y1", None)
    return found


def cells(quick: bool) -> list[Cell]:
    found = [
        Cell(
            {"network": name, "as": role, "placebo": placebo},
            partial(trial, name, role, placebo),
            1 if quick else TRIALS,
        )
        for name in filter(is_available, NETWORKS)
        for role in "yx"
        for placebo in PLACEBOS
    ]
    return found[::7] if quick else found
