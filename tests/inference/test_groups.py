"""Labels in `given`: absorbing many levels, exclusion bias, and what cannot be identified."""

import numpy as np
import pandas as pd
import pytest

import nird_scale as ns
from nird_scale.inference.given import absorbing, columns
from pipelines.calibration import designs, scoring
from pipelines.worlds import world

N = 6000
W = world("erdos-renyi", N)


@pytest.fixture(scope="module")
def table():
    """Two crossed labels, whose effects are in both x and y."""
    rng = np.random.default_rng(0)
    room = rng.integers(900, size=N)
    shop = (room // 2 + rng.integers(60, size=N)) % 500
    shared = rng.normal(size=900)[room] + rng.normal(size=500)[shop]
    x, z, noise = rng.normal(size=(3, N))
    labels = {"room": room, "shop": shop, "school": room // 2}
    numbers = {
        "x": x + shared,
        "z": z,
        "y": 0.4 * x + 2 * shared + noise,
        "null": shared + z + noise,
    }
    return {"id": np.arange(N)} | numbers | {k: v.astype(str) for k, v in labels.items()}


@pytest.fixture(scope="module")
def graph(table):
    return W.graph.with_attributes(table)


@pytest.mark.parametrize("given", [["room"], ["room", "shop"]])
def test_the_slope_agrees_with_pyfixest(graph, table, given):
    import pyfixest

    fit = pyfixest.feols(f"y ~ x | {' + '.join(given)}", pd.DataFrame(table), vcov="hetero")
    slope = ns.independence_test(graph, "x", "y", given).slope
    assert slope.value == pytest.approx(fit.coef()["x"], rel=1e-3)
    assert slope.stderr == pytest.approx(fit.se()["x"], rel=0.03)


def test_absorbing_a_label_gives_the_slope_of_regressing_on_it(graph, monkeypatch):
    absorbed = ns.independence_test(graph, "neighbors(x)", "y", "shop").slope
    monkeypatch.setattr(columns, "_MOST_LEVELS", 1000)
    regressed = ns.independence_test(graph, "neighbors(x)", "y", "shop").slope
    assert vars(absorbed) == pytest.approx(vars(regressed), rel=1e-3)


def test_a_label_whose_groups_are_unions_of_anothers_changes_nothing(graph):
    alone, both = (ns.independence_test(graph, "x", "y", z) for z in (["room"], ["school", "room"]))
    assert (alone.slope, alone.statistic) == (both.slope, both.statistic)


def test_columns_can_be_absorbed_a_few_at_a_time(graph, monkeypatch):
    whole = ns.independence_test(graph, "neighbors(x)", "y", ["z", "room"])
    monkeypatch.setattr(absorbing, "_TABLE_VALUES", 3 * 900)
    apart = ns.independence_test(graph, "neighbors(x)", "y", ["z", "room"])
    assert (apart.pvalue, apart.slope.value) == pytest.approx(
        (whole.pvalue, whole.slope.value), rel=1e-3
    )


@pytest.mark.slow
def test_absorbed_labels_give_one_answer_on_a_cluster(graph, client):
    test = graph, "neighbors(x)", "y", ["z", "room", "shop"]
    assert ns.independence_test(*test, client=client) == ns.independence_test(*test)


@pytest.mark.parametrize("null", ["permutation", "binned"])
def test_shuffling_nulls_take_absorbed_labels(graph, null):
    result = ns.independence_test(graph, "x", "y", ["room", "shop"], null=null, permutations=99)
    assert result.pvalue == 0.01


def test_nodes_without_an_absorbed_label_are_counted(graph, table):
    gaps = graph.with_columns({"some": "CASE WHEN id >= 100 THEN room END"})
    assert ns.independence_test(gaps, "x", "y", "some").dropped == {"missing": 100}


def test_labels_that_never_settle_are_refused(graph, monkeypatch):
    monkeypatch.setattr(absorbing, "_MOST_STEPS", 2)
    with pytest.raises(ns.InputError, match="had not settled"):
        ns.independence_test(graph, "x", "y", ["room", "shop"])


def test_an_experiment_is_adjusted_for_an_absorbed_label(graph):
    trial = graph.with_columns({"treated": "z > 0"})
    wide, narrow = (ns.spillover(trial, "treated", "y", given).direct for given in (None, "room"))
    assert narrow.stderr < 0.9 * wide.stderr and abs(narrow.value) < 3 * narrow.stderr


def rooms(sizes, rng):
    """Everyone in a room is linked to everyone else in it."""
    room = np.repeat(np.arange(len(sizes)), sizes)
    source, target = np.nonzero(np.triu(room[:, None] == room, 1))
    x, y = rng.normal(size=(2, len(room)))
    nodes = {"id": range(len(room)), "x": x, "y": x + y, "room": room.astype(str)}
    return ns.read_graph({"source": source, "target": target}, nodes)


@pytest.mark.parametrize("given", [["room"], ["x", "room"]])
@pytest.mark.parametrize(
    "sizes", [[5] * 200, [3, 4, 9] * 60, [3] * 500], ids=["equal", "uneven", "many"]
)
def test_complete_rooms_are_refused_as_not_identified(sizes, given):
    graph = rooms(sizes, np.random.default_rng(0))
    with pytest.raises(ns.InputError, match="not identified"):
        ns.independence_test(graph, "neighbors(x)", "y", given)
    assert ns.independence_test(graph, "neighbors(x)", "y", "x").n == sum(sizes)


@pytest.mark.parametrize("x", ["neighbors(x)", "neighbors(x, nested=true)", "neighbors(x, hops=2)"])
@pytest.mark.parametrize("given", [["room"], ["room", "age"]])
def test_an_own_effect_within_classes_is_no_peer_effect(x, given):
    rng = np.random.default_rng(0)
    draw = designs.peers("uneven", 0, rng)
    strong = {"y": 3 * draw.columns["x"] + draw.columns["y"], "age": rng.random(draw.graph.n_nodes)}
    result = ns.independence_test(
        scoring.attached(draw.graph, draw.columns | strong), x, "y", given
    )
    assert result.pvalue > 0.001 and abs(result.slope.value) < 3.3 * result.slope.stderr


def test_an_own_effect_is_no_peer_effect_after_whitening():
    w, rng = world("geometric", 2000), np.random.default_rng(0)
    region = w.nearest(rng.choice(w.n, 40, replace=False)).astype(str)
    for x in rng.normal(size=(3, w.n)):
        drawn = {"x": x, "y": 2 * x + w.stationary(0.9, rng), "region": region}
        result = ns.independence_test(
            scoring.attached(w.graph, drawn), "neighbors(x)", "y", "region"
        )
        assert result.pvalue > 0.001
