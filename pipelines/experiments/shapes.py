"""Responses that are no straight line in the treated share, beside some that are."""

import functools

import numpy as np

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import World, standard, world
from .curves import of_curve, passed_on
from .trial import analysed, cell, coin

LARGE = 100_000


# The rate of treatment, and what the neighbours add to an own effect of 0.5.
RESPONSES = {
    "straight, 50% treated": (0.5, lambda w, z: w.mean @ z),
    "straight, 10% treated": (0.1, lambda w, z: w.mean @ z),
    "straight, by the count": (0.5, lambda w, z: w.adjacency @ z / w.degree.mean()),
    "any treated friend": (0.1, lambda w, z: 1.0 * (w.adjacency @ z > 0)),
    "half of the friends": (
        0.5,
        lambda w, z: 1.0 * (w.adjacency @ z >= np.maximum(w.degree, 1) / 2),
    ),
    "only the treated gain": (0.1, lambda w, z: z * (w.mean @ z)),
    "the treated compete": (0.1, lambda w, z: -0.75 * z * (w.mean @ z)),
    "contagion": (0.5, passed_on),
}


@functools.cache
def log_views() -> np.ndarray:
    return standard(attributes("twitch")["log views"])


def ground(graph: str, rng: np.random.Generator) -> tuple[World, np.ndarray]:
    """A graph, and the outcome with nobody treated. That is real on Twitch, and else noise."""
    if graph == "twitch":
        return network(graph), log_views()
    w = world("erdos-renyi", int(graph.split()[0].replace(",", "")))
    return w, rng.normal(size=w.n)


def graphs(quick: bool, nodes: int) -> list[str]:
    return ["2,000 nodes"] if quick else [*filter(is_available, ["twitch"]), f"{nodes:,} nodes"]


def trial(graph: str, response: str, rng: np.random.Generator) -> dict[str, float]:
    (w, base), (rate, spillover) = ground(graph, rng), RESPONSES[response]
    z = coin(w, rate, rng)
    result = analysed(w, {"z": z, "y": base + 0.5 * z + spillover(w, z)})
    return of_curve(result, total=0.5 + spillover(w, np.ones(w.n)).mean())


def cells(quick: bool) -> list[Cell]:
    return [
        cell(trial, quick, graph=graph, response=response)
        for graph in graphs(quick, LARGE)
        for response in RESPONSES
    ]
