"""The slope's estimators and variances, against dense matrices."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import nird_scale as ns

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


def design_based(z, g, of_fit, pairs, most_dof):
    """The standard error of Σ z g, and its degrees of freedom."""
    n, (g, of_fit) = len(z), (each - each.mean() for each in (g, of_fit))
    variance = max(z**2 @ g**2, np.mean(z**2) * (g @ g)) * n / (n - 1) + max(pairs, 0)
    leverage = max(
        np.mean(z**2) * (of_fit @ of_fit) * n / (n - 1) / (z @ of_fit) ** 2, 1 / most_dof
    )
    return np.sqrt(variance / (1 - leverage)), 1 / leverage


def assert_interval(result, value, stderr, dof, estimator):
    slope = result.slope
    assert (slope.value, slope.stderr) == pytest.approx((value, stderr), rel=1e-3)
    assert slope.high - value == pytest.approx(stats.t.ppf(0.975, dof) * stderr, rel=2e-3)
    assert estimator in result.estimator


@pytest.mark.parametrize("draw", ["normal", "lognormal"])
def test_the_design_based_variance_of_a_mean_of_independent_values(draw):
    case = Case()
    x, noise = getattr(case.rng, draw)(size=(2, N))
    y, z, u = x + noise, x - x.mean(), (case.p @ x - (case.p @ x)[case.mask].mean()) * case.mask
    value = u @ y / (u @ u)
    e = (y - y[case.mask].mean()) * case.mask - value * u
    pairs = (z * e) @ (case.p * case.p.T) @ (z * e)
    stderr, dof = design_based(z, case.p.T @ e, case.p.T @ u, pairs, case.mask.sum() - 2)
    assert_interval(case.test(x, y), value, stderr / (u @ u), dof, "design-based")


def test_the_heteroskedasticity_robust_variance_of_a_nodes_own_value():
    case = Case()
    x, noise = case.rng.normal(size=(2, N))
    y, z = x + x * noise, x - x.mean()
    value = z @ y / (z @ z)
    stderr, dof = design_based(z, y - y.mean() - value * z, z, 0, N - 2)
    assert_interval(case.test(x, y, variable="x"), value, stderr / (z @ z), dof, "heterosked")


@pytest.mark.parametrize("options", [{}, {"weighted": True, "directed": True}])
def test_the_slope_and_its_variance_without_exclusion_bias(options):
    case = Case(**options)
    x, noise = case.rng.normal(size=(2, N))
    y, (m, c) = x + noise, network_oracle.exclusion(case.p, case.mask, case.room)
    w = m @ case.p @ x - c * (m @ x)
    w = (w - w[case.mask].mean()) * case.mask
    value = (w @ m @ y) / (w @ m @ case.p @ x)
    e, z = m @ (y - value * case.p @ x), x - x.mean()
    pull_back, pairs = case.p.T - np.diag(c), (z * e) @ (case.p * case.p.T) @ (z * e)
    stderr, dof = design_based(z, pull_back @ e, pull_back @ w, pairs, case.mask.sum() - 2)
    result = case.test(x, y, "room")
    assert_interval(result, value, stderr / (w @ m @ case.p @ x), dof, "exclusion bias")
    least_squares = np.linalg.lstsq((m @ case.p @ x)[:, None], y)[0][0]
    assert abs(least_squares - value) > result.slope.stderr  # so the correction is what is tested


def test_the_network_hac_variance_and_its_degrees_of_freedom():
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
    variance, dof = dense.slope_variance(u, e, least=1)
    assert_interval(case.test(x, y), value, np.sqrt(variance) / (u @ u), dof, "network HAC")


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


def test_the_slope_gets_a_share_of_the_level_for_what_the_kernel_cannot_see():
    case = Case()
    x, noise = case.rng.normal(size=(2, N))
    assert [each.name for each in case.test(x, noise).components] == ["kernel"]
    x[0] = 1e4
    y = noise + 6 * case.p @ x / np.linalg.norm(case.p @ x)
    result = case.test(x, y)
    kernel, slope = sorted(result.components, key=lambda each: each.name)
    t, e = result.slope.value / result.slope.stderr, y - result.slope.value * case.p @ x
    of_slope = (
        2 * stats.t.sf(abs(t), oracle.dof_of(result.slope))
        + max(stats.kurtosis(e[case.mask]), 0) / t**4
    )
    assert kernel.pvalue > 10 * result.pvalue and slope.weight == pytest.approx(0.5, abs=0.05)
    assert slope.pvalue == pytest.approx(of_slope, rel=0.25)
    assert result.pvalue == pytest.approx(1 - (1 - slope.pvalue) ** (1 / slope.weight))


@pytest.mark.parametrize("smooth", [0, 0.8])
def test_the_linear_test_of_a_vector(smooth):
    case, length = Case(), 12
    x = np.linalg.solve(np.eye(N) - smooth * case.p, case.rng.normal(size=(N, length)))
    y = case.rng.normal(size=N) + 0.08 * stats.zscore(case.p @ x[:, 0])
    degree, n = case.a.sum(axis=1), case.mask.sum()
    dense = network_oracle.Graph(case.a, case.a, degree, degree, 1, case.mask)
    u, v = dense.h @ case.p @ x, dense.h @ y[:, None] / y[case.mask].std()
    basis = u @ np.linalg.inv(np.linalg.cholesky(u.T @ u).T)
    observed = np.sum((basis.T @ v) ** 2)  # n times the R² of least squares

    probes = (
        basis @ np.random.default_rng([0, 8]).choice([-1, 1], (length, 32)) * (n / length) ** 0.5
    )
    sigma, of_u, of_v = dense.sigma(probes, v), dense.traces(probes), dense.traces(v)
    each = sigma.variances / network_oracle.scatter(probes)
    mean = length * each.mean() * max(1, 0.95 / sigma.inflation)
    apart = (np.sum(sigma.spectrum() ** 2) - np.sum(sigma.variances**2)) / (32 * 31)
    shared = min(length * of_u @ dense.inverse @ of_u / of_u[0] ** 2, 0.5)
    variance = 2 * max(apart / sigma.variances.mean() ** 2, 1 / length) - 2 * shared / length
    variance += each.var() / each.mean() ** 2 / 32
    a, b = (dense.gram[0, 0] * f @ dense.between @ f / f[0] ** 2 for f in (of_u, of_v))
    error = min(0.5 * np.sqrt(a * max(b - 18 / dense.gram[0, 0], 0)), 0.4)
    dof = 2 / (variance + (1 + variance) * error**2)

    vector, kernel = case.test(x, y).components
    assert (vector.name, vector.weight, kernel.name) == ("vector_x", pytest.approx(0.8), "kernel")
    assert vector.pvalue == pytest.approx(stats.chi2.sf(observed / mean * dof, dof), rel=0.01)
    if not smooth:  # among independent nodes it is about the F test
        r2 = observed / n
        f_test = stats.f.sf(r2 / length / ((1 - r2) / (n - length - 1)), length, n - length - 1)
        assert vector.pvalue == pytest.approx(f_test, abs=0.1)
