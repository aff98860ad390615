"""The network null: its tail, its level and power, and its warnings."""

import re

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

import nird_scale as ns
from nird_scale.inference import policy
from nird_scale.inference.variance import inner_products
from nird_scale.stats.covariance import Covariance
from nird_scale.stats.tail import chi2_mixture_tail
from pipelines.calibration import marginal, whitening
from pipelines.calibration.trials import Trial
from pipelines.worlds import world

from .. import references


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


@pytest.mark.slow
def test_the_reference_jobs_reach_every_case(monkeypatch):
    reached, choose = set(), policy.network_tests
    monkeypatch.setattr(policy, "network_tests", lambda f: reached.add(choose(f)) or choose(f))
    for name in (name for name, job in references.TESTS.items() if job[0] != "large"):
        references.run(name)
    assert [{*each} for each in zip(*reached)] == [set(policy.Tail), set(policy.Whiten)]


def test_pooling_the_smaller_pairs_keeps_the_null(monkeypatch):
    """A few leading pairs have a heavy tail, which one pooled term could not follow."""
    w, rng = world("block", 1000), np.random.default_rng(0)
    shares = 0.5 ** np.arange(20) + 0.02
    x, y = rng.choice(list("abcdefghijklmnopqrst"), (2, w.n), p=shares / shares.sum())
    graph = w.graph.with_attributes({"id": np.arange(w.n), "x": x, "y": y})
    mixtures, mixture = [], Covariance.mixture
    monkeypatch.setattr(
        Covariance, "mixture", lambda *a: mixtures.append(mixture(*a)) or mixture(*a)
    )

    def tail(head, far):
        if head:
            monkeypatch.setattr("nird_scale.stats.covariance.HEAD", head)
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


def trials(graph, model, count, given=(), nodes=1200, power=True):
    """What each of some trials of the default found, by name."""
    trial = Trial(graph, nodes, model, "neighbors(x)", "y", given, {"p": {}}, power)
    runs = [trial(np.random.default_rng(seed)) for seed in range(count)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


@pytest.mark.parametrize("model", [whitening.groups, whitening.white_x])
@pytest.mark.slow
def test_whitening_finds_what_the_plain_statistic_cannot(model, monkeypatch):
    whitened = trials("block", model, 15)["p power"]
    monkeypatch.setattr(policy, "INFLATED", np.inf)
    plain = trials("block", model, 15)["p power"]
    assert np.sum(whitened <= 0.05) >= 12 and np.sum(whitened < plain) >= 12  # a sign test at 0.02


def test_an_uneven_own_effect_is_no_spillover():
    """On a graph this large, a filter that paired a node's own x with its y would always reject."""
    found = trials("barabasi-albert", marginal.uneven_own_effect, 3, nodes=100_000, power=False)
    assert found["p"].min() > 0.001 and not found["p warns of groups"].any()


@pytest.mark.slow
def test_groups_that_the_graph_barely_shows_give_a_warning_with_a_remedy_that_works():
    found = trials("barabasi-albert", marginal.communities, 20, power=False)
    rejected = found["p"] <= 0.05
    assert rejected.sum() >= 4 and found["p warns of groups"][rejected].all()
    given = trials("barabasi-albert", marginal.communities, 20, ["group"])
    assert not given["p power warns of groups"].any() and given["p power"].max() < 0.05


@pytest.mark.parametrize("model", [whitening.smooth, whitening.white_x, marginal.independent])
def test_the_statistic_has_its_pvalues_place_in_the_null_distribution(model):
    w = world("geometric", 1200)
    graph = with_columns(w, model(w, np.random.default_rng(0)))
    result, shuffled = (
        ns.independence_test(graph, "neighbors(x)", "y", null=null) for null in ("auto", "binned")
    )
    assert result.statistic == shuffled.statistic
    beyond = np.mean(result.null_distribution >= result.statistic)
    assert beyond == pytest.approx(result.pvalue, abs=0.05)


@pytest.mark.slow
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


@pytest.mark.parametrize("network", [nx.karate_club_graph(), nx.connected_caveman_graph(5, 8)])
def test_communities_that_were_found_from_the_edges_follow_the_edges(network):
    parts = nx.community.greedy_modularity_communities(network := nx.Graph(network.edges))
    nx.set_node_attributes(network, {v: f"c{k}" for k, part in enumerate(parts) for v in part}, "c")
    result = ns.independence_test(ns.read_graph(network), "neighbors(c)", "c")
    assert result.pvalue < 0.001 and not any(each.grave for each in result.warnings)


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


def test_auto_does_not_shuffle_a_small_graph_where_that_is_clearly_wrong():
    w, rng = world("geometric", 300), np.random.default_rng(0)
    graph = with_columns(w, whitening.smooth(w, rng) | {"white": rng.normal(size=w.n)})
    assert ns.independence_test(graph, "neighbors(x)", "y").null == "network"
    assert ns.independence_test(graph, "neighbors(x)", "white").null == "permutation"


def test_a_doubtful_shuffle_gives_way_to_the_network_null_and_a_strong_effect_keeps_it():
    w, rng, given_way = world("geometric", 150), np.random.default_rng(0), 0
    for _ in range(20):
        x, y = w.autocorrelated(0.95, rng), w.autocorrelated(0.4, rng)
        graph = with_columns(w, {"x": x, "y": y})
        default, shuffled, network = (
            ns.independence_test(graph, "neighbors(x)", "y", null=null)
            for null in ("auto", "permutation", "network")
        )
        assert shuffled.null == "permutation"
        if default.null == "permutation":
            assert default.pvalue == shuffled.pvalue
        elif "autocorrelated_shuffle" not in [each.code for each in shuffled.warnings]:
            assert default.pvalue == pytest.approx(network.pvalue) and shuffled.pvalue <= 0.1
            assert default.pvalue > shuffled.pvalue and default.permutations == 0
            given_way += 1
    assert given_way
    w = world("barabasi-albert", 300)
    x, noise = rng.normal(size=(2, w.n))
    graph = with_columns(w, {"x": x, "y": 2 * (w.mean @ x) + noise})
    strong = ns.independence_test(graph, "neighbors(x)", "y")
    assert (strong.null, strong.pvalue) == ("permutation", 0.001)


@pytest.mark.parametrize("given", [[], ["degree()"], ["degree(direction=both)"]])
def test_the_advice_on_degree_works_on_a_directed_graph(given):
    n, rng = 5000, np.random.default_rng(0)
    source, target = (rng.permutation(n)[(n * rng.random(8 * n) ** 2).astype(int)] for _ in "st")
    popularity = np.log1p(np.bincount(target, minlength=n))
    x, y = popularity + rng.normal(size=(2, n))
    graph = ns.read_graph(
        {"source": source, "target": target}, {"id": range(n), "x": x, "y": y}, directed=True
    )
    confounded = ns.independence_test(graph, "x", "y", given)
    (warning,) = (each for each in confounded.warnings if "Degree" in each)
    advised = re.findall(r"'(degree\(.*?\))'", warning)
    assert confounded.pvalue < 1e-6 and "degree(direction=in)" in advised
    mended = ns.independence_test(graph, "x", "y", given + advised)
    assert mended.pvalue > 0.001 and not mended.warnings


def test_the_inner_products_are_computed_once(tmp_path, monkeypatch):
    def test():
        return ns.independence_test(ns.open_graph(tmp_path), "neighbors(age)", "spend")

    ns.read_graph("data/edges.parquet", "data/nodes.parquet", store=tmp_path)
    first = test()
    with monkeypatch.context() as patch:
        patch.setattr(inner_products, "_probe", None)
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
