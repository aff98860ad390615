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
        seed, found = int(rng.integers(2**32)), {}
        for name, method in self.methods.items():
            if callable(method):
                found[name] = method(w, columns, self.x, self.y, self.given)
                continue
            result = ns.independence_test(graph, self.x, self.y, self.given, rng=seed, **method)
            found[name] = result.pvalue
            found[f"{name} warns"] = bool(result.warnings)
        return found
