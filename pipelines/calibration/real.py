"""Real columns against placebos, which are drawn at random and so can have no effect.

Each column is y against a placebo x, and x against a placebo y.
"""

from functools import partial

import numpy as np

from ..networks import NETWORKS, attributes, is_available, network
from ..study import Cell
from ..worlds import World, standard
from .marginal import TRIALS, copied
from .scoring import Draw, score
from .trials import SPILLOVER

_POWER_SHARE = 1 / 6  # of the trials
# These repeat another column of the counties ten years earlier, or are its scaled logarithm.
_LEFT_OUT = ("hr80", "rd80", "ps90")

PLACEBOS = {
    "independent": lambda w, rng: rng.normal(size=w.n),
    "autocorrelated": lambda w, rng: w.autocorrelated(0.7, rng),
    "long-tailed": lambda w, rng: rng.lognormal(0, 2, w.n),
    "label": lambda w, rng: copied(w, rng, rng.integers(6, size=w.n), 2).astype(str),
}


def _with_effect(w: World, x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A number moves by 8 / √n of its standard deviation for each of the neighbours' mean. Any other
    y is replaced, with a probability of 16 / √n, by one of two levels as that mean is high or low."""
    if x.dtype.kind == "U":
        x = rng.normal(size=w.n)[np.unique(x, return_inverse=True)[1]]
    mean = standard(w.mean @ np.where(np.isnan(x * 1.0), np.nanmean(x), x))
    if y.dtype.kind in "if":
        return y + SPILLOVER / np.sqrt(w.n) * np.nanstd(y) * mean
    levels = np.unique(y)[1 * (mean > np.median(mean))]
    return np.where(rng.random(w.n) < 2 * SPILLOVER / np.sqrt(w.n), levels, y)


def draw(name: str, column: str, role: str, placebo: str, rng: np.random.Generator) -> Draw:
    w = network(name)
    real, drawn = attributes(name)[column], PLACEBOS[placebo](w, rng)
    x, y = (drawn, real) if role == "y" else (real, drawn)
    effect = {"y1": _with_effect(w, x, y, rng)} if rng.random() < _POWER_SHARE else {}
    return Draw(w.graph, {"x": x, "y": y} | effect)


def trial(name: str, column: str, role: str, placebo: str, rng: np.random.Generator) -> dict:
    return score(draw(name, column, role, placebo, rng), rng)


def cells(quick: bool) -> list[Cell]:
    found = [
        Cell(
            {"network": name, "column": column, "as": role, "placebo": placebo},
            partial(trial, name, column, role, placebo),
            1 if quick else TRIALS,
        )
        for name in filter(is_available, NETWORKS)
        for column in attributes(name)
        for role in "yx"
        for placebo in PLACEBOS
        if column not in _LEFT_OUT
    ]
    return found[::9] if quick else found
