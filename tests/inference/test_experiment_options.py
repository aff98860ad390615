"""Arms, ratios, lift and weights in `spillover`, and the nodes that must not be left out."""

import json

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.experiments.assignment import split_pvalue
from pipelines.worlds import world

W = world("erdos-renyi", 4000)


def attached(**columns):
    return W.graph.with_attributes({"id": np.arange(W.n)} | columns)


def is_near(estimate, truth):
    """And sharp enough for that to mean something."""
    return abs(estimate.value - truth) < 3.3 * estimate.stderr < abs(truth) / 2


def codes(result):
    return [each.code for each in result.warnings]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_text_arms_say_which_was_taken_and_can_be_named(rng):
    z = rng.integers(2, size=W.n)
    graph = attached(arm=np.where(z, "apple", "pear"), y=z + W.mean @ z + rng.normal(size=W.n))
    assumed = ns.spillover(graph, "arm", "y")
    assert assumed.arms == ("apple", "pear") and codes(assumed) == ["assumed_arms"]
    assert "control='pear' and treated='apple'" in assumed.warnings[0]
    for naming in ({"control": "pear"}, {"treated": "apple"}):
        named = ns.spillover(graph, "arm", "y", **naming)
        assert named.arms == ("pear", "apple") and not named.warnings and is_near(named.total, 2)
        assert named.total.value == pytest.approx(-assumed.total.value, rel=1e-4)
    assert named.counts == {"pear": W.n - z.sum(), "apple": z.sum()}
    assert f"apple ({z.sum():,} nodes) against pear" in " ".join(str(named).split())


def test_a_third_arm_does_not_leak_in(rng):
    arm = rng.integers(3, size=W.n)
    y = arm + W.mean @ np.array([0, 1, -3])[arm] + 0.3 * rng.normal(size=W.n)
    graph = attached(arm=arm / 10, y=y)
    result = ns.spillover(graph, "arm", "y", control=0, treated=0.1)
    assert is_near(result.total, 2) and result.dropped["other_arm"] == (arm == 2).sum()
    assert is_near(ns.spillover(graph, "arm", "y", control="0.1", treated="0.2").total, -3)
    for naming, message in [
        ({}, "Name the two arms"),
        ({"control": 0, "treated": 3}, "not a value of 'arm'"),
        ({"control": 0, "treated": "0.0"}, "Name two arms"),
    ]:
        with pytest.raises(ns.InputError, match=message):
            ns.spillover(graph, "arm", "y", **naming)


def test_a_ratio_and_the_split_agree_with_tea_tasting(rng):
    tt = pytest.importorskip("tea_tasting")
    z, visits = 1 * (rng.random(W.n) < 0.33), rng.poisson(rng.gamma(2, 2, W.n))
    table = {"z": z, "visits": visits, "clicks": rng.binomial(visits, 0.2 + 0.05 * z)}
    experiment = tt.Experiment(
        ratio=tt.RatioOfMeans("clicks", "visits"),
        split=tt.SampleRatio(0.3 / 0.7, method="binom"),
        variant="z",
    )
    theirs = experiment.analyze(pl.DataFrame(table))
    ours = ns.spillover(attached(**table), "z", "clicks", per="visits", rate=0.3)
    ratio = theirs["ratio"]
    expected = ratio.effect_size, ratio.effect_size_ci_lower, ratio.effect_size_ci_upper
    assert (ours.naive.value, ours.naive.low, ours.naive.high) == pytest.approx(expected, rel=1e-3)
    # Two-sided binomial tests differ in how they measure the other tail.
    pvalue = split_pvalue(*ours.counts.values(), 0.3)
    assert pvalue == pytest.approx(theirs["split"].pvalue, rel=0.15)
    assert ("uneven_split" in codes(ours)) == (theirs["split"].pvalue < 0.001)


def test_the_split_is_checked_against_the_planned_rate(rng):
    graph = attached(z=rng.random(W.n) < 0.45, y=rng.normal(size=W.n))
    assert codes(ns.spillover(graph, "z", "y", rate=0.5)) == ["uneven_split"]
    assert not ns.spillover(graph, "z", "y", rate=0.45).warnings
    with pytest.raises(ns.InputError, match="rate"):
        ns.spillover(graph, "z", "y", rate=50)


def test_lift_needs_a_clearly_positive_level(rng):
    z = rng.integers(2, size=W.n)
    y = z + W.mean @ z + rng.normal(size=W.n)
    graph = attached(z=z, y=y, high=y + 10, low=y - 10)
    assert is_near(ns.spillover(graph, "z", "high").lift, 0.2)
    assert ns.spillover(graph, "z", "y").lift is ns.spillover(graph, "z", "low").lift is None


def test_precision_weights_give_least_squares(rng):
    w = world("barabasi-albert", 1200)
    z = rng.integers(2, size=w.n)
    y = z + w.degree / 6 * (w.mean @ z) + rng.normal(size=w.n)
    graph = w.graph.with_attributes({"id": np.arange(w.n), "z": z, "y": y})
    equal, precise = (ns.spillover(graph, "z", "y", weighting=k) for k in ("equal", "precision"))
    size = np.log(w.degree) - np.log(w.degree).mean()
    columns = np.column_stack([z, w.mean @ z, np.ones(w.n), size, z * size])
    fit = np.linalg.lstsq(columns, y)[0]
    assert (precise.direct.value, precise.indirect.value) == pytest.approx(fit[:2], rel=1e-3)
    assert precise.indirect.stderr < equal.indirect.stderr


def test_nodes_without_neighbours_count_with_their_direct_effect(rng):
    edges = dict(zip(("source", "target"), rng.integers(2400, size=(2, 9000))))
    z = rng.integers(2, size=4000)
    graph = ns.read_graph(edges, {"id": range(4000), "z": z})
    share = graph.export("neighbors(z)").sort("id")["neighbors(z)"].to_numpy()
    y = 0.5 * z + np.nan_to_num(share) + 0.2 * rng.normal(size=4000)
    result = ns.spillover(graph.with_attributes({"id": range(4000), "y": y}), "z", "y")
    assert result.n == 4000 and is_near(result.total, 0.5 + np.isfinite(share).mean())


def test_nodes_that_lack_a_covariate_stay_in(rng):
    z, is_new = rng.integers(2, size=W.n), rng.random(W.n) < 0.4
    before = np.where(is_new, np.nan, rng.normal(size=W.n))
    y = (1 + 2 * is_new) * z + np.nan_to_num(before) + 0.3 * rng.normal(size=W.n)
    result = ns.spillover(attached(z=z, y=y, before=before), "z", "y", "before")
    assert result.n == W.n and is_near(result.direct, 1.8) and codes(result) == ["filled_given"]


@pytest.mark.parametrize("text", ["least(y, 1)", "GREATEST(-1, least(1, 2 * y))", "least(1, (y))"])
def test_capping_leaves_a_missing_outcome_missing(text, rng):
    y = np.where(rng.random(W.n) < 0.3, np.nan, rng.normal(size=W.n))
    capped = attached(y=y).with_columns({"w": text}).export("w").sort("id")["w"].to_numpy()
    assert np.array_equal(np.isnan(capped), np.isnan(y)) and np.nanmax(capped) == 1


def test_a_planned_partial_enrolment_is_not_missing_data(rng):
    z = np.where(rng.random(W.n) < 0.2, rng.integers(2, size=W.n), np.nan)
    result = ns.spillover(attached(z=z, y=rng.normal(size=W.n)), "z", "y")
    assert codes(result) == ["neighbors_outside"]


def test_cluster_numbers_may_start_again_in_each_stratum(rng):
    cluster = np.arange(W.n) // 20
    columns = {"whole": cluster, "again": cluster % 10, "stratum": cluster // 10}
    graph = attached(z=rng.integers(2, size=200)[cluster], y=rng.normal(size=W.n), **columns)
    whole, again = (
        ns.spillover(graph, "z", "y", clusters=name, strata="stratum") for name in list(columns)[:2]
    )
    assert again.direct.high - again.direct.low == pytest.approx(
        whole.direct.high - whole.direct.low, rel=0.05
    )
    # The weights come from random probes, which follow the clusters' numbers.
    assert abs(again.total.value - whole.total.value) < whole.total.stderr


def test_flags_and_keys_give_what_python_gives(cli, tmp_path):
    asked = {"control": 1, "treated": 0, "rate": 0.5, "per": "age", "weighting": "precision"}
    asked |= {"treatment": "treated", "outcome": "spend", "placebos": 3}
    files = {"edges": "data/edges.parquet", "nodes": "data/nodes.parquet"}
    expected = json.loads(json.dumps(ns.spillover(ns.read_graph(**files), **asked).to_dict()))
    assert expected["arms"] == ["1", "0"] and expected["placebo"]["trials"] == 3
    flags = (word for key, value in (files | asked).items() for word in (f"--{key}", value))
    assert json.loads(cli("spillover", *flags, "--json")[1]) == expected
    ns.run_checks({"graph": files, "spillover": [asked]}, tmp_path)
    (check,) = json.loads((tmp_path / "results.json").read_text())["tests"]
    assert all(check[key] == expected[key] for key in ("total", "counts", "placebo", "lift"))
    assert "3 placebos" in (tmp_path / "report.html").read_text("utf-8")


def test_experiments_in_one_checks_file_each_test_their_own_nodes(rng):
    arm = rng.integers(3, size=2000)
    nodes = {
        "id": range(2000),
        "arm": arm,
        "part": np.where(arm, arm, np.nan),
        "y": rng.normal(size=2000),
    }
    edges = dict(zip(("source", "target"), rng.integers(2000, size=(2, 6000))))
    asked = [{"treatment": "arm", "control": 0, "treated": k} for k in (1, 2)] + [
        {"treatment": "part"}
    ]
    asked = [each | {"outcome": "y", "name": str(k)} for k, each in enumerate(asked)]
    tables = {"edges": pl.DataFrame(edges), "nodes": pl.DataFrame(nodes)}
    found = ns.run_checks({"graph": tables, "spillover": asked}).table["n"].to_list()
    assert found == [(arm != left_out).sum() for left_out in (2, 1, 0)]
