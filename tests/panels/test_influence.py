"""`influence` against dense least squares, and in worlds whose truth is known."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pyfixest
import pytest
from scipy import sparse

import nird_scale as ns
from pipelines.influence import real, worlds
from pipelines.influence.__main__ import trial
from pipelines.worlds import World, row_means, world

from ..levels import TRIALS, most_rejections

W = world("erdos-renyi", 3000)
T = worlds.PERIODS


def with_series(w, **series):
    times, ids = np.indices(next(iter(series.values())).shape).reshape(2, -1)
    table = {"id": ids, "t": times} | {name: each.ravel() for name, each in series.items()}
    return w.graph.with_series(table, time="t")


def with_event(w, when, **more):
    return w.graph.with_attributes({"id": np.arange(w.n), "y": when} | more)


def codes(result):
    return [each.code for each in result.warnings]


@pytest.mark.parametrize("lag", [1, 2])
def test_an_event_has_the_slope_and_the_error_of_a_clustered_regression(lag):
    """A weighted, directed graph with few distinct degrees, so that the regression is exact."""
    rng, n = np.random.default_rng(0), 3000
    source = np.repeat(np.arange(n), degree := rng.integers(2, 6, n))
    target = (source + 1 + np.cumsum(rng.integers(1, 400, len(source))) % (n - 1)) % n
    A = sparse.csr_array((weight := rng.uniform(1, 3, len(source)), (source, target)), (n, n))
    degree, when = np.diff(A.indptr), worlds.events(World(A), rng, 0, 0.1).y
    edges = {"source": source, "target": target, "w": weight}
    graph = ns.read_graph(edges, {"id": range(n), "y": when}, weight="w", directed=True)
    found, P = ns.influence(graph, "y", lag=lag), row_means(A)
    rows = pl.concat(
        pl.DataFrame(
            {"id": range(n), "cell": 10 * t + degree, "y": 1.0 * (when == t), "t": t}
            | {"x": P @ (when == t - lag)}
        ).filter(~(when < t))
        for t in range(lag, T)
    )
    peer = pyfixest.feols("y ~ x | cell", rows.to_pandas(), vcov={"CRV1": "id"})
    assert found.slope.value == pytest.approx(peer.coef()["x"], rel=1e-4)
    assert found.slope.stderr == pytest.approx(peer.se()["x"], rel=0.06)
    assert found.usual == pytest.approx(rows["y"].mean()) and found.n == rows["id"].n_unique()
    assert found.periods["nodes"].to_list() == rows["t"].unique_counts().to_list()
    last = pyfixest.feols("y ~ x | cell", rows.filter(t=T - 1).to_pandas())
    assert found.periods["slope"][-1] == pytest.approx(last.coef()["x"], rel=1e-4)


@pytest.mark.parametrize(
    ("key", "verdict"),
    [
        (("influence", "event", "of the last period"), "consistent"),
        (("influence", "number", "of the last period"), "consistent"),
        (("influence", "number", "U-shaped"), "consistent"),
        (("shared", "event", "traits"), "grave"),
        (("shared", "number", "traits"), "grave"),
    ],
)
def test_influence_is_told_from_shared_traits(key, verdict):
    found = [trial("block", key, np.random.default_rng(seed)) for seed in range(3)]
    assert sum(each[verdict] for each in found) >= 2


def test_gaps_do_not_attenuate_the_slope():
    rng = np.random.default_rng(0)
    x = worlds.noise(W, rng)
    y = np.roll((W.mean @ x.T).T, 1, axis=0) + 0.1 * worlds.noise(W, rng)
    x[rng.random(x.shape) < 0.3] = np.nan
    found = ns.influence(with_series(W, x=x, y=y), "y", "x")
    assert found.slope.value == pytest.approx(1, abs=0.03) and "missing_neighbors" in codes(found)


def test_given_takes_series_labels_and_fixed_columns():
    w, rng = world("block", 3000), np.random.default_rng(0)
    town = np.arange(w.n) % 15
    weather = worlds.persistent(rng.normal(size=(T, 15)), 0.8)[:, town]
    graph = with_series(
        w,
        y=np.sign(weather) + worlds.noise(w, rng),
        weather=weather,
        sky=np.where(weather > 0, np.where(weather > 1, "hot", "warm"), "cold"),
    )
    graph = graph.with_attributes({"id": np.arange(w.n), "town": town.astype(str)})
    assert ns.influence(graph, "y").verdict == "shared_causes"
    for given in ("sky", "town", ["weather", "neighbors(town)"]):
        found = ns.influence(graph, "y", given=given)
        assert abs(found.slope.value) < 3 * found.slope.stderr
        assert abs(found.same_period.value) < 3 * found.same_period.stderr


def test_small_groups_in_given_do_not_bias_the_placebo():
    """Within a class of six, a pupil's residual is clearly unlike those of the classmates."""
    rng, n = np.random.default_rng(0), 3000
    source = np.repeat(np.arange(n), 2)
    w = World.of(np.column_stack([source, source // 6 * 6 + rng.integers(6, size=2 * n)]), n)
    rooms = {"id": np.arange(n), "room": (np.arange(n) // 6).astype(str)}
    graph = with_series(w, y=worlds.noise(w, rng)[:6]).with_attributes(rooms)
    placebo = ns.influence(graph, "y", given="room").same_period
    assert abs(placebo.value) < 3 * placebo.stderr < 0.1


def test_shocks_of_one_period_are_noted_but_are_no_dependence():
    rng = np.random.default_rng(0)
    y = np.array([W.stationary(0.7, rng) for _ in range(T)])
    found = ns.influence(with_series(W, y=y), "y")
    assert found.pvalue > 0.001 and found.same_period.low > 0.5
    assert {"same_period_only", "shared_causes"} & {*codes(found)}


def test_an_x_that_never_changes_has_no_placebo():
    rng = np.random.default_rng(0)
    x = np.tile(rng.normal(size=W.n), (4, 1))
    found = ns.influence(with_series(W, x=x, y=W.mean @ x[0] + worlds.noise(W, rng)[:4]), "y", "x")
    assert (found.same_period, found.verdict) == (None, "shared_causes")
    assert json.dumps(found.to_dict(), allow_nan=False) and found.plot() and "none" in str(found)


def days(first, last, rng):
    span = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    return pl.Series(rng.choice(span, W.n)).scatter(np.flatnonzero(rng.random(W.n) < 0.3), None)


@pytest.mark.parametrize(
    ("first", "last", "options", "tested", "named"),
    [
        ("2025-01-01", "2025-06-30", {}, (2, 6), []),
        ("2025-01-01", "2025-06-14", {}, (2, 5), ["2025-06"]),
        ("2025-01-20", "2025-06-29", {}, (3, 5), ["2025-01", "2025-06"]),
        ("2025-01-01", "2025-06-29", {"end": "2025-06"}, (2, 6), []),
        (
            "2025-01-01",
            "2025-06-30",
            {"start": dt.date(2025, 2, 1), "end": "2025-05-15"},
            (3, 4),
            ["2025-05"],
        ),
    ],
)
def test_a_period_that_is_covered_in_part_is_named_and_left_out(
    first, last, options, tested, named
):
    graph = with_event(W, days(first, last, np.random.default_rng(0)))
    found = ns.influence(graph, "y", period="1mo", **options)
    assert found.periods["period"].dt.month().to_list() == list(range(tested[0], tested[1] + 1))
    notes = "".join(each for each in found.warnings if each.code == "partial_period")
    assert [month for month in ("2025-01", "2025-05", "2025-06") if month in notes] == named


def test_dates_that_stand_for_their_month_cover_it():
    when = days("2025-01-01", "2025-06-30", np.random.default_rng(0)).dt.month_start()
    found = ns.influence(with_event(W, when), "y", period="1mo")
    assert found.periods.height == 5 and "partial_period" not in codes(found)


def test_a_missing_period_is_named():
    y = worlds.noise(W, np.random.default_rng(0))[:7]
    y[3] = np.nan
    found = ns.influence(with_series(W, y=y), "y")
    assert found.periods["period"].to_list() == [1, 2, 5, 6] and "'3', '4'" in found.warnings[-1]


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ("y", {}, "holds dates. Set period"),
        ("y", {"period": "1y"}, "too few periods"),
        ("y", {"period": "1d"}, "and the limit is 500"),
        ("y", {"period": "1mo", "start": "March"}, "start must be a date"),
        ("y", {"period": "1mo", "start": "2030"}, "no time from start to end"),
        ("y", {"period": "1mo", "lag": 0}, "lag must be"),
        ("y", {"period": "1mo", "given": "y"}, "cannot be in given"),
        ("y", {"period": "1mo", "x": "v"}, "holds numbers"),
        ("neighbors(y)", {}, "must be the name of a series"),
        ("name", {}, "must hold dates or whole numbers"),
        ("v", {}, "set lag to 4"),
        ("v", {"period": 2}, "has periods of 1"),
    ],
)
def test_bad_questions_are_refused(y, options, message):
    when = days("2024-06-01", "2025-12-31", np.random.default_rng(0))
    graph = with_event(W, when, name=["a", "b"] * (W.n // 2))
    graph = graph.with_series({"id": [1, 1], "t": [2000, 2004], "v": [1, 2]}, time="t")
    with pytest.raises(ns.InputError, match=message):
        ns.influence(graph, y, **options)


@pytest.mark.slow
def test_the_same_bits_on_workers_and_under_a_small_budget(large, client):
    graph, rng = ns.read_graph(large[0]), np.random.default_rng(0)
    ids = np.tile(graph.export("degree()")["id"], 3)
    table = {"id": ids, "t": np.arange(3).repeat(graph.n_nodes), "y": rng.normal(size=len(ids))}
    graph = graph.with_series(table, time="t")
    found = ns.influence(graph, "y")
    assert (
        found == ns.influence(graph, "y", memory="400MB") == ns.influence(graph, "y", client=client)
    )


@pytest.mark.parametrize(
    ("world_flags", "expect", "code"),
    [
        (["--influence", 0.15], "dependent", 0),
        (["--alike"], "dependent", 1),
        ([], "independent", 0),
    ],
)
def test_the_gate(cli, tmp_path, world_flags, expect, code):
    cli("simulate", "--out", tmp_path, "--nodes", 8000, "--months", 12, *world_flags)
    (tmp_path / "checks.toml").write_text(f"""
        history = "history"
        fail_on = "grave"
        alpha = 0.001
        [graph]
        edges = "edges.parquet"
        nodes = "nodes.parquet"
        series = "months.parquet"
        time = "month"
        period = "1mo"
        [[influence]]
        y = "visits"
        end = 2025-11-30
        margin = 0.05
        max_change = 0.2
        expect = "{expect}"
    """)
    assert cli("run", tmp_path / "checks.toml", "--out", tmp_path / "out")[0] == code
    (row,) = pl.read_parquet(tmp_path / "out/results.parquet").to_dicts()
    assert (row["kind"], row["y"]) == ("influence", "visits")
    assert (row["same_period_low"] > 0.05) == bool(code)
    assert "placebo" in (tmp_path / "out/report.html").read_text("utf-8")


def test_real_panels_are_near_least_squares(real_data):
    for name, found, line in real.cases():
        is_near = abs(found.slope.value - line) < max(found.slope.stderr, 0.25 * abs(line))
        assert is_near or np.isnan(line), name


@pytest.mark.slow
def test_lasting_levels_keep_the_level_and_the_placebo_its_coverage():
    key, count = ("nothing", "number", "lasting own levels"), TRIALS
    found = pl.DataFrame([trial("geometric", key, np.random.default_rng(k)) for k in range(count)])
    faults = (
        found["rejects"].sum(),
        count - found["covers"].sum(),
        count - found["placebo covers"].sum(),
    )
    assert max(faults) <= most_rejections(count)
