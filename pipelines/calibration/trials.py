"""One trial: draw attributes on a graph, and test them by each method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import nird_scale as ns

from ..worlds import world


@dataclass(frozen=True)
class Trial:
    graph: str
    nodes: int
    model: Callable
    x: str
    y: str
    given: Sequence[str]
    methods: dict[str, dict | Callable]  # options of the test, or a peer's test

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        w = world(self.graph, self.nodes)
        columns = self.model(w, rng)
        graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
        peers = {name: test for name, test in self.methods.items() if callable(test)}
        ours = {name: options for name, options in self.methods.items() if name not in peers}
        found = by_each_method(graph, self.x, self.y, self.given, ours, rng)
        return found | {
            name: test(w, columns, self.x, self.y, self.given) for name, test in peers.items()
        }


def by_each_method(
    graph: ns.Graph, x: str, y: str, given: Sequence[str], methods: dict, rng: np.random.Generator
) -> dict[str, float]:
    seed, found = int(rng.integers(2**32)), {}
    for name, options in methods.items():
        result = ns.independence_test(graph, x, y, given, rng=seed, **options)
        found |= {name: result.pvalue, f"{name} warns": bool(result.warnings)}
    return found
