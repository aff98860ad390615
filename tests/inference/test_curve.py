"""An experiment's curve, against responses whose effects are known."""

import json
import pickle

import networkx as nx
import numpy as np
import polars as pl
import pytest
from scipy import sparse, stats

import nird_scale as ns
from pipelines.experiments import curves
from pipelines.experiments.linear import assign
from pipelines.experiments.trial import analysed, coin
from pipelines.worlds import row_means, world

from ..levels import POOL, assert_rate

W = world("barabasi-albert", 4000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def is_near(estimate, truth, within=0.25):
    """And sharp enough for that to mean something."""
    return abs(estimate.value - truth) < 3.3 * estimate.stderr < within


def codes(result):
    return [each.code for each in result.warnings]


def any_friend(z):
    return 1.0 * (W.adjacency @ z > 0)


@pytest.mark.parametrize("design", curves.DESIGNS)
@pytest.mark.parametrize("response", ["wears off", "for the treated only", "two steps"])
def test_the_curve_finds_the_launch_under_each_design(design, response, rng):
    columns, options = assign(W, design, rng)
    y = curves.OWN * columns["z"] + curves.RESPONSES[response](W, columns["z"], columns["z"])
    y, hops = y + 0.1 * rng.normal(size=W.n), curves.HOPS.get(response, 1)
    result, true = analysed(W, columns | {"y": y}, hops=hops, **options), curves.truths(W, response)
    assert is_near(result.curve.total, true["total"]) and is_near(
        result.curve.direct, true["direct"], 0.5
    )
    assert ("bent_response" in codes(result)) == (response == "wears off")
    if response == "two steps":
        assert is_near(result.total, true["total"]) and is_near(result.direct, true["direct"])
        assert "distant_spillover" not in codes(result)


def test_a_partial_launch_and_the_lift(rng):
    z = coin(W, 0.5, rng)
    curve = analysed(W, {"z": z, "y": 4 + z + any_friend(z) + 0.1 * rng.normal(size=W.n)}).curve
    for share in (0.05, 0.3, 0.8):
        assert is_near(curve.at(share), share + np.mean(1 - (1 - share) ** W.degree), 0.15)
    assert curve.at(1) == curve.total and curve.at(0) == ns.Estimate(0, 0, 0, 0)
    assert is_near(curve.lift, 0.5, 0.05) and pickle.loads(pickle.dumps(curve)).at(0.3) == curve.at(
        0.3
    )
    assert curve.direct.value + curve.indirect.value == pytest.approx(curve.total.value)
    with pytest.raises(ns.InputError, match="from 0 to 1"):
        curve.at(30)


def test_with_strata_a_covariate_and_segments(rng):
    group, before, plan = rng.integers(3, size=W.n), rng.normal(size=W.n), coin(W, 0.5, rng)
    z = coin(W, 0.3 + 0.2 * group, rng)
    y = group * (1 + z) + np.abs(before) + (1 + plan) * any_friend(z) + 0.1 * rng.normal(size=W.n)
    columns = {"z": z, "y": y, "group": group, "before": before, "plan": plan}
    result = analysed(W, columns, given="before", strata="group", by="plan")
    for name, segment in result.segments.items():
        assert is_near(segment.curve.total, group[plan == int(name)].mean() + 1 + int(name), 0.5)
    assert is_near(result.curve.total, group.mean() + 1 + plan.mean(), 0.7)


def test_with_a_third_arm_and_as_a_ratio(rng):
    arm, visits = rng.choice(3, W.n, p=[0.4, 0.4, 0.2]), 1 + rng.poisson(3, W.n)
    y = 3 + (arm == 1) + any_friend(arm == 1) - 2 * (W.mean @ (arm == 2))
    y += 0.1 * rng.normal(size=W.n)
    curve = analysed(W, {"z": arm, "y": y}, control=0, treated=1).curve
    assert is_near(curve.total, 2) and is_near(curve.lift, 2 / 3, 0.1)
    z = coin(W, 0.5, rng)
    clicks, seen = visits * (1 + z + any_friend(z)), visits * (2 + any_friend(z))
    ratio = analysed(W, {"z": z, "y": clicks, "seen": seen}, per="seen").curve
    assert is_near(ratio.total, 1 - 1 / 2, 0.2)


def test_with_weights_and_directions_a_weak_tie_counts_as_a_friend(rng):
    source, target = np.unique(rng.integers(6000, size=(2, 18_000)), axis=1)
    weight, z = rng.lognormal(size=len(source)) * (source != target), rng.integers(2, size=6000)
    links = sparse.csr_array((weight, (target, source)), (6000, 6000))
    y = z + (links @ z > 0) + row_means(links) @ z + 0.1 * rng.normal(size=6000)
    edges, nodes = (
        {"source": source, "target": target, "w": weight},
        {"id": range(6000), "z": z, "y": y},
    )
    graph = ns.read_graph(edges, nodes, weight="w", directed=True)
    total = ns.spillover(graph, "z", "y", direction="in").curve.total
    assert is_near(total, 1 + 2 * np.mean(links.sum(axis=1) > 0), 0.1)


@pytest.mark.parametrize("ends", [(0, 0), (0, 1), (1, 1)])
def test_two_nodes_of_another_degree_do_not_matter_in_whichever_arm(ends, rng):
    n, arms = 1000, np.r_[ends[0], rng.permutation(98) % 2, ends[1]]
    nodes = {"id": np.arange(n), "group": np.arange(n) // 10, "z": arms.repeat(10)}
    nodes |= {"y": nodes["z"] + rng.normal(size=n), "band": nodes["group"] % 4}
    options = {"clusters": "group", "strata": "band"}
    path, ring = (
        ns.spillover(ns.read_graph(make(n), pl.DataFrame(nodes)), "z", "y", **options)
        for make in (nx.path_graph, nx.cycle_graph)
    )
    for ours, theirs in (path.total, ring.total), (path.curve.total, ring.curve.total):
        assert ours.stderr == pytest.approx(theirs.stderr, rel=0.15) and is_near(ours, 1, 0.3)


def test_a_dense_graph_warns_that_it_extrapolates_and_a_tiny_one_has_no_curve(rng):
    def result(network):
        count = len(network)
        nodes = {"id": range(count), "z": rng.integers(2, size=count), "y": rng.normal(size=count)}
        return ns.spillover(ns.read_graph(network, nodes), "z", "y")

    dense, tiny = result(nx.gnm_random_graph(1500, 60_000, 0)), result(nx.karate_club_graph())
    assert codes(dense) == ["far_extrapolation"] and dense.curve.total.stderr > dense.total.stderr
    assert tiny.curve is None and "no_curve" in codes(tiny) and tiny.to_dict()["curve"] is None
    assert tiny.plot() and "if the response is a straight line." in " ".join(str(tiny).split())


@pytest.mark.parametrize("design", ["node", "two stages"])
def test_a_row_that_has_no_part_in_the_experiment_changes_nothing(design, rng):
    w = world("barabasi-albert", 1200)
    columns, options = assign(w, design, rng)
    nodes = pl.DataFrame({"id": range(w.n), "y": rng.normal(size=w.n)} | columns)
    edges = dict(zip(("source", "target"), w.adjacency.nonzero()))
    more = pl.concat([nodes, pl.DataFrame({"id": range(w.n, w.n + 3)})], how="diagonal")
    before, after = (
        ns.spillover(ns.read_graph(edges, each), "z", "y", placebos=8, **options)
        for each in (nodes, more)
    )
    figures = [
        (r.pvalue, r.total.low, r.curve.total.low, r.placebo.covered) for r in (before, after)
    ]
    assert figures[1] == pytest.approx(figures[0], rel=1e-3)


def test_a_margin_and_the_files_take_the_curve_if_the_response_bends(tmp_path, cli):
    cli("simulate", "--out", tmp_path, "--edges", 40_000, "--spillover", 1, "--response", "any")
    files = {name: str(tmp_path / f"{name}.parquet") for name in ("edges", "nodes")}
    check = {"treatment": "treated", "outcome": "spend", "by": "region", "margin": 0.55}
    report = ns.run_checks({"graph": files, "spillover": [check]}, tmp_path / "out")
    (row,), (record,) = report.table.to_dicts(), json.loads(json.dumps(report.to_dict()))["tests"]
    assert row["indirect_high"] < 0.55 < row["curve_indirect_high"] and report.exit_code == 1
    assert row["curve_total"] == record["curve"]["total"]["value"] and row["curve_total_low"] < 2
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "curve (95% interval)" in page and "the curve&#x27;s total" in page


@pytest.mark.slow
def test_its_intervals_cover_and_a_straight_response_is_seldom_called_bent():
    found = {
        (design, response): [
            curves.trial("geometric", design, response, np.random.default_rng([k, len(design)]))
            for k in range(POOL // 6)
        ]
        for design in curves.DESIGNS
        for response in ("straight", "wears off")
    }
    for name in ("curve total covers", "curve direct covers"):
        assert_rate({cell: [not each[name] for each in some] for cell, some in found.items()})
    bent = {
        response: [each["bent"] for design in curves.DESIGNS for each in found[design, response]]
        for response in ("straight", "wears off")
    }
    assert sum(bent["straight"]) <= stats.binom.ppf(0.999, POOL // 2, 0.02) < sum(bent["wears off"])
