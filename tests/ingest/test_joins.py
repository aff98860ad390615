"""Joins that go wrong without any row being faulty."""

import re

import numpy as np
import polars as pl
import pytest

import nird_scale as ns

from ..clean import EDGES, NODES, said, written


def shifted(by):
    return NODES.with_columns(pl.col("id") + by)


def test_a_sound_join_says_nothing():
    assert (
        said(ns.read_graph(EDGES, NODES)) == said(ns.read_graph(EDGES).with_attributes(NODES)) == ""
    )
    newcomer = pl.concat([EDGES, pl.DataFrame({"source": [5], "target": [60]})])
    assert said(ns.read_graph(newcomer, NODES)) == ""


@pytest.mark.parametrize("by", [-1, 1, 3])
def test_a_shift_is_named(by, tmp_path, client):
    text = written(tmp_path, "e.csv", EDGES.write_csv())
    for graph in (
        ns.read_graph(EDGES, shifted(by)),
        ns.read_graph(text, shifted(by), client=client),
        ns.read_graph(EDGES).with_attributes(shifted(by)),
        ns.read_graph({"source": range(60), "target": range(60)}, NODES, target_nodes=shifted(by)),
    ):
        assert f"shifted by {abs(by)}" in said(graph)


def test_a_gate_passes_loudly_on_a_shift():
    test = {"x": "neighbors(x)", "y": "y", "min_nodes": 10}
    report = ns.run_checks({"graph": {"edges": EDGES, "nodes": shifted(1)}, "test": [test]})
    assert "WARNING: The tables may be joined wrongly" in str(report)


def spelled(frame, columns, spell):
    return frame.with_columns(pl.Series(name, list(map(spell, frame[name]))) for name in columns)


@pytest.mark.parametrize(
    ("in_edges", "in_nodes", "shown"),
    [
        ("{:02d}".format, str, ["'0[0-9]'", "'[0-9]'", "leading zeros"]),
        (str, "{:02d}".format, ["'0[0-9]'", "'[0-9]'", "leading zeros"]),
        ("{:05d}".format, str, ["'000[0-9]+'", "leading zeros"]),
        (lambda i: f"U{i}" if i == 9 else f"u{i}", "u{}".format, ["'U9'", "'u9'"]),
    ],
    ids=range(4),
)
def test_another_spelling_is_shown(in_edges, in_nodes, shown):
    edges, nodes = spelled(EDGES, ["source", "target"], in_edges), spelled(NODES, ["id"], in_nodes)
    for join in (
        lambda: ns.read_graph(edges, nodes),
        lambda: ns.read_graph(edges).with_attributes(nodes),
    ):
        try:
            words = said(join())
        except ns.InputError as error:  # if most are lost
            words = str(error)
        assert all(re.search(pattern, words) for pattern in shown)


def test_ids_that_were_rounded_in_one_table_are_pointed_out():
    with pytest.raises(ns.InputError, match="One of them was rounded"):
        ns.read_graph(EDGES * 10**4 + 10**18 + 1, NODES.with_columns(pl.col("id") * 10**4 + 10**18))


def test_a_large_lost_share_is_said():
    kept = NODES.filter(pl.col("id") % 6 != 5)
    lost = EDGES.filter((pl.col("source") % 6 == 5) | (pl.col("target") % 6 == 5)).height
    assert f"{100 * lost / EDGES.height:.1f}% of the edges" in said(ns.read_graph(EDGES, kept))


@pytest.mark.parametrize("cell", ["1.23457E+18", "1,23457E+11", "1.2345678901234568e+18"])
def test_rounded_ids_are_refused(tmp_path, cell):
    with pytest.raises(ns.InputError, match="was rounded"):
        ns.read_graph(written(tmp_path, "e", f"source;target\n1;2\n{cell};2\n"))
    assert ns.read_graph(written(tmp_path, "e", "source,target\n1e+05,2\n100000,3\n")).n_nodes == 3


@pytest.mark.parametrize(("position", "name"), [("", "person"), ("id", "name")])
def test_a_position_is_not_taken_silently_when_a_name_matches_too(tmp_path, position, name):
    nodes = NODES.sample(fraction=1, shuffle=True, seed=0).rename({"id": name})
    text = nodes.with_row_index("position").write_csv().replace("position", position)
    file = written(tmp_path, "n", text)
    assert f"column '{name}'" in said(ns.read_graph(EDGES, file))
    assert said(ns.read_graph(EDGES, file, id=name)) == ""


def test_features_without_ids_are_told_how_to_get_them(tmp_path):
    nodes = written(
        tmp_path, "node-feat.csv", NODES.select("x", b=1).write_csv(include_header=False)
    )
    with pytest.raises(ns.InputError, match="with_row_index"):
        ns.read_graph(EDGES, nodes)


def test_a_much_larger_table_is_accepted_and_a_wrong_one_is_not():
    graph, everyone = ns.read_graph(EDGES), {"id": np.arange(5000), "x": np.ones(5000)}
    larger = graph.with_attributes(everyone)
    assert larger.info()["dropped"] == {"attached_unknown_ids": 4940} and said(larger) == ""
    with pytest.raises(ns.InputError, match="Only 6 of the 5,000 ids"):
        graph.with_attributes(everyone | {"id": 10 * np.arange(5000)})
