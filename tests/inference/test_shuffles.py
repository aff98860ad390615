"""The permutation and binned nulls."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import nird_scale as ns
from nird_scale.stats import shuffles

from .. import oracle


def test_permutation_matches_full_enumeration():
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 4), (0, 6)])
    x, y = np.random.default_rng(0).normal(size=(2, 7))
    a = nx.to_numpy_array(graph, range(7))
    kx, ky = oracle.mean_kernel(a, oracle.gaussian(x))[0], oracle.gaussian(y)
    stored = ns.read_graph(graph, {"id": range(7), "x": x, "y": y})
    orders = [np.ix_(order, order) for order in itertools.permutations(range(7))]
    for variable, averaged in (("y", np.eye(7)), ("neighbors(y)", a)):
        null = [oracle.hsic(kx, oracle.mean_kernel(averaged, ky[order])[0]) for order in orders]
        result = ns.independence_test(
            stored, "neighbors(x)", variable, method="exact", permutations=20_000
        )
        assert result.pvalue == pytest.approx(
            np.mean(np.array(null) >= null[0] * (1 - 1e-9)), abs=0.015
        )
        assert result.null_distribution.mean() == pytest.approx(np.mean(null), rel=0.03)


def test_binned_null_moves_whole_bins_and_leaves_the_rest():
    u, v = np.random.default_rng(0).normal(size=(2, 14, 2))
    possible = []
    for order in itertools.permutations(range(4)):
        rows = np.r_[(np.arange(12).reshape(3, 4)[:, order]).ravel(), 12, 13]
        possible.append(((u.T @ v[rows]) ** 2).sum())
    null = shuffles.binned_null(*shuffles.binned_crosses(u, v, 4), 500, np.random.default_rng(1))
    np.testing.assert_allclose(np.unique(null.round(9)), np.unique(np.round(possible, 9)))


@pytest.mark.parametrize("null", ["permutation", "binned"])
@pytest.mark.slow
def test_level_and_power(null):
    network = nx.barabasi_albert_graph(200, 3, seed=0)
    rng, a = np.random.default_rng(0), nx.to_numpy_array(network, range(200))
    xs, noise = rng.normal(size=(2, 150, 200))
    columns = {f"x{i}": x for i, x in enumerate(xs)} | {f"y{i}": y for i, y in enumerate(noise)}
    columns |= {f"z{i}": a @ xs[i] / a.sum(axis=1) + noise[i] for i in range(10)}
    graph = ns.read_graph(network, {"id": range(200)} | columns)

    def pvalue(i, y):
        options = {"null": null, "permutations": 199, "rng": i}
        return ns.independence_test(graph, f"neighbors(x{i})", f"{y}{i}", **options).pvalue

    assert stats.kstest([pvalue(i, "y") for i in range(150)], "uniform").pvalue > 0.001
    assert max(pvalue(i, "z") for i in range(10)) <= 0.05


def test_a_perfect_dependence_has_the_least_pvalue():
    network = nx.barabasi_albert_graph(80, 2, seed=0)
    x, a = np.random.default_rng(0).normal(size=80), nx.to_numpy_array(network, range(80))
    graph = ns.read_graph(network, {"id": range(80), "x": x, "y": a @ x / a.sum(axis=1)})
    assert ns.independence_test(graph, "neighbors(x)", "y", permutations=19).pvalue == 0.05


def test_ties_count_against_rejection():
    nodes = {"id": range(12), "x": [1] + [0] * 11, "y": [0.3, 0.7] * 6}
    graph = ns.read_graph(nx.cycle_graph(12), nodes)
    assert ns.independence_test(graph, "x", "y").pvalue == 1
