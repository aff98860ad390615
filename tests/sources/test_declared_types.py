"""Files whose declared types, padding or layout would mislead a plain reader."""

import datetime
import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pyorc
import pytest

import nird_scale as ns

PAIR = {"source": [1, 2], "target": [2, 3]}


def test_measurements_that_a_graph_file_calls_strings_are_numbers(tmp_path):
    graph = nx.path_graph(3)
    attributes = {
        "height": ["1.5", "2", ""],
        "version": ["1.1", "1.10", "2.0"],
        "zip": ["1", "2", "3"],
    }
    for name, values in attributes.items():
        nx.set_node_attributes(graph, dict(enumerate(values)), name)
    nx.write_graphml(graph, tmp_path / "g.graphml")
    found = ns.read_graph(tmp_path / "g.graphml").export(list(attributes)).to_dict(as_series=False)
    assert found == attributes | {"id": ["0", "1", "2"], "height": [1.5, 2, None]}


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ([str(k % 7 + 0.5) for k in range(60)], 'cast("v" AS double)'),
        (["?!", *(str(k % 7) for k in range(59))], 'try_cast("v" AS double)'),
        (["soon", *(f"2026-01-0{k % 7 + 1}" for k in range(59))], 'try_cast("v" AS timestamp)'),
    ],
)
def test_text_that_is_nearly_all_numbers_or_dates_is_warned_of(values, remedy):
    nodes = {"id": range(60), "v": values, "y": np.random.default_rng(0).normal(size=60)}
    edges = {"source": range(59), "target": range(1, 60)}
    graph = ns.read_graph(edges, nodes)
    assert remedy in " ".join(ns.independence_test(graph, "neighbors(v)", "y").warnings)
    assert ns.independence_test(graph.with_columns({"v": remedy}), "neighbors(v)", "y").slope
    assert not ns.read_graph(edges, nodes, categorical="v").info()["columns"]["v"]["doubt"]


def test_codes_and_two_labels_are_not_warned_of():
    nodes = {"id": [1, 2, 3], "zip": ["007", "012", "030"], "arm": ["0", "1", "1"]}
    assert not any(each["doubt"] for each in ns.read_graph(PAIR, nodes).info()["columns"].values())


def test_a_header_with_a_line_break(tmp_path):
    (file := tmp_path / "n.csv").write_text('id,"spend\n(EUR)"\n1,1.5\n2,2.5\n3,4\n')
    graph = ns.read_graph(PAIR, file).with_columns({"spend": '"spend (EUR)"'})
    assert graph.export("spend")["spend"].to_list() == [1.5, 2.5, 4]


def test_weights_with_thousands_marks_loops_and_underflow(tmp_path):
    rows = '1,1,inf\n1,2,"1,500.0"\n1,3,500.00\n2,3,1e-50\n'
    (file := tmp_path / "e.csv").write_text("source,target,w\n" + rows)
    graph = ns.read_graph(file, {"id": [1, 2, 3], "x": [0, 1, 0]}, weight="w")
    assert graph.info()["dropped"] == {"self_loops": 1, "tiny_weights": 1}
    assert graph.export("neighbors(x)")["neighbors(x)"][0] == 0.75
    file.write_text('source,target,w\n1,2,"1,500"\n')
    with pytest.raises(ns.InputError, match="the weight '1,500'"):
        ns.read_graph(file, weight="w")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "g.graphml",
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="undirected">{}'
            '<edge source="1" target="2" directed="true"/><edge source="1" target="3"/></graph></graphml>',
        ),
        (
            "g.gexf",
            '<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed"><nodes>{}</nodes><edges>'
            '<edge source="1" target="2"/><edge source="1" target="3" type="undirected"/></edges></graph></gexf>',
        ),
    ],
)
def test_an_edge_among_arcs_goes_both_ways(name, text, tmp_path):
    (tmp_path / name).write_text(text.format("".join(f'<node id="{k}"/>' for k in (1, 2, 3))))
    assert ns.read_graph(tmp_path / name).export("degree()")["degree()"].to_list() == [2, 0, 1]


def test_a_guessed_id_that_another_column_beats_is_refused():
    codes = np.array([code for code in range(1, 57) if code % 7])
    edges, nodes = (
        {"source": codes, "target": np.roll(codes, 1)},
        {"Obs": range(1, 49), "code": codes},
    )
    with pytest.raises(ns.InputError, match="Set id='code'"):
        ns.read_graph(edges, pd.DataFrame(nodes))
    assert ns.read_graph(edges, nodes, id="code").n_edges == 48


@pytest.fixture
def orc(tmp_path):
    schema = "struct<source:int,target:int,kind:char(8),note:string,until:timestamp>"
    with open(file := tmp_path / "e.orc", "wb") as handle, pyorc.Writer(handle, schema) as writer:
        for k, (kind, year) in enumerate([("block", 2020), ("friend", 9999), ("friend", 2020)]):
            writer.write(
                (k, k + 1, kind, "a ", datetime.datetime(year, 12, 31, tzinfo=datetime.UTC))
            )
    return file


@pytest.mark.parametrize(
    ("condition", "count"),
    [("kind <> 'block'", 2), ("note = 'a '", 3), ("until > '2030-01-01'", 1)],
)
def test_orc_loses_its_padding_and_keeps_far_dates(orc, condition, count):
    assert ns.read_graph(orc, edge_where=condition).n_edges == count


def test_orc_without_time_zone_files_names_the_remedy(orc):
    words = (
        "prepare",
        "--edges",
        orc,
        "--edge-where",
        "until > '2030-01-01'",
        "--out",
        orc.parent / "s",
    )
    environment = os.environ | {"TZDIR": str(orc.parent / "nowhere")}
    done = subprocess.run(
        [sys.executable, "-m", "nird_scale", *words], env=environment, capture_output=True
    )
    assert done.returncode == 2 and b"pip install tzdata" in done.stderr
