"""An experiment's p-value, its clustered errors and its curve, against dense matrices."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

import nird_scale as ns
from nird_scale.experiments.redraws import Redraws

from .. import network_oracle, oracle

N = 400


class Case:
    """A ring with further edges, so that every node has neighbours. Rows are in the store's order."""

    def __init__(self, weighted=False):
        self.rng = rng = np.random.default_rng(0)
        source = np.tile(np.arange(N), 3)
        target = (
            np.r_[source[:N] + 1, source[:N] + rng.integers(2, 9, N), rng.integers(N, size=N)] % N
        )
        weight = rng.lognormal(0, 0.5, 3 * N) if weighted else None
        edges = {"source": source, "target": target} | ({"w": weight} if weighted else {})
        self.graph = ns.read_graph(edges, {"id": range(N)}, weight="w" if weighted else None)
        self.ids = order = self.graph._stored.base.read("id", 0, N).to_numpy()
        self.a = oracle.adjacency(N, source, target, weight)[np.ix_(order, order)]
        self.p, self.degree = network_oracle.row_mean(self.a), (self.a > 0).sum(axis=1)

    def analysed(self, columns, **options):
        return ns.spillover(
            self.graph.with_attributes({"id": self.ids} | columns), "z", "y", **options
        )

    def with_redraws(self, columns, **options):
        """And the further assignments that the analysis drew, as columns."""
        drawn, of = [], Redraws.of

        def recorded(work, *arguments):
            found = of(work, *arguments)
            drawn.append(work.passes.reduce("read", lambda z: 1.0 * z, found.doses.own))
            return found

        with mock.patch.object(Redraws, "of", recorded):
            return self.analysed(columns, **options), drawn[0]


def covariances(z, g):
    """Of Σ z̃ g: with z̃² as it was drawn, and with its mean."""
    n, g = len(z), g.reshape(len(z), -1) - g.mean(axis=0)
    return [g.T * squares @ g * n / (n - 1) for squares in (z**2, np.mean(z**2))]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("outcome", ["event", "count"])
def test_each_component_of_the_pvalue(outcome, weighted):
    case = Case(weighted)
    p, treated = case.p, 1 * (case.rng.random(N) < 0.3)
    y = treated + 0.5 * p @ treated + np.linalg.solve(np.eye(N) - 0.6 * p, case.rng.normal(size=N))
    y = y > 0.5 if outcome == "event" else np.digitize(y, [-0.3, 1.2])
    result, redraws = case.with_redraws({"z": treated, "y": y})

    everyone, z = np.ones(N, bool), treated - treated.mean()
    dense = network_oracle.Graph(case.a, case.a, case.degree, case.degree, 1, everyone)
    kernel = oracle.delta(y) if outcome == "event" else oracle.gaussian(y)
    features = network_oracle.main(network_oracle.principal(kernel, everyone))
    v = network_oracle.residual(features, z[:, None] * dense.trend, dense.trend)
    e = (v @ network_oracle.linear(features, y * 1.0))[:, 0]
    predict = dense.prediction(e[:, None], 1)
    squares = e @ (p @ (np.column_stack([treated, redraws]) - treated.mean())) ** 2
    bend = (squares[0] - squares[1:].mean()) / squares[1:].std(ddof=1) / np.sqrt(1 + 1 / 256)

    def normal(g, paired=0 * z):
        variance = np.max(covariances(z, g)) + max(paired @ (p * p.T) @ paired, 0)
        return 2 * stats.norm.sf(abs(z @ g) / np.sqrt(variance))

    indirect = result.indirect
    expected = {
        "linear": normal(p.T @ dense.h @ (e - predict @ e) + np.diag(p.T @ predict) * e, e * z),
        "by_arm": normal(p.T @ (e * z), e * z * z),
        "quadratic": 2 * stats.t.sf(abs(bend), 255),
        "indirect": 2 * stats.t.sf(abs(indirect.value) / indirect.stderr, oracle.dof_of(indirect)),
    }
    if outcome == "count":
        weights, sums = network_oracle.scatter(features), z @ p.T @ v
        sigmas = map(network_oracle.Sigma, covariances(z, p.T @ v))
        expected["kernel"] = max(sigma.pvalue(sums, weights) for sigma in sigmas)
    found = {each.name: each.pvalue for each in result.components}
    assert found.keys() == expected.keys()
    for name, pvalue in expected.items():  # Fourier features weigh the kernel's directions roughly
        assert found[name] == pytest.approx(pvalue, rel=0.05 if name == "kernel" else 2e-3), name
    weights = np.array([4, 1, 1, 1, 1][: len(expected)]) / (3 + len(expected))
    assert [each.weight for each in result.components] == pytest.approx(weights)
    assert result.pvalue == pytest.approx(
        stats.cauchy.sf(weights @ stats.cauchy.isf([*found.values()]))
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_clustered_errors_and_their_degrees_of_freedom(weighted):
    case, count = Case(weighted), 24
    cluster = np.searchsorted(np.linspace(0, 1, count + 1)[1:] ** 1.5 * N, case.ids, "right")
    members, arm = cluster[:, None] == np.arange(count), 1 * (case.rng.permutation(count) < 10)
    y = arm[cluster] + case.p @ arm[cluster] + case.rng.normal(size=count)[cluster]
    y += case.rng.normal(size=N)
    columns = {"z": arm[cluster], "y": y, "cluster": cluster}
    result = case.analysed(columns, clusters="cluster", weighting="precision")
    assert "cluster-robust" in result.estimator

    drawn, outside = arm - arm.mean(), case.p * (cluster[:, None] != cluster)
    z, size = drawn[cluster], np.log(case.degree) - np.log(case.degree).mean()
    others = [np.ones(N), size, z * size]
    instruments = np.column_stack([z, outside @ z, *others])
    regressors = np.column_stack([z, case.p @ z, *others])
    bread = np.linalg.inv(instruments.T @ regressors)
    fit = bread @ instruments.T @ y
    sizes = members.sum(axis=0)
    leverage = sizes / np.bincount(arm, sizes)[arm]
    for name, mix in (("direct", [1, 0]), ("indirect", [0, 1]), ("total", [1, 1])):
        own, shared = mix @ bread[:2, :2]
        by_cluster = members.T @ (own * np.eye(N) + shared * outside.T)
        g = by_cluster @ (y - regressors @ fit) / np.sqrt(1 - leverage)
        counts = [
            t.sum() ** 2 / (t @ t) for t in ((drawn * each) ** 2 for each in (g, by_cluster.sum(1)))
        ]
        found = getattr(result, name)
        assert found.value == pytest.approx(mix @ fit[:2], rel=1e-3)
        assert found.stderr == pytest.approx(np.sqrt(np.max(covariances(drawn, g))), rel=1e-3)
        assert oracle.dof_of(found) == pytest.approx(min(max(counts), count - 2), rel=1e-2)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_curve_and_its_errors(weighted):
    """The leverage comes from random probes, so it is taken as one common factor. Combinations of
    the covariates that are under a thousandth of the largest are dropped, as in the package."""
    case, hinge = Case(weighted), lambda x: np.maximum(x, 0)
    links, size = 1.0 * (case.a > 0), np.log(case.degree) - np.log(case.degree).mean()
    near = [size, case.degree, *[case.a.sum(axis=1)] * weighted]

    def basis(z, own=None):
        s, c, own = case.p @ z, links @ z, z if own is None else own + 0 * z
        short = [hinge(1 - c / knot) for knot in (1, 2, 4)]
        bends = [2 * hinge(x) for x in (0.2 - s, 0.4 - s, s - 0.6, s - 0.8)]
        bends += [s > 0.5 - 1e-9, s > 0.5 + 1e-9, 4 * s * (1 - s), *short]
        bends += [(own - 0.5) * each for each in (2 * s, 4 * s * (1 - s), *short[:2])]
        return np.column_stack([*bends, own, s, own * size, *(s * each for each in near)])

    z = 1 * (case.rng.random(N) < 0.5)
    y = z + 1 - 0.5 ** (links @ z) + 0.5 * case.rng.normal(size=N)
    result, redraws = case.with_redraws({"z": z, "y": y})
    each = np.array([basis(draw) for draw in (z, *redraws.T)])
    mean, count = each.mean(axis=0), redraws.shape[1]
    known = np.column_stack([mean, np.ones(N), np.ones(N), size])  # the planned share is constant
    known /= np.linalg.norm(known, axis=0)
    x, e = (v - known @ np.linalg.lstsq(known, v, 1e-3)[0] for v in (each[0] - mean, y))
    column = np.arange(x.shape[1])
    ridge = (column < 14) * ((column != 10) + 1e-5 * (x**2).sum(axis=0)) + 0.005 * (column > 15)
    bread = np.linalg.inv(x.T @ x + np.diag(ridge))
    fit = bread @ x.T @ e
    e = e - x @ fit
    freedom = 1 - (2 * x.shape[1] + 13) / N
    own = (basis(z, 1) - basis(z, 0)).mean(axis=0)
    launch = (basis(np.ones(N)) - basis(np.zeros(N))).mean(axis=0)
    spillover = (basis(np.ones(N), 0.5) - basis(np.zeros(N), 0.5)).mean(axis=0) @ fit
    factors = []
    for name, contrast in (("total", launch), ("direct", own), ("indirect", launch - own)):
        found, v = getattr(result.curve, name), bread @ contrast
        assert found.value == pytest.approx(contrast @ fit, abs=0.01 * found.stderr)
        redrawn = np.var(each[1:] @ v @ e, ddof=1) * count / (count + 1)
        sandwich = np.sum(((each[0] - mean) @ v * e) ** 2) / freedom
        hidden = np.sum((ridge * v) ** 2) * (np.mean(e**2) + spillover**2) / 4
        factors.append((found.stderr**2 - hidden) / max(redrawn, sandwich))
    assert factors == pytest.approx([factors[0]] * 3, rel=0.03) and 1 < factors[0] < 1.3
    draws = 1.0 * (case.rng.random((600, N)) < 0.3)
    partly = np.mean([basis(draw) for draw in draws], axis=(0, 1)) - basis(0 * z).mean(axis=0)
    assert result.curve.at(0.3).value == pytest.approx(partly @ fit, abs=0.02 if weighted else 0.01)
