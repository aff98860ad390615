"""`result.slope`: its value against least squares, its interval, and the sentence that states it."""

import numpy as np
import pytest

import nird_scale as ns
from pipelines.calibration import marginal
from pipelines.worlds import world

from .. import network_oracle

W = world("barabasi-albert", 1200)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, W.n))
    group, flag = rng.integers(3, size=W.n), rng.random(W.n) < 0.5
    return {
        "id": np.arange(W.n),
        "x": 1000 + 20 * x,
        "up": 5 + 3 * (W.mean @ x) + x + group + noise,
        "down": -2 * (W.mean @ flag) + noise,
        "noise": noise,
        "flag": flag,
        "arm": np.where(flag, "10", "9"),
        "won": W.mean @ x + noise > 0,
        "group": np.array(list("abc"))[group],
    }


@pytest.fixture(scope="module")
def graph(table):
    return W.graph.with_attributes(table, categorical="arm")


def least_squares(y, x, *others):
    return np.linalg.lstsq(np.column_stack([x, np.ones(W.n), *others]), y * 1.0)[0][0]


@pytest.mark.parametrize("null", ["network", "binned"])
def test_it_is_the_least_squares_slope_in_the_columns_own_units(graph, table, null):
    def slope(*test):
        return ns.independence_test(graph, *test, null=null).slope.value

    around, groups = W.mean @ table["x"], [table["group"] == level for level in "ab"]
    m, c = network_oracle.exclusion(W.mean.toarray(), np.ones(W.n, bool), table["group"])
    w = m @ (around - c * (m @ table["x"]))  # the instrument that is free of exclusion bias
    expected = {
        ("neighbors(x)", "up"): least_squares(table["up"], around),
        ("x", "up", "group"): least_squares(table["up"], table["x"], *groups),
        ("neighbors(x)", "up", "group"): (w @ table["up"]) / (w @ around),
        ("neighbors(x)", "won"): least_squares(table["won"], around),
        ("neighbors(flag)", "down"): least_squares(table["down"], W.mean @ table["flag"]),
        ("neighbors(arm)", "down"): least_squares(table["down"], W.mean @ table["flag"]),
        ("x", "up"): least_squares(table["up"], table["x"]),
        ("up", "neighbors(x)"): least_squares(around, table["up"]),
    }
    assert {test: slope(*test) for test in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("x", ["neighbors(group)", "neighbors(x, flag)", ["neighbors(x)", "flag"]])
def test_there_is_none_unless_each_side_is_one_number_or_two_levels(graph, x):
    result = ns.independence_test(graph, x, "up")
    assert result.slope is None and result.to_dict()["slope"] is None


def test_a_marginal_slope_keeps_what_runs_through_a_homophilous_own_x():
    w, rng = world("geometric", 1200), np.random.default_rng(0)
    x = w.stationary(0.9, rng)
    graph = w.graph.with_attributes({"id": range(w.n), "x": x, "y": x + w.stationary(0.9, rng)})
    slope = ns.independence_test(graph, "neighbors(x)", "y").slope
    assert abs(slope.value - np.polyfit(w.mean @ x, x, 1)[0]) < 3 * slope.stderr < 0.5


def test_a_two_level_label_that_is_autocorrelated_has_a_slope_given_its_own_value():
    w, rng = world("geometric", 1200), np.random.default_rng(0)
    smokes = w.stationary(0.9, rng) > 0
    y = smokes + 0.5 * (w.mean @ smokes) + w.stationary(0.9, rng)
    graph = w.graph.with_attributes({"id": range(w.n), "smokes": smokes, "y": y})
    slope = ns.independence_test(graph, "neighbors(smokes)", "y", "smokes").slope
    assert abs(slope.value - 0.5) < 3 * slope.stderr and slope.low > 0


def test_the_unit_of_the_weights_does_not_matter(table):
    source, target = W.adjacency.nonzero()

    def slope(weight):
        edges = {"source": source, "target": target, "w": np.full(len(source), weight)}
        graph = ns.read_graph(edges, table, weight="w")
        return vars(ns.independence_test(graph, "neighbors(x, hops=2)", "up").slope)

    assert slope(1e-25) == pytest.approx(slope(1), rel=1e-3)


@pytest.mark.parametrize("x", ["x", "neighbors(x)"])
def test_a_lone_extreme_value_gives_a_warning_and_no_false_precision(x):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(12):
        values, y = rng.normal(size=(2, W.n))
        values[rng.integers(W.n)] = 1e12
        graph = W.graph.with_attributes({"id": range(W.n), "x": values, "y": y})
        result = ns.independence_test(graph, x, "y")
        assert "decide the slope" in " ".join(result.warnings)
        covered += result.slope.low < 0 < result.slope.high
    assert covered >= 9


@pytest.mark.parametrize("wild", [1e7, -1e4])
def test_one_wild_outcome_is_gravely_warned_of(table, wild):
    y = np.where(table["id"] == 7, wild, table["up"])
    graph = W.graph.with_attributes(table | {"wild": y})
    usual, result = (ns.independence_test(graph, "neighbors(x)", each) for each in ("up", "wild"))
    assert [(each.code, each.grave) for each in result.warnings] == [("extreme_outcome", True)]
    assert result.pvalue < 1e-6 and not usual.warnings


def test_the_seed_hardly_changes_an_interval_or_a_pvalue():
    """Long tails make the kernel's features depend on the seed, so nothing else may follow them."""
    w, rng = world("heavy-tailed", 2000), np.random.default_rng(0)
    label = marginal.copied(w, rng, rng.integers(5, size=w.n), 4).astype(str)
    size = w.degree**2 * rng.lognormal(0, 1, w.n)
    graph = w.graph.with_attributes({"id": range(w.n), "size": size, "label": label})
    for question in [("neighbors(size)", "size"), ("neighbors(label)", "degree()", "label")]:
        results = [ns.independence_test(graph, *question, rng=seed) for seed in range(5)]
        assert np.ptp([each.pvalue for each in results]) < 0.05
        assert len({each.slope for each in results if each.slope}) <= 1


@pytest.mark.parametrize("x", ["x", "neighbors(x)"])
def test_a_long_tail_does_not_hide_that_x_is_autocorrelated(x):
    w, rng = world("geometric", 1200), np.random.default_rng(0)
    columns = {"x": np.exp(3 * w.stationary(0.9, rng)), "y": w.stationary(0.9, rng)}
    graph = w.graph.with_attributes({"id": range(w.n)} | columns)
    assert "network HAC" in ns.independence_test(graph, x, "y").estimator


def opening(result):
    return " ".join(str(result).split("\n  ")[0].split())


def test_the_printed_result_opens_with_verdict_direction_size_and_subgroup(graph):
    result = ns.independence_test(graph, "neighbors(flag)", "down", where="x > 990")
    assert opening(result).startswith("Among nodes where x > 990, down depends on neighbors(flag)")
    assert f"it falls by {-result.slope.value:.2f} (95% interval" in opening(result)
    assert "share of neighbours with flag = true goes from none to all" in opening(result)
    assert "it rises by" in opening(ns.independence_test(graph, "neighbors(x)", "up"))
    for x in ("neighbors(x)", "neighbors(group)"):
        nothing = opening(ns.independence_test(graph, x, "noise"))
        assert nothing.startswith("There is no evidence") and "could have been missed" in nothing


def test_a_screen_carries_the_slope_and_its_heat_map_the_sign(graph):
    table = ns.screen(graph, ["neighbors(x)", "neighbors(flag)"], ["up", "down", "group"])
    single = ns.independence_test(graph, "neighbors(flag)", "down").slope
    row = table.filter(x="neighbors(flag)", y="down")
    assert row.select("slope", "slope_stderr", "slope_low", "slope_high").row(0) == tuple(
        vars(single).values()
    )
    assert table.filter(y="group")["slope"].is_null().all()
    figure = ns.plot_screen(table)
    signed = figure.axes[0].images[0].get_array()
    assert signed[0, 0] > 0 > signed[1, 1]
    assert {"y rises with x", "y falls with x"} < {t.get_text() for t in figure.legends[0].texts}


def test_labels_against_labels_are_drawn_as_a_matrix_of_ratios(graph, table):
    (mixing,) = ns.independence_test(graph, "neighbors(group)", "flag")._curves
    shares = W.mean @ (table["group"][:, None] == list("abc"))
    expected = [shares[table["flag"] == flag].mean(axis=0) / shares.mean(axis=0) for flag in (0, 1)]
    assert (mixing.x_levels, mixing.y_levels) == (list("abc"), ["false", "true"])
    np.testing.assert_allclose(mixing.ratio, expected, rtol=1e-5)
