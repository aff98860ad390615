"""`with_clusters`: what it finds, and that nothing but the graph and the seed decides that."""

from unittest import mock

import networkx as nx
import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from bench.clusters import purity
from nird_scale.kernels import built
from nird_scale.partition import levels, reading
from nird_scale.partition.multilevel import effective_count
from pipelines.worlds import World, world

from .. import oracle


def labels_of(graph, count, **options):
    return graph.with_clusters(count, **options).export("cluster")["cluster"].to_numpy()


def is_same_partition(a, b):
    return len(set(zip(a, b))) == len(set(a)) == len(set(b))


def within(group, count, rng):
    """Edges between random members of a group, as sources and targets."""
    members = np.argsort(group, kind="stable").reshape(len(set(group)), -1)
    return members[
        rng.integers(len(members), size=count), rng.integers(members.shape[1], size=(2, count))
    ]


def test_it_finds_planted_towns():
    rng, town = np.random.default_rng(0), np.arange(4000) // 100
    edges = np.hstack([within(town, 20_000, rng), rng.integers(4000, size=(2, 2000))])
    w = World.of(edges.T, 4000)
    assert purity(w, labels_of(w.graph, 40)) >= purity(w, town)


@pytest.mark.parametrize(
    ("name", "count"),
    [("geometric", 30), ("heavy-tailed", 100), ("stars", 20), ("erdos-renyi", 900), ("block", 2)],
)
def test_sizes_are_similar_and_numbered_from_the_largest(name, count):
    w = world(name, 1200)
    sizes = np.bincount(labels := labels_of(w.graph, count))
    assert 0.95 * count <= len(sizes) <= count and (np.diff(sizes) <= 0).all()
    assert effective_count(sizes) >= 0.8 * count and sizes[0] <= 2 * w.n / count
    assert purity(w, labels) > 1.5 * purity(w, np.random.default_rng(0).permutation(labels))


def test_it_beats_squares_on_a_grid():
    w, (x, y) = (
        World(nx.to_scipy_sparse_array(nx.grid_2d_graph(48, 48))),
        np.divmod(np.arange(48**2), 48),
    )
    assert purity(w, labels_of(w.graph, 36)) > 0.97 * purity(w, x // 8 * 6 + y // 8)


def test_small_components_stay_whole_and_isolated_nodes_fill_up():
    network = nx.disjoint_union_all([nx.path_graph(size) for size in [1] * 300 + [2, 3, 7] * 40])
    labels = labels_of(ns.read_graph(network), 12)
    assert (
        all(labels[a] == labels[b] for a, b in network.edges) and np.ptp(np.bincount(labels)) <= 2
    )


def test_it_follows_weights_relations_and_directions():
    rng, ids = np.random.default_rng(0), np.arange(600)
    groups = {"row": ids // 60, "column": ids % 10}
    source, target = np.hstack([within(group, 4000, rng) for group in groups.values()])
    kind = np.repeat(list(groups), 4000)
    edges = {
        "source": source,
        "target": target,
        "kind": kind,
        "w": np.where(kind == "row", 0.01, 1),
    }
    assert is_same_partition(labels_of(ns.read_graph(edges, weight="w"), 10), groups["column"])
    for name, group in groups.items():
        assert is_same_partition(
            labels_of(ns.read_graph(edges, relation="kind"), 10, via=name), group
        )
    # Each node follows one hub, and is followed by another.
    hubs = np.r_[600 + groups["row"], ids], np.r_[ids, 610 + groups["column"]]
    arrows = ns.read_graph(dict(zip(("source", "target"), hubs)), directed=True)
    for direction, name in (("in", "row"), ("out", "column")):
        assert is_same_partition(labels_of(arrows, 10, direction=direction)[:600], groups[name])


def test_both_kinds_of_node_get_the_label_and_it_is_an_ordinary_column():
    rng = np.random.default_rng(0)
    buyer, item = rng.integers(600, size=3000), 6 * rng.integers(20, size=3000)
    buyers = {"id": range(600), "y": rng.normal(size=600)}
    shop = ns.read_graph(
        {"source": buyer, "target": item + buyer % 6}, buyers, target_nodes={"id": range(120)}
    )
    shop = shop.with_clusters(6, name="aisle")
    table = shop.export(["aisle", "neighbors(aisle)"]).drop_nulls()
    assert is_same_partition(table["aisle"], table["id"] % 6)
    assert all(row[f"neighbors(aisle)={row['aisle']}"] == 1 for row in table.to_dicts())
    assert ns.independence_test(shop, "degree()", "y", "aisle", where="aisle < 5").n < 600


@pytest.mark.parametrize("rich", [False, True])
def test_the_same_clusters_for_any_order_of_rows_any_store_and_without_a_compiler(
    rich, monkeypatch
):
    for module in (levels, reading):
        monkeypatch.setattr(module, "SLAB_ENTRIES", 500)
    rng = np.random.default_rng(0)
    edges = pl.DataFrame(
        [*oracle.random_graph(rng, 300, 1000), rng.integers(1, 9, 1000)], ["source", "target", "w"]
    )
    options = {"weight": "w", "directed": True} if rich else {}
    expected = labels_of(graph := ns.read_graph(edges, **options), 12)
    with oracle.cut(2, 4):
        shuffled = ns.read_graph(edges.sample(fraction=1, shuffle=True, seed=0), **options)
    with (
        mock.patch.object(levels.Shelf, "_free"),
        mock.patch("nird_scale.runtime.budget.Budget.spare", return_value=0),
    ):
        assert (labels_of(shuffled, 12) == expected).all()
    with mock.patch.object(built, "loops", None):
        assert (labels_of(graph, 12) == expected).all()
    assert (labels_of(graph, 12, rng=1) != expected).any()


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (1, {}, "from 2"),
        (2.5, {}, "whole number"),
        (2001, {}, "only 2,000 nodes"),
        (5, {"name": "id"}, "holds the node ids"),
        (5, {"direction": "in"}, "directed graph"),
        (5, {"memory": "200MB"}, "needs at least"),
    ],
)
def test_refusals(count, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.read_graph("data/edges.parquet", "data/nodes.parquet").with_clusters(count, **options)


@pytest.mark.slow
def test_the_same_clusters_on_any_budget_and_on_workers(large, client):
    graph = ns.read_graph(*large)
    expected = labels_of(graph, 300)
    assert (labels_of(graph, 300, memory="350MB") == expected).all()
    assert (labels_of(graph, 300, client=client) == expected).all()
