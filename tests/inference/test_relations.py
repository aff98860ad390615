"""Weights, directions, relations, two kinds of node and two-step walks, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nird_scale as ns

from .. import oracle
from ..relations import ITEMS, N, shop, tables, without_returns

grids = st.sampled_from([(1, 1), (2, 4), (4, 8)])


def check(graph, x, walks, x_values, y_values, y="y"):
    kx, tested = oracle.mean_kernel(walks, oracle.delta(x_values))
    result = ns.independence_test(graph, x, y, null="permutation", permutations=1)
    assert result.n == tested.sum()
    assert result.statistic == pytest.approx(
        oracle.hsic(kx, oracle.delta(y_values), tested), rel=1e-4
    )


@given(st.integers(0, 10**6), grids, st.booleans(), st.booleans())
def test_every_path_equals_the_oracle(seed, grid, weighted, directed):
    edges, nodes = tables(seed)
    with oracle.cut(*grid):
        graph = ns.read_graph(
            edges, nodes, weight="w" if weighted else None, directed=directed, relation="kind"
        )

    def matrix(kinds, directed=directed):
        rows = np.isin(edges["kind"], list(kinds))
        weights = edges["w"][rows] if weighted else None
        return oracle.adjacency(N, edges["source"][rows], edges["target"][rows], weights, directed)

    a, b, both = matrix("a"), matrix("b"), matrix("ab")
    paths = {
        "": both,
        ", via=a": a,
        ", hops=2": without_returns(both @ both),
        ", via=a/~b": without_returns(a @ b.T),
        ", via=b, hops=2": without_returns(b @ b),
        ", direction=both": matrix("ab", directed=False),
    }
    if directed:
        paths |= {", direction=in": both.T, ", via=a/b, direction=in": without_returns(a.T @ b.T)}
    for options, walks in paths.items():
        check(graph, f"neighbors(x{options})", walks, nodes["x"], nodes["y"])
    degree = (a.T if directed else a).astype(bool).sum(axis=1)
    result = ns.independence_test(
        graph, f"degree(via=a{', direction=in' * directed})", "y", method="exact", permutations=1
    )
    assert result.statistic == pytest.approx(
        oracle.hsic(oracle.gaussian(degree), oracle.delta(nodes["y"])), rel=1e-8
    )


@given(st.integers(0, 10**6), grids, st.booleans())
def test_two_kinds_of_node_equal_the_oracle(seed, grid, directed):
    edges, users, items, bought = shop(seed)
    with oracle.cut(*grid):
        graph = ns.read_graph(edges, users, target_nodes=items, directed=directed)
    assert (graph.n_nodes, graph.n_edges) == (N + ITEMS, bought.sum())
    check(graph, "neighbors(x)", bought, items["x"], users["y"])
    check(graph, "neighbors(x, hops=2)", without_returns(bought @ bought.T), users["x"], users["y"])
    check(graph, "neighbors(y)", bought.T, users["y"], items["brand"], y="brand")
    check(graph, "neighbors(x)", bought.T, users["x"], items["x"], y="target.x")


def test_attributes_can_be_attached_to_either_kind():
    edges, users, items, bought = shop(0)
    graph = ns.read_graph(edges, users, target_nodes=items)
    graph = graph.with_attributes(target_nodes={"item": range(ITEMS), "x": items["brand"]})
    check(graph, "neighbors(x)", bought, items["brand"], users["y"])
    with pytest.raises(ns.InputError, match="belongs to nodes"):
        ns.independence_test(graph, "neighbors(z)", "y")


def test_a_nodes_own_value_never_comes_back():
    """In a graph of pairs every two-step walk returns, so nothing can be tested."""
    edges = {"source": range(0, 40, 2), "target": range(1, 40, 2), "w": np.linspace(0.1, 7, 20)}
    graph = ns.read_graph(edges, {"id": range(40), "x": np.arange(40.0)}, weight="w")
    with pytest.raises(ns.InputError, match="Only 0 nodes"):
        ns.independence_test(graph, "neighbors(x, hops=2)", "x")


@pytest.mark.slow
@pytest.mark.parametrize("path", ["via=a/~b", "direction=in"])
def test_shuffling_before_averaging_has_the_right_mean(path):
    edges, nodes = tables(0)
    nodes["y"] = np.where(np.arange(N) % 4, nodes["y"], None)
    graph = ns.read_graph(edges, nodes, weight="w", directed=True, relation="kind")
    x, y = "neighbors(x)", f"neighbors(y, {path})"
    null = ns.independence_test(graph, x, y, permutations=5000).null_distribution
    rng, has, statistics = np.random.default_rng(0), np.arange(N) % 4 > 0, []
    for _ in range(60):
        nodes["y"][has] = rng.permutation(nodes["y"][has])
        statistics.append(
            ns.independence_test(graph.with_attributes(nodes), x, y, permutations=1).statistic
        )
    assert abs(np.mean(statistics) - null.mean()) < 3.5 * null.std() / np.sqrt(60)


@pytest.mark.slow
@pytest.mark.parametrize("null", ["network", "permutation", "binned"])
def test_a_cluster_gives_the_same_with_every_null(client, null):
    edges, nodes = tables(1)
    options = {"weight": "w", "directed": True, "relation": "kind"}
    cases = [
        (
            (edges, nodes),
            options,
            ("neighbors(x, via=a/~b)", "y", ["z", "neighbors(x, via=b, direction=in)"]),
        ),
        (shop(1)[:2], {"target_nodes": shop(1)[2]}, ("neighbors(brand)", "y", ["z"])),
    ]
    for inputs, reading, test in cases:
        here, there = (ns.read_graph(*inputs, **reading, client=where) for where in (None, client))
        assert ns.independence_test(there, *test, null=null) == ns.independence_test(
            here, *test, null=null
        )


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ("neighbors(x, via=aa)", "Did you mean 'a'"),
        ("neighbors(x, via=a/b/a)", "3 steps"),
        ("neighbors(x, hops=3)", "hops cannot be"),
        ("neighbors(x, direction=in)", "needs a directed graph"),
        ("neighbors(x, hop=2)", "Did you mean 'hops'"),
        ("neighbors(neighbors(x))", "hops=2"),
        ("neighbor(x)", "Did you mean 'neighbors'"),
    ],
)
def test_mistakes_in_a_path_are_named(x, message):
    with pytest.raises(ns.InputError, match=message):
        ns.independence_test(ns.read_graph(*tables(0), relation="kind"), x, "y")
