"""The slope's estimators and variances, against dense matrices."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import nird_scale as ns
from nird_scale.inference import independence

from .. import network_oracle, oracle

N = 500


class Case:
    """A graph in the plane, with all rows in the store's order."""

    def __init__(self, weighted=False, directed=False):
        self.rng = rng = np.random.default_rng(0)
        points = rng.random((N, 2))
        source, target = rng.permuted(
            KDTree(points).query_pairs(0.09, output_type="ndarray"), axis=1
        ).T
        weight = rng.lognormal(0, 0.5, len(source)) if weighted else np.ones(len(source))
        edges = {"source": source, "target": target, "w": weight}
        self.graph = ns.read_graph(
            edges, {"id": range(N)}, weight="w" if weighted else None, directed=directed
        )
        self.ids = order = self.graph._stored.base.read("id", 0, N).to_numpy()
        self.a = oracle.adjacency(N, source, target, weight, directed)[np.ix_(order, order)]
        self.p, self.mask = network_oracle.row_mean(self.a), self.a.sum(axis=1) > 0
        self.room = ((points[order] * 5).astype(int) @ [5, 1]).astype(str)

    def test(self, x, y, given=None, variable="neighbors(x)"):
        graph = self.graph.with_attributes({"id": self.ids, "x": x, "y": y, "room": self.room})
        return ns.independence_test(graph, variable, "y", given, null="network")


@pytest.mark.parametrize("options", [{}, {"weighted": True, "directed": True}])
def test_the_slope_and_its_variance_without_exclusion_bias(options):
    case = Case(**options)
    x, noise = case.rng.normal(size=(2, N))
    y, (m, c) = x + noise, network_oracle.exclusion(case.p, case.mask, case.room)
    w = m @ case.p @ x - c * (m @ x)
    w = (w - w[case.mask].mean()) * case.mask
    value = (w @ m @ y) / (w @ m @ case.p @ x)
    e, z = m @ (y - value * case.p @ x), x - x.mean()
    variance = np.sum((z * (case.p.T @ e - c * e)) ** 2) + (z * e) @ (case.p * case.p.T) @ (z * e)
    variance -= (c @ (z * e)) ** 2 / np.abs(c).sum()
    slope = case.test(x, y, "room").slope
    assert (slope.value, slope.stderr) == pytest.approx(
        (value, variance**0.5 / (w @ m @ case.p @ x)), rel=1e-3
    )
    least_squares = np.linalg.lstsq((m @ case.p @ x)[:, None], y)[0][0]
    assert abs(least_squares - value) > slope.stderr  # so the correction is what is tested


def test_the_projected_variance_and_its_degrees_of_freedom():
    case = Case()
    x, y = (
        np.linalg.solve(np.eye(N) - 0.9 * case.p, case.rng.normal(size=N)),
        case.rng.normal(size=N),
    )
    degree = case.a.sum(axis=1)
    dense = network_oracle.Graph(case.a, case.a, degree, degree, 1, case.mask)
    u = dense.h @ case.p @ x
    value = u @ y / (u @ u)
    e = dense.h @ y - value * u
    inflation = dense.sigma(u[:, None], e[:, None], True, lambda _: 0).inflation
    forms = u @ dense.basis(()) @ u
    leverage = forms @ network_oracle.solve(dense.gram, forms) / (u @ u) ** 2
    stderr = np.sqrt(np.sum((u * e) ** 2) * max(inflation, 1) / (1 - leverage)) / (u @ u)
    slope = case.test(x, y).slope
    assert (slope.value, slope.stderr) == pytest.approx((value, stderr), rel=1e-3)
    assert slope.high - value == pytest.approx(stats.t.ppf(0.975, 1 / leverage) * stderr, rel=1e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_correction_for_missing_neighbours(weighted):
    case = Case(weighted=weighted)
    x, has = case.rng.normal(size=N), case.rng.random(N) > 0.3
    y, q = case.p @ x + 0.1 * case.rng.normal(size=N), network_oracle.row_mean(case.a * has)
    tested = q.sum(axis=1) > 0
    lacking, squares = (1 - case.p @ has) * tested, (q**2).sum(axis=1)
    noise = lacking @ (q @ x**2 - (q @ x) ** 2) / (lacking @ (1 - squares)) * (lacking @ squares)
    (xx, xy), _ = np.cov((q @ x)[tested], y[tested]) * (tested.sum() - 1)
    result = case.test(np.where(has, x, np.nan), y)
    assert result.slope.value == pytest.approx(xy / (xx - noise), rel=1e-3)
    (note,) = (w for w in result.warnings if w.code == "missing_neighbors")
    assert f"about {1 - noise / xx:.0%} of its size" in note and not note.grave


def test_the_slope_gets_a_share_of_the_level_for_what_the_kernel_cannot_see(monkeypatch):
    case, seen, with_slope = Case(), [], independence.with_slope
    monkeypatch.setattr(
        independence, "with_slope", lambda *a: seen.append(a[0].pvalue) or with_slope(*a)
    )
    x, noise = case.rng.normal(size=(2, N))
    assert case.test(x, noise).pvalue == seen[0]
    x[0] = 1e4
    y = noise + 6 * case.p @ x / np.linalg.norm(case.p @ x)
    result = case.test(x, y)
    t, e = result.slope.value / result.slope.stderr, y - result.slope.value * case.p @ x
    of_slope = 2 * stats.t.sf(abs(t), result.n - 2) + max(stats.kurtosis(e[case.mask]), 0) / t**4
    assert seen[1] > 10 * result.pvalue and result.pvalue == pytest.approx(
        1 - (1 - of_slope) ** 2, rel=0.25
    )
