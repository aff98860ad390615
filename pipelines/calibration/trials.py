"""One trial: draw attributes on a graph, and test them by each method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import nird_scale as ns
from nird_scale.warning import GRAVE

from ..worlds import Columns, World, standard, world

SPILLOVER = 8  # standard errors among independent nodes, where it is found every time


def with_dependence(w: World, columns: Columns, x: str, rng: np.random.Generator) -> np.ndarray:
    """The column y with an effect of x added: of its neighbours' mean, if `x` is relational.

    A number moves by 8 / √n of its standard deviation for each of x's. An event is switched on
    with a probability that rises as steeply. A label is replaced, with probability 8 / √n, by one that matches the
    x of a random neighbour.
    """
    values, y = columns["x"], columns["y"]
    if y.dtype.kind == "U":
        nodes = np.flatnonzero((rng.random(w.n) < SPILLOVER / np.sqrt(w.n)) & (w.degree > 0))
        edges = w.adjacency.indptr[nodes] + rng.integers(w.degree[nodes].astype(int))
        changed = y.copy()
        changed[nodes] = np.char.replace(values[w.adjacency.indices[edges]], "x", "y")
        return changed
    exposure = standard(w.mean @ values if x.startswith("neighbors") else values * 1.0)
    shift = SPILLOVER / np.sqrt(w.n) * y.std() * exposure
    return y | (rng.random(w.n) < shift - shift.min()) if y.dtype == bool else y + shift


@dataclass(frozen=True)
class Trial:
    graph: str
    nodes: int
    model: Callable
    x: str
    y: str
    given: Sequence[str]
    methods: dict[str, dict | Callable]  # options of the test, or a peer's test
    power: float = 0  # the share of trials that also test y with a dependence added, as "… power"

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        w = world(self.graph, self.nodes)
        columns, seed = self.model(w, rng), int(rng.integers(2**32))
        outcomes = {"": self.y}
        if rng.spawn(1)[0].random() < self.power:
            columns = {"y1": with_dependence(w, columns, self.x, rng)} | columns
            outcomes[" power"] = "y1"
        peers = {name: test for name, test in self.methods.items() if callable(test)}
        found = {name: test(w, columns, self.x, self.y, self.given) for name, test in peers.items()}
        if ours := {name: options for name, options in self.methods.items() if name not in peers}:
            graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
            found |= by_each_method(graph, self.x, outcomes, self.given, ours, seed)
        return found


def by_each_method(
    graph: ns.Graph,
    x: str,
    outcomes: dict[str, str],
    given: Sequence[str],
    methods: dict[str, dict],
    seed: int,
) -> dict[str, float]:
    """`outcomes` maps what to add to a method's name to the variable that it tests."""
    found = {}
    for method, options in methods.items():
        table = ns.screen(graph, x, list(outcomes.values()), given, rng=seed, **options)
        for suffix, row in zip(outcomes, table.to_dicts()):
            if row["pvalue"] is None:
                raise ns.InputError(row["error"])
            found |= {
                method + suffix: row["pvalue"],
                f"{method}{suffix} warns gravely": bool(GRAVE & set(row["warning_codes"])),
                f"{method}{suffix} warns": bool(row["warnings"]),
                f"{method}{suffix} warns of groups": "hidden_groups" in row["warning_codes"],
            }
    return found
