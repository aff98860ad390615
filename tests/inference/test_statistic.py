"""The statistic against dense kernel matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nird_scale as ns
from nird_scale.stats.features import Gaussian, delta

from .. import oracle

grids = st.sampled_from([(1, 1), (1, 2), (2, 2), (2, 8), (4, 16), (8, 8)])


def case(seed, n=60, edges=150):
    rng = np.random.default_rng(seed)
    source, target = oracle.random_graph(rng, n, edges)
    a = oracle.adjacency(n, source, target)
    x = rng.normal(size=n)
    nodes = {
        "id": np.arange(n),
        "x": x,
        "w": rng.exponential(size=n),
        "y": a @ x / np.maximum(a.sum(axis=1), 1) + 0.5 * rng.normal(size=n),
        "a": rng.choice(list("pqr"), n),
        "b": rng.choice(list("stuv"), n),
    }
    return {"source": source, "target": target}, nodes, a


def statistic(graph, x, y, **options):
    options = {"null": "permutation", "permutations": 1} | options
    return ns.independence_test(graph, x, y, **options).statistic


@given(st.integers(0, 10**6), grids, st.booleans(), st.booleans())
def test_labels_equal_the_oracle_for_any_blocks(seed, grid, x_relational, y_relational):
    edges, nodes, a = case(seed)
    with oracle.cut(*grid):
        graph = ns.read_graph(edges, nodes)
    sides, tested = [], np.ones(len(a), bool)
    for name, relational in (("a", x_relational), ("b", y_relational)):
        kernel = oracle.delta(nodes[name])
        if relational:
            kernel, tested = oracle.mean_kernel(a, kernel)
        sides.append((f"neighbors({name})" if relational else name, kernel))
    (x, kx), (y, ky) = sides
    assert statistic(graph, x, y) == pytest.approx(oracle.hsic(kx, ky, tested), rel=1e-5)


@given(st.integers(0, 10**6), grids)
def test_exact_equals_the_kernel_trick(seed, grid):
    edges, nodes, a = case(seed)
    with oracle.cut(*grid):
        graph = ns.read_graph(edges, nodes)
    kernel = oracle.gaussian(nodes["x"], nodes["w"]) * oracle.delta(nodes["a"])
    kx, tested = oracle.mean_kernel(a, kernel)
    expected = oracle.hsic(kx, oracle.gaussian(nodes["y"]), tested)
    actual = statistic(graph, "neighbors(x, w, a)", "y", method="exact")
    assert actual == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("columns", [["x"], ["w"], ["x", "w"], ["x", "a"], ["x", "w", "y"]])
def test_fourier_features_are_within_a_tenth_for_every_seed(columns):
    edges, nodes, a = case(1, n=300, edges=900)
    graph = ns.read_graph(edges, nodes)
    kernel = oracle.gaussian(*(nodes[name] for name in columns if name != "a"))
    kx, tested = oracle.mean_kernel(a, kernel * (oracle.delta(nodes["a"]) if "a" in columns else 1))
    expected = oracle.hsic(kx, oracle.gaussian(nodes["y"]), tested)
    x = f"neighbors({', '.join(columns)})"
    found = [statistic(graph, x, "y", rng=seed) for seed in range(20)]
    np.testing.assert_allclose(found, expected, rtol=0.1)


def test_a_narrow_kernel_gets_enough_directions_or_a_warning():
    edges, nodes, a = case(1, n=600, edges=1800)
    graph = ns.read_graph(edges, nodes)
    kx, tested = oracle.mean_kernel(a, oracle.gaussian(nodes["x"], bandwidth=0.05))
    options = {"null": "permutation", "permutations": 1}
    result = ns.independence_test(graph, "neighbors(x)", "a", bandwidth=0.05, **options)
    expected = oracle.hsic(kx, oracle.delta(nodes["a"]), tested)
    assert result.statistic == pytest.approx(expected, rel=0.05) and not result.warnings
    result = ns.independence_test(graph, "neighbors(x)", "a", bandwidth=0.002, **options)
    assert "keep only about" in result.warnings[0]


def test_a_list_of_own_columns_shares_one_kernel_and_bandwidth_is_used():
    edges, nodes, _ = case(2)
    kx = oracle.gaussian(nodes["x"], nodes["w"], bandwidth=0.7)
    expected = oracle.hsic(kx, oracle.delta(nodes["a"]) * oracle.delta(nodes["b"]))
    graph = ns.read_graph(edges, nodes)
    actual = statistic(graph, ["x", "w"], ["a", "b"], method="exact", bandwidth=0.7)
    assert actual == pytest.approx(expected, rel=1e-9)


def test_missing_values_and_where_leave_neighbours_in_place():
    edges, nodes, a = case(3)
    has_a, has_b = np.arange(60) % 3 == 1, np.arange(60) % 7 > 0
    gappy = {"a": np.where(has_a, nodes["a"], None), "b": np.where(has_b, nodes["b"], None)}
    graph = ns.read_graph(edges, nodes | gappy)
    result = ns.independence_test(graph, "neighbors(a)", "b", where="w < 2")
    kx, has_mean = oracle.mean_kernel(a * has_a, oracle.delta(nodes["a"]))
    passes, linked = nodes["w"] < 2, a.any(axis=1)
    tested = passes & has_b & has_mean
    assert result.statistic == pytest.approx(
        oracle.hsic(kx, oracle.delta(nodes["b"]), tested), 1e-5
    )
    assert result.n == tested.sum()
    assert result.dropped["where"] == (~passes).sum()
    assert result.dropped["missing"] == (passes & ~has_b).sum()
    assert result.dropped["isolated"] == (passes & has_b & ~linked).sum()
    assert result.dropped["no_neighbor_value"] == (passes & has_b & linked & ~has_mean).sum()


@pytest.mark.parametrize(
    ("levels", "features", "width"),
    [(9, 64, 9), (300, 8, 64), (20_000, None, 16), (20_000, 40, 40), (20_000, 512, 64)],
)
def test_features_restores_the_directions_of_a_very_large_label(levels, features, width):
    assert delta([np.arange(levels)], features, np.random.default_rng(0)).width == width


def test_many_levels_are_projected_without_bias():
    rng = np.random.default_rng(0)
    edges, nodes, a = case(4, n=600, edges=1500)
    labels = rng.integers(100, size=600)
    graph = ns.read_graph(edges, nodes | {"many": labels}, categorical="many")
    kx, tested = oracle.mean_kernel(a, oracle.delta(labels))
    expected = oracle.hsic(kx, oracle.delta(nodes["a"]), tested)
    found = [statistic(graph, "neighbors(many)", "a", rng=seed) for seed in range(20)]
    assert np.mean(found) == pytest.approx(expected, rel=0.1)


def test_a_value_too_rare_for_the_sample_is_still_seen():
    n = 100_000
    rare = (np.arange(n) % 20_000 == 0).astype(float)
    edges = {"source": np.arange(n), "target": np.arange(n) ^ 1}
    graph = ns.read_graph(edges, {"id": np.arange(n), "x": rare, "y": rare[np.arange(n) ^ 1]})
    result = ns.independence_test(graph, "neighbors(x)", "y", null="permutation", permutations=19)
    assert result.effect == pytest.approx(1, abs=0.01)


def test_the_table_of_one_columns_features_is_as_exact_as_float32():
    rng = np.random.default_rng(0)
    values = rng.standard_t(2, size=(40_000, 1))
    gaussian = Gaussian.fit(values[:4096], np.ones(1), None, rng)
    phases = (values - gaussian.centre) @ gaussian.omega
    exact = np.hstack([np.cos(phases), np.sin(phases)]) @ gaussian.axes
    assert np.abs(gaussian(values) - exact)[np.abs(values[:, 0]) < 10].max() < 2e-6
    assert np.abs(gaussian(values) - exact).max() < 1e-4
