"""A/A trials: real outcomes, and a treatment that does nothing."""

import functools

import numpy as np

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import Columns
from .curves import of_curve
from .trial import analysed, cell, coin

NETWORKS = ("twitch", "wikipedia", "counties")
RATES = {"50% treated": 0.5, "10% treated": 0.1, "1% treated": 0.01}
CLUSTERS = {"10 clusters": 10, "30 clusters": 30, "300 clusters": 300}


@functools.cache
def outcomes(name: str) -> Columns:
    """Every column of numbers, and two that analysts derive from a long-tailed one."""
    found = {k: 1.0 * v for k, v in attributes(name).items() if v.dtype.kind != "U"}
    if name == "twitch":
        found["top 1% of views"] = 1.0 * (found["views"] > np.quantile(found["views"], 0.99))
    if name == "wikipedia":
        found["log traffic"] = np.log1p(found["traffic"])
    return found


@functools.cache
def _clusters(name: str, count: int) -> np.ndarray:
    """Each node joins the nearest of some random centres, so their sizes are very uneven."""
    w = network(name)
    centres = np.random.default_rng(0).choice(w.n, count, replace=False)
    return np.searchsorted(np.sort(centres), w.nearest(centres)) % count


def trial(name: str, outcome: str, design: str, rng: np.random.Generator) -> dict[str, float]:
    w, y = network(name), outcomes(name)[outcome]
    if design in RATES:
        columns, options = {"z": coin(w, RATES[design], rng)}, {}
    else:
        group = _clusters(name, count := CLUSTERS[design])
        columns = {"z": (rng.permutation(count) % 2)[group], "group": group}
        options = {"clusters": "group"}
    try:
        return of_curve(
            analysed(w, {"y": y} | columns, rng=rng, **options), direct=0, indirect=0, total=0
        )
    except ns.InputError:  # a refusal counts as a grave warning
        return {"grave": True, "rejects silently": False}


def cells(quick: bool) -> list[Cell]:
    found = [
        cell(trial, quick, network=name, outcome=outcome, design=design)
        for name in filter(is_available, NETWORKS)
        for outcome in outcomes(name)
        for design in (*RATES, *CLUSTERS)
    ]
    return found[:6] if quick else found
