"""Files that a library reads wrongly, slowly or not at all, each with its right value."""

import datetime
import gzip
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyorc
import pytest
from pyarrow import orc

import nird_scale as ns
from nird_scale.sources import workbook
from nird_scale.sources.discover import read_files

from ..clean import EDGES, NODES, SAME, answer, written

PAIR = {"source": [0], "target": [1]}
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="node" attr.name="v" attr.type="{}"/><graph edgedefault="undirected">{}</graph></graphml>"""


def values(graph):
    return graph.export("v").sort("id")["v"].to_list()


def test_numbers_in_gml_as_igraph_writes_them(tmp_path):
    numbers = ["1e-05", "-3E+20", "2.5e3", "NaN", "7"]
    nodes = "".join(f'node [ id {i} v {v} note "1e5 nan x" ]\n' for i, v in enumerate(numbers))
    graph = ns.read_graph(
        written(tmp_path, "g.gml", f"graph [ {nodes} edge [ source 0 target 1 ] ]")
    )
    assert values(graph) == [1e-5, -3e20, 2500, None, 7]
    assert graph.export("note")["note"][0] == "1e5 nan x"


def test_graphs_inside_graphml_nodes(tmp_path):
    inner = '<node id="c"/><node id="d"/><edge source="c" target="d"/>'
    body = f'<node id="a"><graph><node id="b"><graph>{inner}</graph></node></graph></node><edge source="a" target="d"/>'
    graph = ns.read_graph(written(tmp_path, "g.graphml", GRAPHML.format("int", body)))
    assert (graph.n_nodes, graph.n_edges) == (4, 2)


@pytest.mark.parametrize(("kind", "blank"), [("double", ""), ("int", " ")])
def test_an_empty_number_in_graphml_is_missing(tmp_path, kind, blank):
    nodes = "".join(
        f'<node id="{i}"><data key="k">{v}</data></node>' for i, v in enumerate([3, blank, 5])
    )
    text = GRAPHML.format(kind, nodes + '<edge source="0" target="1"/>')
    assert values(ns.read_graph(written(tmp_path, "g.graphml", text))) == [3, None, 5]


def book(path, cells, change=lambda sheet: None):
    made = openpyxl.Workbook()
    for row in [("id", "v"), *enumerate(cells)]:
        made.active.append(row)
    change(made.active)
    made.save(path)
    return path


@pytest.mark.parametrize(("cached", "is_pending"), [(0, True), (4, True), (0, False)])
def test_formulas_with_a_placeholder_for_their_value(tmp_path, cached, is_pending):
    with (
        zipfile.ZipFile(book(tmp_path / "a.xlsx", [1, "=2*2"])) as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            data = re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % cached, old.read(name))
            new.writestr(name, data if is_pending else data.replace(b'fullCalcOnLoad="1"', b""))
    if is_pending and not cached:
        with pytest.raises(ns.InputError, match="B3 .* never computed"):
            ns.read_graph(PAIR, tmp_path / "b.xlsx")
    else:
        assert values(ns.read_graph(PAIR, tmp_path / "b.xlsx")) == [1, cached]


def test_times_in_a_workbook_are_seconds(tmp_path):
    path = book(tmp_path / "a.xlsx", [datetime.time(0, 30), datetime.time(13, 0, 5)])
    assert values(ns.read_graph(PAIR, path)) == [1800, 46805]


def test_only_cells_with_values_count_towards_a_workbooks_limit(tmp_path, monkeypatch):
    def style(sheet):
        for row in (1, 2, 3):
            sheet.cell(row, 16384).number_format = "0.0"

    monkeypatch.setattr(workbook, "MAX_CELLS", 100)
    assert values(ns.read_graph(PAIR, book(tmp_path / "a.xlsx", [1, 2], style))) == [1, 2]
    large = book(tmp_path / "b.xlsx", range(60))
    monkeypatch.setattr(openpyxl, "load_workbook", None)  # the refusal comes before any parsing
    with pytest.raises(ns.InputError, match="more cells"):
        ns.read_graph(PAIR, large)


@pytest.mark.parametrize("form", ["parquet", "orc"])
def test_dates_beyond_the_range_of_nanoseconds(tmp_path, form):
    dates = [datetime.datetime(2020, 1, 2)] * 9000 + [datetime.datetime(9999, 12, 31)]
    path = tmp_path / f"nodes.{form}"
    if form == "parquet":
        table = pa.table({"id": range(len(dates)), "v": dates})
        pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    else:
        with path.open("wb") as file, pyorc.Writer(file, "struct<id:int,v:timestamp>") as writer:
            writer.writerows((i, each.replace(tzinfo=datetime.UTC)) for i, each in enumerate(dates))
    (piece,) = read_files([path]).pieces
    assert pa.concat_tables(piece.batches(["v", "id"], 1 << 20))["v"].to_pylist() == dates
    assert ns.read_graph(PAIR, path).n_nodes == len(dates)


def test_two_columns_that_match_the_edges_are_both_named_and_neither_is_advised():
    nodes = NODES.select("x", CODE=pl.col("id").reverse(), POLYID="id", count=pl.col("id") // 2)
    with pytest.raises(ns.InputError, match="'CODE'.*'POLYID'") as caught:
        ns.read_graph(EDGES, nodes.with_columns(x=pl.format("s{}", "x")))
    assert "--id" not in str(caught.value) and "count" not in str(caught.value)


@pytest.mark.parametrize("first", [0, 1])
def test_edges_that_number_the_rows(first):
    nodes = NODES.select(name=pl.format("s{}", "id"), cases=pl.col("id") % 50)
    with pytest.raises(ns.InputError, match=f"row numbers from {first}") as caught:
        ns.read_graph(EDGES + first, nodes)
    assert "cases" not in str(caught.value)


def test_several_target_columns(tmp_path, cli):
    ranked = EDGES.select(id="target", to="source", rank=pl.int_range(pl.len()).over("target"))
    wide = NODES.join(ranked.pivot("rank", index="id"), on="id", how="left")
    friends = [f"friend{name}" for name in wide.columns[3:]]
    wide.columns = [*NODES.columns, *friends]
    wide.write_csv(path := tmp_path / "survey.csv")
    for table in (path, wide.to_pandas()):
        assert answer(table, table, source="id", target=friends) == SAME
    cut = ns.read_graph(path, path, source="id", target=friends, edge_where="friend0 < 5")
    kept = EDGES.filter(pl.col("target").is_in(wide.filter(pl.col("friend0") < 5)["id"].to_list()))
    assert cut.n_edges == len(kept) and not cut.info()["warnings"]
    flags = "--target=x", "--target", ",".join(friends)
    code, _, said = cli("prepare", "--edges", path, "--source=id", *flags, "--out", tmp_path / "s")
    assert code == 0 and "only the last --target counts" in said
    assert ns.open_graph(tmp_path / "s").n_edges == len(EDGES)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dbf", b"\x03\x7e\x01\x01\x02\0\0\0" + bytes(60), "DBF.*geopandas"),
        ("a.rds", gzip.compress(b"X\n\0\0\0\x03" + bytes(40), mtime=0), "R data.*write_parquet"),
        ("a.json", json.dumps({"type": "FeatureCollection", "features": []}), "GeoJSON.*geopandas"),
    ],
)
def test_other_programs_files_are_named_with_a_way_in(tmp_path, name, content, words):
    with pytest.raises(ns.InputError, match=words):
        ns.read_graph(EDGES, written(tmp_path, name, content))


@pytest.mark.parametrize("version", [114, 118])
def test_stata_files_are_named_and_their_way_in_works(tmp_path, version):
    NODES.to_pandas().to_stata(path := tmp_path / "a.dta", version=version, write_index=False)
    with pytest.raises(ns.InputError, match="Stata.*read_stata"):
        ns.read_graph(EDGES, path)
    assert answer(nodes=pd.read_stata(path)) == SAME


def test_any_flipped_bit_or_swap_in_the_edges_is_noticed(tmp_path):
    ns.read_graph(EDGES, NODES, store=tmp_path)
    (file,) = tmp_path.glob("*/edges/0")
    words = np.fromfile(file, "<u4")
    harmed = [words ^ (np.arange(len(words)) == place).astype("<u4") for place in range(2, 40, 5)]
    for each in [*harmed, words[[0, 1, 4, 5, 2, 3, *range(6, len(words))]]]:
        each.tofile(file)
        with pytest.raises(ns.InputError, match="damaged"):
            ns.independence_test(ns.open_graph(tmp_path), "neighbors(x)", "y")


def test_an_orc_stripe_that_does_not_fit_is_refused(tmp_path):
    ends = np.random.default_rng(0).integers(2**62, size=(2, 1_500_000))
    orc.write_table(pa.table(list(ends), ["source", "target"]), tmp_path / "edges.orc")
    with pytest.raises(ns.InputError, match="large stripes.*Set memory to 3..MB"):
        ns.read_graph(tmp_path / "edges.orc", memory="260MB")
    with pytest.raises(ns.InputError, match="large stripes"):
        ns.read_graph(PAIR, memory="260MB").with_attributes(tmp_path / "edges.orc", id="source")


def test_json_lines_with_a_key_for_each_line_are_refused(tmp_path):
    file = tmp_path / "nodes.jsonl"
    file.write_text("".join(f'{{"id": {k}, "key {k}": 1}}\n' for k in range(200_000)))
    with pytest.raises(ns.InputError, match="nodes.jsonl.* (keys|columns)"):
        ns.read_graph(PAIR, file)
