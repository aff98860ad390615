"""Real outcomes against a placebo, within one cluster of a few hundred neighbours.

There the default null chooses between a shuffle and the network null.
"""

import functools
from functools import partial

import numpy as np

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import standard
from .real import PLACEBOS
from .scoring import attached, figures

_OUTCOMES = {
    "counties": "hr90",
    "twitch": "log views",
    "wikipedia": "traffic",
    "airports": "altitude",
    "crocodile": "traffic",
    "twitch ES": "days",
}
_SIZES, _TRIALS = (150, 500), 100
_EFFECT = 5  # standard errors among independent nodes


@functools.cache
def _clusters(name: str, size: int) -> list[np.ndarray]:
    """The nodes of each that have an outcome, if they are at least a hundred."""
    w, has_outcome = network(name), ~np.isnan(1.0 * attributes(name)[_OUTCOMES[name]])
    labels = w.graph.with_clusters(w.n // size).export("cluster").sort("id")["cluster"].to_numpy()
    masks = (has_outcome & (labels == each) for each in np.unique(labels))
    return [mask for mask in masks if mask.sum() >= 100]


def trial(name: str, size: int, rng: np.random.Generator) -> dict[str, float]:
    """Half of the placebos are autocorrelated, and half of the tests are given a node's own x."""
    w, clusters = network(name), _clusters(name, size)
    inside, given = clusters[rng.integers(len(clusters))], ["x"] * rng.integers(2)
    x = PLACEBOS[rng.choice(["independent", "autocorrelated"])](w, rng)
    y, mean = np.zeros((2, w.n))
    y[inside] = standard(1.0 * attributes(name)[_OUTCOMES[name]][inside])
    mean[inside] = standard((w.mean @ x)[inside])
    y1 = y + _EFFECT / inside.sum() ** 0.5 * mean
    graph, found = attached(w.graph, {"x": x, "y": y, "y1": y1, "inside": inside}), {}
    for outcome, slope in ("y", 0), ("y1", None):
        table = ns.screen(
            graph, "neighbors(x)", outcome, given, where="inside", rng=rng.integers(2**32)
        )
        found |= figures(table.to_dicts()[0], outcome, slope)
    return found


def cells(quick: bool) -> list[Cell]:
    found = [
        Cell({"network": name, "nodes": size}, partial(trial, name, size), 1 if quick else _TRIALS)
        for name in filter(is_available, _OUTCOMES)
        for size in _SIZES
    ]
    return found[:1] if quick else found
