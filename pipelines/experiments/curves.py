"""How often the curve covers the effects of a launch, on real graphs with their real outcomes."""

import functools
from collections.abc import Callable

import numpy as np

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import World, real_file, standard, world
from .linear import assign
from .trial import analysed, cell, scored

OWN = 0.5  # the effect of a node's own treatment; a response adds about 1 to it
TRIALS = 100
DESIGNS = ("node", "cluster", "two stages")
BASELINES = {
    "twitch": lambda columns: columns["log views"],
    "counties": lambda columns: columns["ue90"],
    "cora": lambda columns: 1.0 * (columns["topic"] == "0"),
    "wikipedia": lambda columns: np.log1p(columns["traffic"]),
}


def passed_on(w: World, z: np.ndarray) -> np.ndarray:
    """Each node takes on 0.6 of its neighbours' mean effect, which starts at 0.5 for the treated."""
    effect = 0.5 * z
    for _ in range(20):
        effect = 0.5 * z + 0.6 * (w.mean @ effect)
    return effect - 0.5 * z


# Of the graph, a node's own treatment, and everyone's treatment as its neighbours pass it on.
Response = Callable[[World, np.ndarray, np.ndarray], np.ndarray]
RESPONSES: dict[str, Response] = {
    "straight": lambda w, own, z: w.mean @ z,
    "a root": lambda w, own, z: np.sqrt(w.mean @ z),
    "wears off": lambda w, own, z: 1 - 0.5 ** (w.adjacency @ z),
    "any friend": lambda w, own, z: 1.0 * (w.adjacency @ z >= 1),
    "two friends": lambda w, own, z: 1.0 * (w.adjacency @ z >= 2),
    "S-shaped": lambda w, own, z: 1 / (1 + np.exp(6 - 12 * (w.mean @ z))),
    "for the treated only": lambda w, own, z: own * (w.mean @ z),
    "by the count": lambda w, own, z: w.adjacency @ z / w.degree.mean(),
    "two steps": lambda w, own, z: (w.mean @ z + w.mean @ (w.mean @ z)) / 2,
}
HARD: dict[str, Response] = {
    "half of the friends": lambda w, own, z: 1.0 * (w.adjacency @ z >= np.maximum(w.degree, 1) / 2),
    "a third of the friends": lambda w, own, z: 1.0 * (w.adjacency @ z > w.degree / 3),
    "long contagion": lambda w, own, z: passed_on(w, z),
}
HOPS = {"two steps": 2, "long contagion": 3}


@functools.cache
def ground(graph: str) -> tuple[World, np.ndarray]:
    """A graph, and the outcome with nobody treated, in standard deviations. Facebook, which is
    dense, has no real one."""
    if graph in BASELINES:
        return network(graph), standard(BASELINES[graph](attributes(graph)))
    w = world(graph, 2000)
    return w, w.autocorrelated(0.7, np.random.default_rng(0))


@functools.cache
def _returned(w: World, response: str) -> float:
    """What comes back to a node of its own treatment, through its neighbours."""
    if response not in HOPS:
        return 0.0
    nodes = np.random.default_rng(0).choice(w.n, min(w.n, 2000), replace=False)
    each = 1.0 * (np.arange(w.n)[:, None] == nodes)
    return float((RESPONSES | HARD)[response](w, each, each)[nodes, range(len(nodes))].mean())


def truths(w: World, response: str) -> dict[str, float]:
    """With half of the nodes treated. The own treatment enters no response but in a straight line."""
    effect, (none, half, everyone) = (
        (RESPONSES | HARD)[response],
        np.outer([0, 0.5, 1], np.ones(w.n)),
    )
    direct = np.mean(effect(w, everyone, half) - effect(w, none, half)) + _returned(w, response)
    return {
        "direct": OWN + direct,
        "total": OWN + np.mean(effect(w, 1, everyone) - effect(w, 0, none)),
    }


def of_curve(result: ns.SpilloverResult, **true: float) -> dict[str, float]:
    """A missing curve counts as one that does not cover."""
    codes = [each.code for each in result.warnings]
    found = {"bent": "bent_response" in codes, "far": "far_extrapolation" in codes}
    found |= {"distant": "distant_spillover" in codes, "no curve": not result.curve}
    for name, truth in true.items():
        estimate = getattr(result.curve, name, None)
        found[f"curve {name} covers"] = bool(estimate and estimate.low <= truth <= estimate.high)
        if estimate:
            found[f"curve {name} error"] = estimate.value - truth
            found[f"curve {name} stderr"] = estimate.stderr
    if result.curve:
        curve, line = result.curve.total, result.total
        found["width"] = (curve.high - curve.low) / (line.high - line.low)
    return scored(result, **true) | found


def trial(graph: str, design: str, response: str, rng: np.random.Generator) -> dict[str, float]:
    (w, base), effect = ground(graph), (RESPONSES | HARD)[response]
    columns, options = assign(w, design, rng)
    y = base + OWN * columns["z"] + effect(w, columns["z"], columns["z"])
    result = analysed(w, columns | {"y": y}, hops=HOPS.get(response, 1), rng=rng, **options)
    return of_curve(result, **truths(w, response))


def _cells(quick: bool, responses: dict[str, Response]) -> list[Cell]:
    return [
        cell(trial, quick, TRIALS, graph=graph, design=design, response=response)
        for graph in (
            ["geometric"]
            if quick
            else [*filter(is_available, BASELINES), *filter(real_file, ["facebook"])]
        )
        for design in DESIGNS
        for response in list(responses)[-1 if quick else 0 :]
    ]


def cells(quick: bool) -> list[Cell]:
    return _cells(quick, RESPONSES)


def hard_cells(quick: bool) -> list[Cell]:
    return _cells(quick, HARD)
