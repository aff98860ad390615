"""Level and power on graphs with communities, where the plain statistic is nearly blind.

No constant of the test was chosen on these graphs or with these parameters.
"""

import numpy as np

from ..study import Cell
from ..worlds import FIXED, REAL, Columns, World, real_file, standard
from .marginal import MORE_TRIALS, TRIALS, null_cell
from .trials import SPILLOVER

_BORDERLINE = ("cora", "facebook", "ten blocks")  # where group effects get more trials


def _smooth(w: World, rng: np.random.Generator) -> np.ndarray:
    return w.stationary(0.9, rng)


def _rough(w: World, rng: np.random.Generator) -> np.ndarray:
    return 0.7 * _smooth(w, rng) + 0.71 * rng.normal(size=w.n)


def _grouped(w: World, rng: np.random.Generator) -> np.ndarray:
    """Louvain communities explain 40% of the variance."""
    effects = rng.normal(size=w.communities.max() + 1)
    return np.sqrt(0.4) * effects[w.communities] + np.sqrt(0.6) * rng.normal(size=w.n)


def _with_spillover(w: World, x: np.ndarray, y: np.ndarray) -> Columns:
    """The spillover is in units of the noise, whatever else y holds."""
    return {"x": x, "y": y, "y1": y + SPILLOVER / np.sqrt(w.n) * standard(w.mean @ x)}


def smooth(w: World, rng: np.random.Generator) -> Columns:
    return _with_spillover(w, _smooth(w, rng), _smooth(w, rng))


def rough(w: World, rng: np.random.Generator) -> Columns:
    return _with_spillover(w, _rough(w, rng), _rough(w, rng))


def groups(w: World, rng: np.random.Generator) -> Columns:
    return _with_spillover(w, _grouped(w, rng), _grouped(w, rng))


def white_x(w: World, rng: np.random.Generator) -> Columns:
    return _with_spillover(w, rng.normal(size=w.n), _grouped(w, rng))


def own_effect(w: World, rng: np.random.Generator) -> Columns:
    x = rng.integers(2, size=w.n).astype(float)
    return _with_spillover(w, x, _grouped(w, rng) + x * np.log(np.maximum(w.degree, 1)))


MODELS = {
    "smooth": smooth,
    "rough": rough,
    "groups": groups,
    "white x": white_x,
    "own effect": own_effect,
}


def cells(quick: bool) -> list[Cell]:
    graphs = ["caves"] if quick else [*filter(real_file, REAL), *FIXED]

    def trials(graph: str, model: str) -> int:
        return 1 if quick else MORE_TRIALS if model == "groups" and graph in _BORDERLINE else TRIALS

    return [
        null_cell(graph, 0, name, model, trials(graph, name))
        for graph in graphs
        for name, model in MODELS.items()
    ]
