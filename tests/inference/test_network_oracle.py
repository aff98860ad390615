"""The whole network null, from tables to a p-value, against dense matrices."""

import numpy as np
import pytest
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
    "given": {"given": True},
}


def compare(way, weighted=False, directed=False, steps=1, labels=False, gaps=False, given=False):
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
        "slow modes": np.sin(9 * points).prod(axis=1) + 0.8 * noise.T,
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
        "y",
        "flag" if given else None,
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
    expected, found_by = network_oracle.pvalue(
        dense,
        kernel(x, has_x),
        None if labels else x * has_x,
        has_x,
        kernel(y, has_y),
        None if labels else y * has_y,
        flag * 1.0 if given else None,
    )
    assert result.n == mask.sum() and 1e-6 < expected < 1 - 1e-6
    assert result.pvalue == pytest.approx(expected, rel=2e-3)
    return found_by


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("way", ["plain", "independent x", "both autocorrelated"])
def test_the_pvalue_equals_the_oracles(way, setting):
    assert compare(way, **SETTINGS[setting]) == way


def test_a_dependence_in_the_slow_modes_is_weighed_with_long_walks():
    assert compare("slow modes") == "slow modes"
