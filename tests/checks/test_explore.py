"""Screens of all columns, and how a graph and a screen are displayed."""

import json
import pickle

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.stats.regression import Regressors
from pipelines.worlds import world

from ..pages import Tags
from ..references import counting_passes

FILES = "--edges", "data/edges.parquet", "--nodes", "data/nodes.parquet"
COLUMNS = ["treated", "age", "region", "spend"]


@pytest.fixture(scope="module")
def graph():
    return ns.read_graph("data/edges.parquet", "data/nodes.parquet")


@pytest.fixture(scope="module")
def table(graph):
    return ns.screen(graph)


def test_a_screen_without_variables_takes_every_column_but_the_id(graph, table):
    assert table.equals(ns.screen(graph, [f"neighbors({name})" for name in COLUMNS], COLUMNS))
    assert (
        ns.screen(graph, y="spend")["x"].to_list()
        == table["x"].unique(maintain_order=True).to_list()
    )
    assert set(ns.screen(graph, "degree()", given="age")["y"]) == set(COLUMNS) - {"age"}


@pytest.mark.parametrize("named", [{}, {"x": "neighbors(age)", "y": "spend"}])
@pytest.mark.parametrize("typo", [{"given": "treatd"}, {"where": "treatd = 1"}, {"y": "treatd"}])
def test_a_mistyped_name_raises(graph, named, typo):
    with pytest.raises(ns.InputError, match="Did you mean 'treated'"):
        ns.screen(graph, **named | typo)


def test_odd_names_constants_and_two_kinds_of_node(graph):
    odd = graph.with_columns({"a, <b>": "age", "one": "age * 0"})
    table = ns.screen(odd, y="spend")
    assert table["pvalue"][4] == table["pvalue"][1] and "constant" in table["error"][5]
    assert "1 could not be tested" in str(table)
    for shown in (table, odd):
        assert "a, <b>" in Tags(shown._repr_html_()).text
    files = [f"tests/fixtures/format-1/{name}.csv" for name in ("edges", "users", "items")]
    pairs = ns.screen(ns.read_graph(*files[:2], target_nodes=files[2])).select("x", "y").rows()
    assert {("neighbors(price)", "age"), ("neighbors(age)", "price")} <= set(pairs)
    assert not any("id" in x + y for x, y in pairs) and ("neighbors(age)", "city") not in pairs


def test_a_screen_is_a_frame_that_displays_as_a_short_table(table):
    lines = repr(table).splitlines()
    assert "of 16 pairs" in lines[0] and " yes " in lines[3] and " no " in lines[-1]
    assert Tags(table._repr_html_()).text.count("neighbors(") == 16
    assert isinstance(table, pl.DataFrame) and pickle.loads(pickle.dumps(table)).equals(table)
    assert str(table.select("x")).startswith("shape") and "<table" in table[:, :3]._repr_html_()


def test_a_graph_displays_its_columns(graph):
    page = Tags(graph._repr_html_())
    assert "table" in page.tags and all(words in page.text for words in ("2,000 nodes", *COLUMNS))
    assert type(graph.info()) is dict


def test_the_command_and_a_checks_file_explore_too(cli, table, tmp_path):
    code, out, _ = cli("screen", *FILES, "--json", "--report", tmp_path / "page.html")
    assert code == 0 and json.loads(out) == table.to_dicts()
    assert "of 16 pairs" in (tmp_path / "page.html").read_text("utf-8")
    assert "1 of 1 pair" in cli("screen", *FILES, "-x", "neighbors(treated)", "-y", "spend")[1]
    assert cli("screen", *FILES, "--where", "age > 999")[0] == 2
    report = ns.run_checks({"graph": {"edges": FILES[1], "nodes": FILES[3]}, "screen": [{}]})
    assert report.table["adjusted_pvalue"].equals(table["adjusted_pvalue"])
    constant = {"edges": FILES[1], "nodes": FILES[3], "derive": {"one": "age * 0"}}
    report = ns.run_checks({"graph": constant, "screen": [{"y": "spend"}]})
    assert report.passed and "is constant" in str(report)


def test_given_own_keeps_only_what_the_neighbours_add():
    w, rng = world("block", 3000), np.random.default_rng(0)
    alike, passed = w.stationary(0.9, rng), rng.normal(size=w.n)
    columns = {
        "alike": alike,
        "pass on": passed,
        "y": alike + w.mean @ passed + rng.normal(size=w.n),
    }
    graph = w.graph.with_attributes({"id": np.arange(w.n), "other": rng.normal(size=w.n)} | columns)
    assert ns.screen(graph, "neighbors(alike)", "y")["dependent"].all()
    found = ns.screen(graph, y=["y", "other"], given_own=True, alpha=0.01)
    assert found.filter("dependent", y="y")["given"].to_list() == [["pass on"]]
    assert "given a node's own x" in str(found)
    for row in found.to_dicts():
        assert row["pvalue"] == ns.independence_test(graph, row["x"], row["y"], row["given"]).pvalue


@pytest.fixture(scope="module")
def outcomes():
    w, rng = world("block", 3000), np.random.default_rng(0)
    columns = dict(zip("xabc", rng.normal(size=(4, w.n)))) | {"wide": rng.integers(40, size=w.n)}
    columns["wide"] = columns["wide"].astype(str)
    return w.graph.with_attributes({"id": np.arange(w.n)} | columns)


def test_the_pairs_of_one_x_share_the_passes_of_their_regression(outcomes):
    with counting_passes() as passes:
        ns.screen(outcomes, "neighbors(x)", ["a", "b", "c"], given_own=True)
    assert passes.count("regress on given") == 1


@pytest.mark.parametrize("ys", [["wide", "a", "b"], ["a", "b", "wide"]])
def test_a_fault_in_the_regression_of_one_pair_spoils_no_other(outcomes, monkeypatch, ys):
    sums = Regressors.sums

    def narrow_only(self, z, targets, *arguments, **options):
        if any(part.shape[1] > 30 for target in targets for part in target):
            raise ns.InputError("It is too wide.")
        return sums(self, z, targets, *arguments, **options)

    monkeypatch.setattr(Regressors, "sums", narrow_only)
    found = ns.screen(outcomes, "neighbors(x)", ys, given_own=True)
    alone = {y: ns.independence_test(outcomes, "neighbors(x)", y, "x").pvalue for y in "ab"}
    assert dict(found.select("y", "pvalue").rows()) == alone | {"wide": None}


def test_a_pair_that_the_correction_clears_has_no_note_that_explains_a_rejection():
    w, rng = world("geometric", 3000), np.random.default_rng(0)
    before, after = w.stationary(0.9, rng) + 0.5 * rng.normal(size=(2, w.n))
    graph = w.graph.with_attributes({"id": np.arange(w.n), "a": before, "y": after})
    alone = ns.independence_test(graph, "neighbors(a)", "y", "a")
    for correction, is_kept in (("none", True), ("holm", False)):
        options = {"given_own": True, "alpha": 1.5 * alone.pvalue, "correction": correction}
        found = ns.screen(graph, "neighbors(a)", ["y", "degree()"], **options).filter(y="y")
        assert found["dependent"][0] == ("noisy_baseline" in found["warning_codes"][0]) == is_kept
