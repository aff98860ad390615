"""The network null: its covariance against a dense computation, its level, and its warnings."""

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

import nird_scale as ns
from nird_scale.inference.nulls import basis, network
from nird_scale.stats.network import Covariance
from nird_scale.stats.tail import chi2_mixture_tail
from pipelines.calibration import marginal
from pipelines.calibration.trials import Trial
from pipelines.worlds import world

from .levels import TRIALS, most_rejections


@pytest.mark.parametrize("dof", [1, 3, 400])
@pytest.mark.parametrize("p", [0.999, 0.5, 0.05, 1e-6, 1e-30, 1e-200])
def test_tail_of_one_chi_square(dof, p):
    tail = chi2_mixture_tail(3 * stats.chi2.isf(p, dof), np.array([3.0]), np.array([dof]))
    assert tail == pytest.approx(p, rel=1e-8, abs=0)


@pytest.mark.parametrize("value", [5, 30, 300])
def test_tail_of_a_mixture(value):
    def density(small):
        return stats.chi2.pdf(small, 40) * stats.chi2.sf((value - 0.1 * small) / 2, 1)

    tail = chi2_mixture_tail(value, np.array([2, 0.1]), np.array([1, 40]))
    assert tail == pytest.approx(
        integrate.quad(density, 0, 400, epsabs=0, limit=200)[0], rel=1e-5, abs=0
    )


@pytest.fixture
def captured(monkeypatch):
    """The sides and the sums of the last network null."""
    seen, original = {}, network.short_sums

    def spy(ops, walks, u, v):
        n = ops.passes.rows
        seen.update(
            u=u.array.read(0, n), v=v.array.read(0, n), mask=ops.nodes.mask.read(0, n)[:, 0]
        )
        seen["sums"] = original(ops, walks, u, v)
        return seen["sums"]

    monkeypatch.setattr(network, "short_sums", spy)
    return seen


def dense_covariance(a, u, v, mask):
    n, degree = len(a), a.sum(axis=1)
    p = a / np.maximum(degree, 1)[:, None]
    m = np.diag(mask * 1.0) - np.outer(mask, mask) / mask.sum()
    walks = [np.eye(n), p, p @ p]
    classes = np.floor(np.log2(np.maximum(degree, 0.5)))
    diagonal = [np.diag((classes == c) * 1.0) for c in np.unique(classes[mask])]

    def projection(basis):
        basis = np.array([m @ b @ m for b in basis])
        inverse = np.linalg.pinv(np.einsum("kij,lij->kl", basis, basis), 1e-10)
        uu, vv, uv, vu = (
            left.T @ basis @ right for left, right in ((u, u), (v, v), (u, v), (v, u))
        )
        sigma = np.einsum("kl,kac,lbd->abcd", inverse, uu, vv)
        sigma += np.einsum("kl,kda,lcb->abcd", inverse, vu, uv)
        return sigma.reshape(u.shape[1] * v.shape[1], -1)

    products = np.einsum("ia,ib->iab", u, v).reshape(n, -1)
    whole = [q @ r.T for q in walks for r in walks] + diagonal
    return products.T @ products, projection(whole) - projection(diagonal)


def test_covariance_matches_a_dense_computation(captured, monkeypatch):
    w, rng = world("geometric", 700), np.random.default_rng(0)
    x = w.autocorrelated(0.7, rng)
    columns = {
        "x": x,
        "y": np.where(rng.random(w.n) < 0.1, np.nan, w.autocorrelated(0.7, rng) + x / 2),
    }
    graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
    ns.independence_test(graph, "neighbors(x)", "y", where="id % 5 > 0", null="network")
    order = graph._stored.base.read("id", 0, w.n).to_numpy()
    a = w.adjacency.toarray()[np.ix_(order, order)]
    own, between = dense_covariance(
        a, captured["u"].astype(float), captured["v"].astype(float), captured["mask"]
    )
    monkeypatch.setattr("nird_scale.stats.network._SHORT_RANGE_ALLOWANCE", 1)
    monkeypatch.setattr("nird_scale.stats.network._discounted", lambda sums, _: (sums.vv, sums.uv))
    estimate = Covariance(captured["sums"], autocorrelated=2)
    ours = np.vstack([estimate.between(feature) for feature in range(captured["u"].shape[1])])
    np.testing.assert_allclose(captured["sums"].own, own, atol=1e-5 * own.max())
    assert np.linalg.norm(between) > np.linalg.norm(own)
    assert np.linalg.norm(ours - between) < 0.05 * np.linalg.norm(between)  # G is from 64 probes
    weights, dofs = estimate.mixture()
    assert weights @ dofs == pytest.approx(np.trace(own + between), rel=0.05)


def test_pooling_the_smaller_pairs_keeps_the_null(monkeypatch):
    """A few leading pairs have a heavy tail, which one pooled term could not follow."""
    w, rng = world("block", 1000), np.random.default_rng(0)
    shares = 0.5 ** np.arange(20) + 0.02
    x, y = rng.choice(list("abcdefghijklmnopqrst"), (2, w.n), p=shares / shares.sum())
    graph = w.graph.with_attributes({"id": np.arange(w.n), "x": x, "y": y})
    mixtures, mixture = [], Covariance.mixture
    monkeypatch.setattr(Covariance, "mixture", lambda c: mixtures.append(mixture(c)) or mixture(c))

    def tail(head, far):
        if head:
            monkeypatch.setattr("nird_scale.stats.network.HEAD", head)
        ns.independence_test(graph, "neighbors(x)", "y", null="network")
        weights, dofs = mixtures[-1]
        return chi2_mixture_tail(far * weights @ dofs, weights, dofs)

    pooled, whole, nearly_all_pooled = (tail(head, 4) for head in (None, 400, 1))
    assert pooled == pytest.approx(whole, rel=0.01)
    assert nearly_all_pooled != pytest.approx(whole, rel=0.01)


def rejections(graph, model, methods, trials, x="neighbors(x)", y="y"):
    trial = Trial(graph, 1200, model, x, y, (), methods)
    runs = [trial(np.random.default_rng(seed)) for seed in range(trials)]
    return {name: sum(run[name] <= 0.05 for run in runs) for name in methods}


@pytest.mark.parametrize(
    ("graph", "model", "y"),
    [
        ("geometric", "both autocorrelated (0.9)", "y"),
        ("geometric", "two diffusions", "neighbors(y)"),
        ("block", "community effects", "y"),
    ],
)
def test_the_default_holds_where_shuffling_fails(graph, model, y):
    found = rejections(
        graph, marginal.NULLS[model], {"default": {}, "binned": {"null": "binned"}}, TRIALS, y=y
    )
    assert found["default"] <= most_rejections(TRIALS) < found["binned"]


def test_rare_events_do_not_reject():
    found = rejections("barabasi-albert", marginal.rare, {"default": {}}, 100)
    assert found["default"] <= most_rejections(100)


def test_power_is_that_of_shuffling():
    found = rejections(
        "barabasi-albert", marginal.spillover, {"default": {}, "binned": {"null": "binned"}}, 50
    )
    assert found["default"] >= found["binned"] - 3 > 15


def test_a_strong_dependence_is_found_among_a_few_large_communities():
    def model(w, rng):
        x = marginal.communities(w, rng)["x"]
        return {"x": x, "y": 2 * (w.mean @ x) + rng.normal(size=w.n)}

    assert rejections("block", model, {"default": {}}, 5) == {"default": 5}


def test_a_column_against_its_own_neighbours_holds_its_level():
    found = rejections("geometric", marginal.independent, {"default": {}}, 100, y="x")
    assert found["default"] <= most_rejections(100)


def with_columns(w, columns):
    return w.graph.with_attributes({"id": np.arange(w.n)} | columns)


def test_auto_chooses_by_size_and_by_what_can_be_shuffled():
    w = world("barabasi-albert", 1200)
    graph = with_columns(w, marginal.independent(w, np.random.default_rng(0)))

    def null(x="neighbors(x)", y="y", **options):
        return ns.independence_test(graph, x, y, **options).null

    assert (null(where="id < 1000"), null(where="id < 999")) == ("network", "permutation")
    assert null(y="x", where="id < 500") == "network"
    assert null("neighbors(x, nested=true)", "degree()", where="id < 500") == "network"
    with pytest.raises(ns.InputError, match="null='network'"):
        null("neighbors(x, nested=true)", "degree()", null="binned")


def test_the_inner_products_are_computed_once(tmp_path, monkeypatch):
    def test():
        return ns.independence_test(ns.open_graph(tmp_path), "neighbors(age)", "spend")

    ns.read_graph("data/edges.parquet", "data/nodes.parquet", store=tmp_path)
    first = test()
    with monkeypatch.context() as patch:
        patch.setattr(basis.Operators, "_probe", None)
        assert test() == first
    for file in tmp_path.glob("*/cache/*.json"):
        file.write_text(file.read_text().replace("1", "2"))
    assert test() == first


def test_warnings_come_when_they_should_and_only_then():
    w, rng = world("barabasi-albert", 1200), np.random.default_rng(0)
    columns = marginal.independent(w, rng) | {"smooth": w.autocorrelated(0.9, rng)}
    columns |= {name: np.log(w.degree) + 0.3 * rng.normal(size=w.n) for name in "ab"}
    graph = with_columns(w, columns)

    def warnings(graph, x, y, **options):
        return " ".join(ns.independence_test(graph, x, y, **options).warnings)

    assert (
        warnings(graph, "neighbors(x)", "y")
        == warnings(graph, "neighbors(x)", "y", null="binned")
        == ""
    )
    assert "resemble each other in smooth" in warnings(
        graph, "neighbors(x)", "smooth", null="binned"
    )
    assert "resemble" in warnings(graph, "neighbors(x)", "neighbors(smooth)", null="permutation")
    assert "'degree()'" in warnings(graph, "a", "b")
    assert "too few" in warnings(graph, "neighbors(x)", "y", where="id < 100", null="network")
    nodes = {"id": range(600), "x": columns["x"][:600], "y": columns["y"][:600]}
    dense = ns.read_graph(nx.gnp_random_graph(600, 0.3, seed=0), nodes)
    assert "too dense" in warnings(dense, "neighbors(x)", "y", null="network")


@pytest.mark.parametrize("stars", [2, 4, 6])
def test_a_few_stars_give_a_warning_and_no_rejection(stars):
    leaves = np.arange(stars, 1200)
    graph = ns.read_graph({"source": leaves, "target": leaves % stars})
    for x, y in np.random.default_rng(0).normal(size=(4, 2, 1200)):
        result = ns.independence_test(
            graph.with_attributes({"id": range(1200), "x": x, "y": y}),
            "neighbors(x)",
            "neighbors(y)",
        )
        assert result.pvalue > 0.01 and "handful" in " ".join(result.warnings)
