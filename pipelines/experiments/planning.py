"""Whether `design` keeps its promise, over experiments that `assign` draws on real graphs."""

import functools
from dataclasses import replace

import numpy as np

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from .curves import BASELINES, OWN, RESPONSES, of_curve, truths
from .trial import cell

TRIALS = 200
# The outcome to plan on, and the one that the experiment meets.
OUTCOMES = {name: (each, each) for name, each in BASELINES.items()} | {
    "county panel": (lambda c: c["unemployment_2017"], lambda c: c["unemployment_2018"]),
}
_EFFECT = 0.3  # standard deviations, from the neighbours


@functools.cache
def planned(name: str) -> ns.DesignPlan:
    w, before = network(name), OUTCOMES[name][0](attributes(name))
    return ns.design(w.graph.with_attributes({"id": np.arange(w.n), "y": before}), "y")


def trial(name: str, design: int, rng: np.random.Generator) -> dict[str, float]:
    """Of a row of the plan's table, whether or not it is the recommended one."""
    w, plan = network(name), planned(name)
    row, after = plan._comparison.rows[design], OUTCOMES[name][1](attributes(name))
    forced = ns.DesignPlan(plan._stored, plan._query, replace(plan._comparison, rows=[row]))
    assigned, unit = forced.assign(rng=rng), np.nanstd(after) * _EFFECT
    z = assigned["treated"].to_numpy()
    y = after + unit * (OWN * z + RESPONSES["wears off"](w, z, z))
    graph = w.graph.with_attributes(assigned.with_columns(y=y))
    result = ns.spillover(graph, "treated", "y", rng=rng, **forced.options)
    promise = {"promised": forced.best["stderr"], "recommended": forced.best == plan.best}
    found = of_curve(result, total=unit * truths(w, "wears off")["total"])
    return found | promise | {"clusters": forced.best["clusters"], "purity": forced.best["purity"]}


def cells(quick: bool) -> list[Cell]:
    names = list(filter(is_available, ["cora"] if quick else OUTCOMES))
    return [
        cell(trial, quick, TRIALS, network=name, row=number)
        for name in names
        for number, is_sound in enumerate(planned(name).table["sound"])
        if is_sound
    ]
