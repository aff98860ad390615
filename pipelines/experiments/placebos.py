"""Whether placebos expose a null that is wrong for the data, and clear one that is right."""

import numpy as np

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import Columns, World, world
from .trial import cell

PLACEBOS = 200
_SIMULATED = 5  # data sets; real columns are one each
REAL = {"counties": ("rd90", "hr90"), "twitch": ("log views", "days")}


def _data(graph: str, rng: np.random.Generator) -> tuple[World, Columns]:
    if graph in REAL:
        return network(graph), {
            side: attributes(graph)[name] for side, name in zip("xy", REAL[graph])
        }
    w = world(graph, 2000)
    return w, {"x": w.stationary(0.9, rng), "y": w.autocorrelated(0.9, rng)}


def trial(graph: str, null: str, count: int, rng: np.random.Generator) -> dict[str, float]:
    w, columns = _data(graph, rng)
    data = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
    options = {"null": null, "permutations": 99, "placebos": count, "rng": rng}
    result = ns.independence_test(data, "neighbors(x)", "y", **options)
    fails = any(each.code == "failed_placebos" for each in result.warnings)
    return {"rejected": result.placebo.rejected, "covered": result.placebo.covered, "warned": fails}


def cells(quick: bool) -> list[Cell]:
    graphs = {"geometric": _SIMULATED, "block": _SIMULATED} | dict.fromkeys(
        filter(is_available, REAL), 1
    )
    return [
        cell(trial, quick, trials, graph=graph, null=null, placebos=3 if quick else PLACEBOS)
        for graph, trials in list(graphs.items())[: 1 if quick else None]
        for null in ("auto", "permutation")
    ]
