"""Files and frames as they really come give the answer of the clean input."""

import bz2
import gzip
import io
import lzma
import zipfile

import dask.dataframe as dd
import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import nird_scale as ns
from nird_scale.files import Location
from nird_scale.sources import decode

from ..clean import EDGES, NODES, SAME, answer, written

FRAMES = {
    "arrow": lambda frame: frame.to_arrow(),
    "pandas": lambda frame: frame.to_pandas(),
    "dict": lambda frame: frame.to_dict(as_series=False),
    "lazy": lambda frame: frame.lazy(),
    "dask": lambda frame: dd.from_pandas(frame.to_pandas(), npartitions=3),
    "stream": lambda frame: frame.to_arrow().to_reader(7),
    "duckdb": lambda frame: duckdb.from_arrow(frame.to_arrow()),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames(kind):
    assert answer(FRAMES[kind](EDGES), FRAMES[kind](NODES)) == SAME


def network():
    graph = nx.Graph(EDGES.rows())
    graph.add_nodes_from((row.pop("id"), row) for row in NODES.to_dicts())
    return graph


def test_networkx_and_graph_files(tmp_path):
    nx.write_graphml(network(), tmp_path / "a.graphml")
    nx.write_gml(network(), tmp_path / "a.gml.gz")
    for edges in (network(), tmp_path / "a.graphml", tmp_path / "a.gml.gz"):
        assert answer(edges, None) == SAME
    assert ns.read_graph(nx.DiGraph(network())).n_edges == 2 * EDGES.height


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, np.array])
def test_matrices(form):
    matrix = form(nx.to_numpy_array(network(), range(60)))
    assert answer(matrix) == answer(matrix, NODES.drop("id")) == SAME


def test_a_symmetric_matrix_is_read_once_and_any_other_whole():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.integers(3, size=(30, 30)), 1).astype(float)
    lopsided, nodes = upper + upper.T * rng.integers(1, 3, (30, 30)), {"x": rng.normal(size=30)}
    for matrix, repeats in ((upper + upper.T, None), (lopsided, np.count_nonzero(upper))):
        graph = ns.read_graph(sparse.coo_array(matrix), nodes, weight="weight")
        sums = graph.export("neighbors(x)", stats="sum")["neighbors(x).sum"]
        np.testing.assert_allclose(sums, (matrix + matrix.T) @ nodes["x"], atol=1e-5)
        assert graph.info()["dropped"].get("repeated_edges") == repeats
        assert not graph.info()["warnings"]
    lopsided[np.unravel_index(upper.argmax(), upper.shape)] = 0
    assert "ignored_direction" in ns.read_graph(lopsided).info()["warning_codes"]


def test_a_matrix_as_text(tmp_path):
    np.savetxt(tmp_path / "a.dat", nx.to_numpy_array(network(), range(60)), " %d", "")
    assert answer(tmp_path / "a.dat", NODES.drop("id")) == SAME
    nx.to_pandas_adjacency(nx.relabel_nodes(network(), "n{}".format), dtype=int).to_csv(
        tmp_path / "b.csv"
    )
    with pytest.raises(ns.InputError, match="looks like an adjacency matrix"):
        answer(tmp_path / "b.csv")


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream"])
def test_arrow_files(tmp_path, write):
    getattr(EDGES, write)(tmp_path / "edges")
    assert answer(tmp_path / "edges") == SAME


def test_a_spark_folder_with_parts_that_differ(tmp_path):
    table = NODES.to_arrow()
    parts = [
        pa.table({"id": pa.nulls(0), "x": pa.nulls(0), "y": pa.nulls(0)}),
        pa.table({"id": pa.nulls(2), "x": pa.nulls(2), "y": pa.nulls(2)}),
        table[:20].set_column(0, "id", table["id"][:20].cast("int8")),
        table[20:40].set_column(2, "y", table["y"][20:40].dictionary_encode()),
        table[40:].set_column(0, "id", table["id"][40:].cast("string")).select(["y", "x", "id"]),
    ]
    for number, part in enumerate(parts):
        pq.write_table(part, tmp_path / f"part-{number}")
    for marker in ("_SUCCESS", ".part-2.crc", "_common_metadata"):
        (tmp_path / marker).write_text("")
    assert answer(nodes=tmp_path) == answer(nodes=tmp_path / "*") == SAME


def test_partition_keys_are_columns(tmp_path):
    for label, code in (("été", "01"), ("b", "2A"), ("c", "__HIVE_DEFAULT_PARTITION__")):
        folder = tmp_path / f"code={code}" / "year=2020" / "y=ignored"
        folder.mkdir(parents=True)
        NODES.filter(y=label).write_parquet(folder / "0.parquet")
    graph = ns.read_graph(EDGES, tmp_path)
    result = ns.independence_test(graph, "neighbors(x)", "x", where="code = '01' AND year > 2000")
    assert result.n == (NODES["y"] == "été").sum() and answer(nodes=tmp_path) == SAME
    assert graph.info()["columns"]["code"]["missing"] == (NODES["y"] == "c").sum()


@pytest.mark.parametrize(
    "index",
    [
        lambda frame: frame.drop(columns="id"),
        lambda frame: frame.set_index("id"),
        lambda frame: frame.sample(frac=1, random_state=0).set_index("id").rename_axis("person"),
        lambda frame: frame.sample(frac=1, random_state=0).drop(columns="id"),
    ],
)
def test_ids_in_the_pandas_index(tmp_path, index):
    frame = index(NODES.to_pandas())
    frame.to_parquet(tmp_path / "nodes.parquet", row_group_size=7)
    frame.to_csv(tmp_path / "nodes.csv")
    assert (
        answer(nodes=frame)
        == answer(nodes=tmp_path / "nodes.parquet")
        == answer(nodes=tmp_path / "nodes.csv")
        == SAME
    )


@pytest.mark.parametrize("keep", [0, 3, 200])
def test_a_cut_off_part_is_named(tmp_path, keep):
    EDGES.write_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:keep])
    with pytest.raises(ns.InputError, match=r"b\.parquet is (empty|cut off)"):
        answer(tmp_path)


def test_an_edge_repeated_across_files_counts_once(tmp_path):
    EDGES.write_parquet(tmp_path / "a")
    EDGES.select(source="target", target="source").write_csv(tmp_path / "b")
    assert answer([tmp_path / "a", tmp_path / "b"]) == SAME


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", data)
    return buffer.getvalue()


def r_table(text, delimiter=" "):
    head, *rows = (line.split(",") for line in text.splitlines())
    lines = [[f'"{name}"' for name in head], *([f'"{i}"', *row] for i, row in enumerate(rows, 1))]
    return "".join(delimiter.join(line) + "\n" for line in lines)


TEXTS = {
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs": lambda t: t.replace(",", "\t"),
    "bars": lambda t: t.replace(",", "|"),
    "runs of blanks": lambda t: "  " + t.replace(",", "   ").replace("\n", " \n "),
    "blanks after commas": lambda t: t.replace(",", ", "),
    "comments": lambda t: (
        "# made by, someone\n#\n" + t.replace("\n3,", "\n% a remark\n\n#more\n3,")
    ),
    "a commented header": lambda t: "# Nodes: 60 Edges: 116\n# " + t.replace(",", "\t"),
    "a title": lambda t: "Export of today\n\n" + t,
    "a padded title and empty rows": lambda t: (
        (pad := "," * t.split("\n")[0].count(",") + "\n").join(["Export", "", t, ""]) + pad
    ),
    "a rule under the header": lambda t: t.replace(
        "\n", "\n" + ",".join(["--"] * (1 + t.split("\n")[0].count(","))) + "\n", 1
    ),
    "trailing delimiters": lambda t: t.replace("\n", ",\n"),
    "Excel's delimiter line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "write.table": r_table,
    "write.table with tabs": lambda t: r_table(t, "\t"),
    "CR LF": lambda t: t.replace("\n", "\r\n").rstrip(),
    "CR": lambda t: t.replace("\n", "\r"),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-le"),
    "Windows-1252": lambda t: t.encode("cp1252"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "zstd": lambda t: pa.compress(t.encode(), "zstd", asbytes=True),
    "zip": lambda t: zipped(t),
}


@pytest.mark.parametrize("style", TEXTS)
def test_text(tmp_path, style):
    edges, nodes = (
        written(tmp_path, n, TEXTS[style](t.write_csv())) for n, t in (("e", EDGES), ("n", NODES))
    )
    assert answer(edges, nodes) == SAME


def test_without_a_header_columns_go_by_position(tmp_path):
    konect = "% sym unweighted\n% 116 60 60\n" + EDGES.with_columns(w=1, t=5).write_csv(
        include_header=False, separator=" "
    )
    nodes = written(tmp_path, "n", NODES.select("x", "id", "y").write_csv(include_header=False))
    for options in ({}, {"source": 2, "target": "column_1"}):
        assert (
            answer(written(tmp_path, "e", konect), nodes, "column_1", "column_3", id="2", **options)
            == SAME
        )


def test_text_ids_are_never_missing_or_comments(tmp_path):
    names = [*map(str, range(5000)), "a-1", "NA", "null", "#tag", "007", "New York"]
    edges = written(tmp_path, "e", "".join(f"{a},{b}\n" for a, b in zip(names, np.roll(names, 1))))
    graph = ns.read_graph(edges, written(tmp_path, "n", "id\n" + "\n".join(names)))
    assert (graph.n_nodes, graph.n_edges, graph.info()["columns"]["id"]["type"]) == (
        5006,
        5006,
        "text",
    )


def test_types_and_missing_values_in_text(tmp_path):
    text = '"id","n","label","flag","day","at"\n0,NA,NA,TRUE,2020-01-02,2020-01-02T03:04:05Z\n1,2.5,"NA",,,2020-01-02 03:04\n2,1,"EU",false,2020-01-03,2020-01-03\n'
    columns = ns.read_graph({"source": [0], "target": [1]}, written(tmp_path, "n", text)).info()[
        "columns"
    ]
    found = [(column["type"], column["missing"]) for column in columns.values()]
    assert found == [
        ("integer", 0),
        ("float", 1),
        ("text", 1),
        ("boolean", 1),
        ("date", 1),
        ("timestamp", 0),
    ]


@pytest.mark.parametrize(
    ("cell", "message"),
    [('"1,234"', "could be decimal or mark thousands"), ("unknown", "text such as 'unknown'")],
)
def test_doubtful_numbers_are_named(tmp_path, cell, message):
    rows = [f"{i},{cell if i == 7 else i},{i % 2}" for i in range(60)]
    with pytest.raises(ns.InputError, match=message):
        answer(nodes=written(tmp_path, "n", "id,x,y\n" + "\n".join(rows)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (EDGES.write_csv() + "1,2,3\n", "a line with 3 field.* '1,2,3'"),
        (EDGES.write_csv() + "1\n", "a line with 1 field"),
        (gzip.compress(EDGES.write_csv().encode())[:-30], "cut off"),
        ("x" * (5 << 20), "line longer than the limit"),
        (
            ",".join(f"c{i}" for i in range(20_001)) + "\n" + ",".join("1" * 20_001),
            "20,001 columns",
        ),
        ("source,source\n1,2\n", "two columns named 'source'"),
        (bytes(range(256)), "neither text"),
        ('[{"source": 1, "target": 2}]\n', "JSON format, not a table"),
    ],
    ids=range(8),
)
def test_faulty_text_is_named(tmp_path, content, message):
    with pytest.raises(ns.InputError, match=message):
        ns.read_graph(written(tmp_path, "e", content), NODES)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y"]
)
def test_dates_as_spreadsheets_write_them(tmp_path, form):
    dated = NODES.with_columns(x=(pl.col("id") ** 2).cast(pl.Date))
    assert answer(
        nodes=written(tmp_path, "n", dated.with_columns(pl.col("x").dt.strftime(form)).write_csv())
    ) == answer(nodes=dated)


def test_what_had_to_be_assumed_is_said(tmp_path):
    text = "Report\nwho,day\n0,01/02/2024\n1,03/04/2024\nTotal,\n"
    facts = ns.read_graph({"source": [0], "target": [1]}, written(tmp_path, "n", text)).info()
    assert all(word in " ".join(facts["warnings"]) for word in ("'Report'", "'who'", "'Total'"))
    assert "day or the month first" in facts["columns"]["day"]["doubt"]


@pytest.mark.parametrize("size", [5, 16, 1000])
def test_blocks_end_between_rows(tmp_path, size):
    text = 'a,"é\r\nb"\r\nc,d\r\n' * 20
    blocks = list(decode.line_blocks(Location.of(written(tmp_path, "t", text)), "utf-8", size))
    assert b"".join(blocks).decode() == text.replace("\r", "")
    assert all(block.count(b'"') % 2 == 0 for block in blocks)


def test_a_stray_quote_does_not_swallow_rows(tmp_path):
    rows = [f"{a},{b},{chr(34) * (i % 50 == 20)}note" for i, (a, b) in enumerate(EDGES.rows())]
    with pytest.raises(ns.InputError, match="quote that is not closed"):
        answer(written(tmp_path, "e", "\n".join(["source,target,note", *rows])))
    rows = [f'{a},{b},"two\nlines, 5\'11"""' for a, b in EDGES.rows()]
    assert answer(written(tmp_path, "e", "\n".join(["source,target,note", *rows]))) == SAME


def test_a_row_that_looks_like_a_comment_is_kept(tmp_path):
    assert (
        ns.read_graph(
            written(tmp_path, "e", "source,target\na,b\n# of kids,c\n#x,a,\nb,c\n")
        ).n_edges
        == 4
    )


def test_a_range_index_that_outlived_a_filter_is_not_used(tmp_path):
    table = pa.Table.from_pandas(NODES.to_pandas().drop(columns="id"))
    assert answer(nodes=table) == SAME
    pq.write_table(table[1:], tmp_path / "n")
    with pytest.raises(ns.InputError):
        answer(nodes=tmp_path / "n")


def test_less_usual_column_types(tmp_path):
    frame = NODES.to_pandas()
    frame = frame.assign(
        x=frame["x"].astype("Sparse[float]"),
        y=frame["y"].astype("category"),
        band=pd.cut(frame["x"], 3),
    )
    NODES.with_columns(pl.col("y").cast(pl.Categorical)).write_ipc(tmp_path / "n")
    others = [
        NODES.with_columns(pl.col("id").cast(pl.Int128), pl.col("y").cast(pl.Binary)),
        NODES.to_dict(as_series=False) | {"x": NODES["x"].to_numpy().astype(">f8")},
        dd.from_pandas(NODES.to_pandas().drop(columns="id"), npartitions=2),
    ]
    for nodes in (frame, tmp_path / "n", *others):
        assert answer(nodes=nodes) == SAME
    assert ns.read_graph(EDGES, frame).info()["columns"]["band"]["kind"] == "label"


def test_a_binary_id_is_the_same_in_any_company():
    edges = {"source": ["é".encode()], "target": [b"a"]}
    assert ns.read_graph(edges, {"id": ["é".encode(), b"a", b"\xff"]}).n_edges == 1


def test_a_glob_in_a_folder_with_brackets(tmp_path):
    for folder, edges in (("r[1]", EDGES), ("r1", EDGES.head(3))):
        (tmp_path / folder).mkdir()
        edges.write_csv(tmp_path / folder / "e.csv")
    assert answer(tmp_path / "r[1]/*.csv") == SAME
    with pytest.raises(ns.InputError, match="out of the name"):
        ns.read_graph(EDGES, store="memory://r[1]")


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("% bip unweighted\n1 2\t1\n2 3\t1\n", "target_nodes"),
        ("# Directed graph: a\n1\t2\n2\t3\n", "Set directed"),
        ("pupil,friend\nann,bo\n", "first line"),
    ],
)
def test_what_an_edge_file_suggests_is_said(tmp_path, text, word):
    facts = ns.read_graph(written(tmp_path, "e", text)).info()
    assert facts["edges"] == 2 and facts["nodes"] <= 4 and word in " ".join(facts["warnings"])


def test_percentages_and_a_matrix_with_codes_are_named(tmp_path):
    nodes = written(
        tmp_path, "n", NODES.with_columns(x=pl.format("{}%", pl.col("id") % 5)).write_csv()
    )
    assert "mostly numbers" in ns.read_graph(EDGES, nodes).info()["columns"]["x"]["doubt"]
    np.savetxt(tmp_path / "m", np.eye(8, k=1) + 9 * np.eye(8, k=7))
    with pytest.raises(ns.InputError, match="adjacency matrix, but holds '9"):
        ns.read_graph(tmp_path / "m")
