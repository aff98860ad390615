"""Real outcomes against a placebo, within each of some clusters of neighbours."""

import functools
from functools import partial

import numpy as np

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import standard
from .real import PLACEBOS, with_effect
from .scoring import attached

_OUTCOMES = {"twitch": "log views", "counties": "hr90", "wikipedia": "traffic"}
_SEGMENTS, _TRIALS = 20, 25
_EFFECT = 5  # standard errors in a segment of independent nodes


@functools.cache
def _clustered(name: str) -> ns.Graph:
    return network(name).graph.with_clusters(_SEGMENTS)


def trial(name: str, placebo: str, rng: np.random.Generator) -> dict[str, float]:
    """Each figure is a share of the segments."""
    w, y = network(name), standard(1.0 * attributes(name)[_OUTCOMES[name]])
    x = PLACEBOS[placebo](w, rng)
    y1 = with_effect(w, x, y, rng, _EFFECT * _SEGMENTS**0.5)
    graph = attached(_clustered(name), {"x": x, "y": y, "y1": y1})
    test = partial(ns.independence_test, graph, "neighbors(x)", by="cluster")
    without, beside = (test(outcome).segments.values() for outcome in ("y", "y1"))
    return {
        "y rejects": np.mean([each.pvalue <= 0.05 for each in without]),
        "y covers": np.mean([each.slope.low <= 0 <= each.slope.high for each in without]),
        "y1 rejects": np.mean([each.pvalue <= 0.05 for each in beside]),
    }


def cells(quick: bool) -> list[Cell]:
    found = [
        Cell({"network": name, "placebo": x}, partial(trial, name, x), 1 if quick else _TRIALS)
        for name in filter(is_available, _OUTCOMES)
        for x in ("independent", "autocorrelated")
    ]
    return found[-1:] if quick else found
