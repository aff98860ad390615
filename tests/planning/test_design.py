"""`design`: its forecast against experiments that it draws, its assignment, and its command."""

import json
import shlex

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import nird_scale as ns
from bench.clusters import purity
from nird_scale.files import Location
from nird_scale.planning import comparison, table
from pipelines.worlds import world

from ..levels import TRIALS, most_rejections

W = world("geometric", 1200)
RNG = np.random.default_rng(0)
COLUMNS = {
    "id": np.arange(W.n),
    "y": 10 + RNG.normal(size=W.n),
    "city": [f"<city {each}>" for each in W.nearest(np.arange(40)) % 40],
    "half": W.communities % 2,
    "same": np.ones(W.n),
    "rare": np.where(RNG.random(W.n) < 0.3, RNG.normal(size=W.n), np.nan),
    "some": np.where(RNG.random(W.n) < 0.9, np.arange(W.n) % 50, np.nan),
}


@pytest.fixture(scope="module")
def graph():
    return W.graph.with_attributes(COLUMNS)


@pytest.fixture(scope="module")
def plan(graph):
    return ns.design(graph, "y", clusters=[60, "city"], rate=0.4)


def test_the_table_and_the_recommendation(plan, graph):
    rows = plan.table.to_dicts()
    assert [(row["design"], row["clusters"]) for row in rows] == [
        ("by node", W.n),
        ("by city", 40),
        ("60 clusters", 60),
    ]
    made = graph.with_clusters(60).export("cluster")["cluster"].to_numpy()
    expected = [0, purity(W, np.array(COLUMNS["city"])), purity(W, made)]
    assert [row["purity"] for row in rows] == pytest.approx(expected, abs=1e-5)
    assert (
        plan.best == min(rows, key=lambda row: row["stderr"])
        and plan.best["stderr"] < rows[0]["stderr"] / 2
    )
    assert plan.best["detectable_lift"] == pytest.approx(plan.best["detectable"] / 10, rel=0.02)
    assert 2.6 < plan.best["detectable"] / plan.best["stderr"] < 3.6
    assert json.loads(json.dumps(plan.to_dict()))["table"] == rows and len(plan.plot().axes) == 2
    assert "recommended" in str(plan) and "recommended" in plan._repr_html_() and not plan.warnings


def test_clusters_lose_if_the_outcome_follows_them():
    rng, w = np.random.default_rng(0), world("barabasi-albert", 1200)
    team = rng.integers(40, size=w.n)
    graph = w.graph.with_attributes(
        {"id": range(w.n), "team": team, "y": rng.normal(size=40)[team]}
    )
    plan = ns.design(graph, "y", clusters="team")
    assert plan.best["design"] == "by node" and plan.best["stderr_lift"] is None
    assigned = plan.assign(rng=0)
    assert plan.options == {"rate": 0.5} and assigned.columns == ["id", "treated"]
    assert abs(assigned["treated"].mean() - 0.5) < 3.3 * 0.5 / w.n**0.5


def test_an_assignment_follows_its_design_and_its_seed(plan, graph):
    assigned = plan.assign()
    assert assigned.equals(plan.assign(rng=plan.assignment_seed)) and not assigned.equals(
        plan.assign()
    )
    clusters = assigned.drop("id").unique()
    assert (
        clusters["cluster"].is_unique().all()
        and abs(clusters["treated"].sum() - 0.4 * len(clusters)) < 1
    )
    for _, stratum in clusters.group_by("stratum"):
        assert abs(stratum["treated"].sum() - 0.4 * len(stratum)) < 1
    trial = ns.spillover(graph.with_attributes(assigned), "treated", "y", **plan.options)
    assert trial.n == W.n and 0.6 < trial.curve.total.stderr / plan.best["stderr"] < 1.8


def test_where_enrols_a_part_and_own_clusters_keep_their_names(graph):
    part = ns.design(graph, "y", clusters=[30], where="half = 1").assign(rng=0)
    assert (
        part["id"].to_list() == np.flatnonzero(COLUMNS["half"]).tolist()
        and part["cluster"].n_unique() == 30
    )
    assert ns.design(graph, "y", clusters=["city"]).assign()["cluster"].to_list() == COLUMNS["city"]


def test_a_file_appears_whole_and_is_never_replaced(plan, tmp_path, monkeypatch):
    out = tmp_path / "assigned.parquet"
    assert plan.assign(out) is None
    record = json.loads(pq.read_metadata(out).metadata[b"nird_scale"])
    assert (
        pl.read_parquet(out).sort("id").equals(plan.assign(rng=record["seed"]))
        and record["options"] == plan.options
    )
    before = out.read_bytes()
    with pytest.raises(ns.InputError, match="written as Parquet"):
        plan.assign(tmp_path / "assigned.CSV")
    with pytest.raises(ns.InputError, match="running experiment"):
        plan.assign(out)
    monkeypatch.setattr(table, "require_free", lambda out: None)  # as if it had just appeared
    with pytest.raises(ns.InputError, match="running experiment"):
        plan.assign(out)

    def failing():
        yield pq.read_table(out)
        raise MemoryError

    with pytest.raises(MemoryError):
        table.write(Location.of(tmp_path / "other"), failing(), {})
    assert out.read_bytes() == before and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": [100, 5000]}, "only 1,200 nodes"),
        ({"clusters": [10]}, "at least 16"),
        ({"clusters": [50], "rate": 0.1}, "at least 80"),
        ({"clusters": [100, "half"]}, "2 clusters of 'half'"),
        ({"clusters": ["some"]}, "no value of 'some'"),
        ({"clusters": [2.5]}, "whole numbers"),
        ({"clusters": ["cty"]}, "Did you mean 'city'"),
        ({"outcome": "same"}, "constant"),
        ({"outcome": "rare"}, "is missing for"),
        ({"outcome": "city"}, "must have two values"),
        ({"given": "y"}, "known before"),
        ({"where": "y > 100"}, "No node meets"),
        ({"rate": 50}, "rate must be"),
        ({"memory": "200MB"}, "needs at least"),
    ],
)
def test_refusals_come_before_any_clusters_are_sought(graph, options, message, monkeypatch):
    monkeypatch.setattr(comparison, "partitions", None)
    with pytest.raises(ns.InputError, match=message):
        ns.design(graph, **{"outcome": "y"} | options)


def test_the_command_prints_one_that_analyses_its_assignment(cli, tmp_path):
    out, page = tmp_path / "it's.parquet", tmp_path / "plan.html"
    files = (
        "--edges",
        "data/edges.parquet",
        "--nodes",
        "data/nodes.parquet",
        "--derive",
        "<old>=age > 40",
    )
    words = "design", *files, "--outcome", "<old>", "--clusters", 50, "--out", out
    found = json.loads(cli(*words, "--json", "--report", page, "--seed", 3)[1])
    assert found["assignment_seed"] == 3 and "<old>" not in page.read_text("utf-8")
    code, text, _ = cli(*shlex.split(found["command"])[1:], "--json")
    assert code == 0 and json.loads(text)["counts"]["1"] == pl.read_parquet(out)["treated"].sum()
    assert cli(*words)[0] == 2


@pytest.mark.slow
def test_the_promised_error_is_the_spread_on_a_later_outcome():
    rng, totals = np.random.default_rng(0), []
    lasting = W.autocorrelated(0.7, rng)
    before, after = (lasting + 0.3 * rng.normal(size=W.n) for _ in range(2))
    graph = W.graph.with_attributes({"id": range(W.n), "before": before, "after": after})
    plan = ns.design(graph, "before")
    for seed in range(2 * TRIALS):
        assigned = graph.with_attributes(plan.assign(rng=seed))
        totals.append(
            ns.spillover(assigned, "treated", "after", rng=seed, **plan.options).curve.total
        )
    assert np.std([each.value for each in totals]) == pytest.approx(plan.best["stderr"], rel=0.2)
    assert sum(not each.low <= 0 <= each.high for each in totals) <= most_rejections(len(totals))


@pytest.mark.slow
def test_the_same_plan_on_workers_and_at_a_url(s3, client):
    def answers(graph, **execution):
        plan = ns.design(graph, "spend", "age", clusters=[50], **execution)
        return plan, (plan.table.rows(), plan.assign(rng=1).rows())

    _, expected = answers(graph := ns.read_graph("data/edges.parquet", "data/nodes.parquet"))
    assert answers(graph, client=client)[1] == expected
    options = {"store": "s3://bucket/store", "storage_options": s3.options}
    plan, found = answers(
        ns.read_graph("s3://bucket/edges", "s3://bucket/nodes.parquet", **options)
    )
    assert found == expected and plan.assign("s3://bucket/assigned.parquet") is None
    with pytest.raises(ns.InputError, match="running experiment"):
        plan.assign("s3://bucket/assigned.parquet")
