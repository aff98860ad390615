"""`with_columns` and `export`."""

import datetime
import json

import numpy as np
import polars as pl
import pytest

import nird_scale as ns

from .. import oracle
from ..relations import N, shop, tables, without_returns

DATA = "data/edges.parquet", "data/nodes.parquet"


@pytest.fixture(scope="module")
def graph():
    nodes = {"id": list("abcd"), "n": [1, 2, None, -4], "day": [datetime.date(2024, 1, 31)] * 4}
    return ns.read_graph({"source": list("abc"), "target": list("bcd")}, nodes)


def test_expressions_give_typed_columns_and_leave_the_old_graph_alone(graph):
    expressions = {
        "n": "n * 2",
        "root": "sqrt(n)",
        "big": "n > 2",
        "size": "CASE WHEN big THEN 'L' ELSE 'S' END",
        "month": "extract(month from day)",
    }
    derived = graph.with_columns(expressions)
    assert derived.export(list(expressions)).rows() == [
        ("a", 2, pytest.approx(2**0.5), False, "S", 1),
        ("b", 4, 2.0, True, "L", 1),
        ("c", None, None, None, "S", 1),
        ("d", -8, None, False, "S", 1),
    ]
    root, size = (derived.info()["columns"][name] for name in ("root", "size"))
    assert root["missing"] == 2 and "not a number for 1 nodes" in root["doubt"]
    assert size["kind"] == "label" and graph.export("n")["n"].to_list() == [1, 2, None, -4]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": "m + 1"}, "no column 'm'"),
        ({"a": "n - avg(n)"}, r"cannot use avg\(\)"),
        ({"a": "n +"}, "Cannot read"),
        ({"id": "n"}, "holds the node ids"),
        ("a = n", "needs a dict"),
    ],
)
def test_faulty_expressions_are_refused(graph, columns, message):
    with pytest.raises(ns.InputError, match=message):
        graph.with_columns(columns)


def test_derive_in_the_command_and_in_a_checks_file(cli, tmp_path):
    graph = ns.read_graph(*DATA).with_columns({"both": "treated * age"})
    expected = ns.independence_test(graph, "neighbors(both)", "spend").pvalue
    words = "--edges", DATA[0], "--nodes", DATA[1], "-x", "neighbors(both)", "-y", "spend"
    out = cli("test", *words, "--derive", "both=treated * age", "--json")[1]
    ns.read_graph(*DATA, store=tmp_path / "store")
    (tmp_path / "checks.toml").write_text(
        "[graph]\nstore = 'store'\n[graph.derive]\nboth = 'treated * age'\n"
        "[[test]]\nx = 'neighbors(both)'\ny = 'spend'\n"
    )
    checked = ns.run_checks(tmp_path / "checks.toml").table["pvalue"][0]
    assert json.loads(out)["pvalue"] == checked == expected


def test_export_equals_dense_means():
    edges, nodes = tables(0)
    has = np.arange(N) % 5 > 0
    nodes["z"] = np.where(has, 1e9 + nodes["z"], np.nan)
    with oracle.cut(2, 4):
        graph = ns.read_graph(edges, nodes, weight="w", directed=True)
    a = oracle.adjacency(N, edges["source"], edges["target"], edges["w"], directed=True)
    table = graph.export(["neighbors(z)", "neighbors(x, hops=2)", "degree(direction=in)", "y"])

    def mean(walks, values):
        total = walks.sum(axis=1)
        return walks @ values / np.where(total > 0, total, np.nan)

    np.testing.assert_allclose(
        table["neighbors(z)"] - 1e9, mean(a * has, np.nan_to_num(nodes["z"] - 1e9)), atol=1e-5
    )
    shares = mean(without_returns(a @ a), nodes["x"] == "q")
    np.testing.assert_allclose(table["neighbors(x, hops=2)=q"], shares, atol=1e-6)
    assert table["degree(direction=in)"].to_list() == (a > 0).sum(axis=0).tolist()
    assert table["y"].to_list() == list(nodes["y"]) and table["neighbors(z)"].has_nulls()


def test_either_kind_of_node_can_be_derived_and_exported():
    edges, users, items, bought = shop(0)
    graph = ns.read_graph(edges, users, target_nodes=items).with_columns({"u": "brand = 'u'"})
    table = graph.export(["u", "neighbors(z)"])
    assert table.columns[0] == "item" and table["u"].to_list() == list(items["brand"] == "u")
    np.testing.assert_allclose(table["neighbors(z)"], users["z"] @ bought / bought.sum(axis=0))
    assert graph.export("neighbors(u)")["user"].to_list() == list(range(N))


def test_export_to_a_folder_replaces_only_its_own_files(large, tmp_path):
    graph, variables = ns.read_graph(*large), ["neighbors(age)", "degree()"]
    assert graph.export(variables, tmp_path) is None and len(list(tmp_path.iterdir())) == 3
    assert pl.read_parquet(tmp_path).sort("id").equals(graph.export(variables))
    ns.read_graph(*DATA).export("age", tmp_path)
    assert pl.read_parquet(tmp_path).shape == (2000, 2)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ns.InputError, match="not made by export"):
        graph.export(variables, tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
