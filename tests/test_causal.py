"""causal-learn's PC, with this test, on planted structures."""

import numpy as np
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT

from nird_scale.causal import CausalTest
from pipelines.worlds import world

VARIABLES = ["t", "neighbors(t)", "y", "w"]


def experiment(spillover):
    """t → y ← neighbors(t), and y → w."""
    w, rng = world("barabasi-albert", 3000), np.random.default_rng(0)
    t = rng.normal(size=w.n)
    y = t + spillover * (w.mean @ t) + rng.normal(size=w.n)
    return w.graph.with_attributes(
        {"id": np.arange(w.n), "t": t, "y": y, "w": y + rng.normal(size=w.n)}
    )


def edges(test):
    found = pc(test.data, 0.01, test.name, node_names=test.variables, show_progress=False)
    return {str(edge) for edge in found.G.get_graph_edges()}


def test_pc_finds_the_planted_structure_of_each_graph():
    with_spillover, without = (CausalTest(experiment(size), VARIABLES) for size in (1.5, 0))
    assert edges(with_spillover) == {"t --> y", "neighbors(t) --> y", "y --> w"}
    assert edges(without) == {"t --- y", "y --- w"}


def test_the_answer_does_not_depend_on_the_order_of_the_columns():
    graph = experiment(0)
    forward, backward = (CausalTest(graph, names) for names in (VARIABLES, VARIABLES[::-1]))
    assert CIT(forward.data, forward.name)(2, 1, [0]) == CIT(backward.data, backward.name)(
        1, 2, [3]
    )
    assert forward.results[0].x == ("neighbors(t)",)
