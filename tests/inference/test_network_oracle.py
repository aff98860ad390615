"""The whole network null, from tables to a p-value, against dense matrices."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import nird_scale as ns

from .. import network_oracle, oracle

N = 500
SETTINGS = {
    "plain": {},
    "weights, gaps and where": {"weighted": True, "gaps": True},
    "directed": {"directed": True, "weighted": True},
    "two steps": {"steps": 2},
    "labels": {"labels": True, "gaps": True},
    "given a label": {"given": "flag"},
}


def asked(way, weighted=False, directed=False, steps=1, labels=False, gaps=False, given=None):
    """The result, and the same question in dense matrices."""
    rng = np.random.default_rng(0)
    points = rng.random((N, 2))
    pairs = KDTree(points).query_pairs(0.07, output_type="ndarray")
    source, target = rng.permuted(pairs, axis=1).T
    weight = rng.lognormal(0, 0.5, len(pairs)) if weighted else None
    whole, a = (oracle.adjacency(N, source, target, weight, way) for way in (False, directed))
    smooth = np.linalg.solve(
        np.eye(N) - 0.9 * network_oracle.row_mean(whole), rng.normal(size=(N, 2))
    )
    noise = rng.normal(size=(N, 2))
    x, y = {
        "plain": (smooth[:, 0], noise[:, 1]),
        "independent x": (noise[:, 0], smooth[:, 1] + noise[:, 0]),
        "both autocorrelated": smooth.T,
        "own neighbours": (noise[:, 0], noise[:, 0]),
    }[way]
    x, y = (np.digitize(v / v.std(), [-0.6, 0.3]) if labels else v for v in (x, y))
    has_x, has_y, passes = rng.random((3, N)) > 0.08 * gaps
    flag = rng.random(N) < 0.4
    nodes = {
        "id": range(N),
        "x": np.where(has_x, x, np.nan),
        "y": np.where(has_y, y, np.nan),
        "passes": passes,
        "flag": flag,
    }
    with oracle.cut(2, 4):
        graph = ns.read_graph(
            {
                "source": source,
                "target": target,
                "w": np.ones(len(pairs)) if weight is None else weight,
            },
            nodes,
            weight="w" if weighted else None,
            directed=directed,
            categorical=["x", "y"] if labels else None,
        )
    result = ns.independence_test(
        graph,
        f"neighbors(x, hops={steps})",
        "x" if way == "own neighbours" else "y",
        given,
        where="passes",
        null="network",
        method="exact",
        bandwidth=1.5,
    )

    order = graph._stored.base.read("id", 0, N).to_numpy()
    whole, a = whole[np.ix_(order, order)], a[np.ix_(order, order)]
    x, y, has_x, has_y, passes, flag = (v[order] for v in (x, y, has_x, has_y, passes, flag))
    walks = a if steps == 1 else a @ a - np.diag(np.diag(a @ a))
    mask = passes & has_y & (walks @ has_x > 0)

    def kernel(values, has):
        distances = (values[:, None] - values) / (1.5 * values[has].std())
        return (oracle.delta(values) if labels else np.exp(-(distances**2) / 2)) * np.outer(
            has, has
        )

    dense = network_oracle.Graph(whole, walks, (a > 0).sum(1), (a > 0).sum(0), steps, mask)
    return result, network_oracle.Question(
        dense,
        kernel(x, has_x),
        None if labels else x * has_x,
        has_x,
        kernel(y, has_y),
        None if labels else y * has_y,
        flag * 1.0 if given == "flag" else given,
    )


def assert_equal_components(way, **setting):
    result, question = asked(way, **setting)
    expected, found_by = question.components()
    assert (found_by, result.n) == (way, question.graph.mask.sum())
    assert {each.name: (each.pvalue, each.weight) for each in result.components} == {
        name: pytest.approx(each, rel=3e-3) for name, each in expected.items()
    }
    assert all(1e-6 < each.pvalue < 1 - 1e-6 for each in result.components)
    assert result.pvalue == pytest.approx(network_oracle.tippett(expected), rel=3e-3)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("way", ["plain", "independent x", "both autocorrelated"])
def test_each_component_equals_the_oracles(way, setting):
    assert_equal_components(way, **SETTINGS[setting])


@pytest.mark.parametrize("way", ["plain", "both autocorrelated"])
@pytest.mark.parametrize("weighted", [False, True])
def test_with_a_number_in_given(way, weighted, monkeypatch):
    monkeypatch.setattr("nird_scale.stats.splines._MOST_JUMPS", 0)  # the oracle looks for none
    assert_equal_components(way, given="x", weighted=weighted)


@pytest.mark.parametrize("setting", [{}, {"weighted": True, "directed": True}, {"steps": 2}])
def test_the_whitened_slope(setting):
    result, question = asked("both autocorrelated", **setting)
    (value, stderr, dof), slope = question.whitened_slope(), result.slope
    assert "whitened" in result.estimator
    assert (slope.value, slope.stderr) == pytest.approx((value, stderr), rel=3e-3)
    assert slope.high - value == pytest.approx(
        stats.t.ppf(0.975, min(dof, result.n - 2)) * stderr, rel=3e-3
    )


def test_a_column_against_its_own_neighbours():
    result, question = asked("own neighbours")
    sigma = question.graph.sigma(question.u, question.v, related=False, uncorrelated_v=True)
    assert result.pvalue == pytest.approx(sigma.pvalue(question.u.T @ question.v), rel=3e-3)
