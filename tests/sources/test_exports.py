"""What warehouses and spreadsheets write: odd parts, marks for missing and stray rows."""

import gzip
import json
import unicodedata
import zlib

import numpy as np
import openpyxl
import polars as pl
import pytest
from pyarrow import orc

import nird_scale as ns

from ..clean import EDGES, NODES, SAME, answer, said, written

NAMED = EDGES.rename({"source": "user", "target": "friend"})
HALVES = NAMED.head(50).write_csv(), NAMED.slice(50).write_csv()
FOLDERS = {
    "empty parts": {
        "part-0.csv": "",
        "part-1.csv.gz": gzip.compress(b""),
        "part-2.csv": EDGES.write_csv(),
    },
    "a header alone": {"part-0.csv": "user,friend\n", "part-1.csv": NAMED.write_csv()},
    "Redshift": {
        "0000_part_00": HALVES[0].replace(",", "|"),
        "0001_part_00": HALVES[1].replace(",", "|"),
        "0002_part_00": "user|friend\n3|59\n",
        "manifest": json.dumps({"entries": [{"url": f"s3://b/u/000{i}_part_00"} for i in (0, 1)]}),
    },
    "Hive": {
        "000000_0": EDGES.head(50).write_csv(include_header=False, separator="\x01"),
        "000001_0.deflate": zlib.compress(
            EDGES.slice(50).write_csv(include_header=False, separator="\x01").encode()
        ),
    },
    "Athena": {"a.csv": EDGES.write_csv(), "a.csv.metadata": b"\0\1"},
    "joined shards": {"all.csv": HALVES[0] + "\ufeff" + HALVES[1] + '"user","friend"\n'},
    "JSON Lines": {
        "a.json": EDGES.head(50).write_ndjson(),
        "b.jsonl.gz": gzip.compress(EDGES.slice(50).cast(pl.String).write_ndjson().encode()),
    },
}


@pytest.mark.parametrize("kind", FOLDERS)
def test_folders(tmp_path, kind):
    for name, content in FOLDERS[kind].items():
        written(tmp_path, name, content)
    assert answer(tmp_path) == answer(tmp_path / "*") == SAME
    assert said(ns.read_graph(tmp_path, NODES)) == ""


def test_a_manifest_can_be_named_and_must_be_whole(tmp_path):
    for name, content in FOLDERS["Redshift"].items():
        written(tmp_path, name, content)
    assert answer(tmp_path / "manifest") == answer(list(tmp_path.iterdir())) == SAME
    (tmp_path / "0001_part_00").unlink()
    with pytest.raises(ns.InputError, match="lists .*0001_part_00"):
        answer(tmp_path)


def test_an_empty_part_among_parquet_is_still_an_error(tmp_path):
    EDGES.write_parquet(tmp_path / "part-0")
    written(tmp_path, "part-1", "")
    with pytest.raises(ns.InputError, match="part-1 is empty"):
        answer(tmp_path)


def test_orc(tmp_path):
    orc.write_table(NODES.to_arrow(), tmp_path / "000000_0")
    assert answer(nodes=tmp_path) == SAME


def test_shards_with_their_columns_in_another_order_are_refused(tmp_path):
    text = NODES.head(30).write_csv() + NODES.slice(30).select("x", "id", "y").write_csv()
    with pytest.raises(ns.InputError, match="another order"):
        answer(nodes=written(tmp_path, "n", text))


def test_backslash_escapes_and_plain_backslashes(tmp_path):
    cells = {
        r'"say \"hi\", ok"': 'say "hi", ok',
        r'"5\""': '5"',
        r'"C:\d\"': "C:\\d\\",
        r"a\,b": "a,b",
    }
    text = "id,bio\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells))
    graph = ns.read_graph({"source": [0], "target": [1]}, written(tmp_path, "n", text))
    assert graph.export("bio")["bio"].to_list() == list(cells.values())


def test_json_lines_with_late_keys_nesting_and_long_ids(tmp_path):
    rows = [{"id": 2**64 + i, "day": "2026-01-02"} for i in range(30_000)]
    rows.append({"id": "a", "late": 1.5, "tags": ["a"], "day": None})
    file = written(tmp_path, "n", "\n".join(map(json.dumps, rows)))
    facts = ns.read_graph({"source": ["a"], "target": [2**64 + 1]}, file).info()
    assert facts["nodes"] == 30_001 and list(facts["unusable"]) == ["tags"]
    found = {name: (c["type"], c["missing"]) for name, c in facts["columns"].items()}
    assert found == {"id": ("text", 0), "day": ("date", 1), "late": ("float", 30_000)}


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file


def test_workbooks(tmp_path):
    edges = [EDGES.columns, *EDGES.rows()]
    nodes = [["Survey"], [], [None, *NODES.columns], *([None, *row] for row in NODES.rows())]
    file = workbook(tmp_path / "a.xlsx", Nodes=nodes, Edges=edges)
    assert answer(file, file) == answer(workbook(tmp_path / "b.xlsx", only=edges)) == SAME
    file = workbook(tmp_path / "c.xlsx", People=nodes, Ties=edges, Earlier=edges[:5])
    assert answer(nodes=file) == SAME
    assert answer(f"{file}#Ties", f"{file}#People", store=tmp_path / "store") == SAME
    with pytest.raises(ns.InputError, match="sheets 'People', 'Ties', 'Earlier'. Name one"):
        answer(file)
    workbook(file, People=nodes, Ties=edges[:9])
    assert ns.open_graph(tmp_path / "store").info()["stale"]


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "never computed"), (1234567890123456789, "was rounded")]
)
def test_cells_that_cannot_be_trusted(tmp_path, cell, message):
    with pytest.raises(ns.InputError, match=message):
        ns.read_graph(workbook(tmp_path / "a.xlsx", a=[["source", "target"], [1, 2], [cell, 2]]))


def with_cell(column, value):
    cells = NODES[column].cast(pl.String).to_list()
    return NODES.with_columns(pl.Series(column, [value, *cells[1:]], pl.String))


@pytest.mark.parametrize(
    "mark", ["#DIV/0!", "(null)", ".a", "..", "NaT", "—", "-1.#IND", "missing"]
)
def test_marks_among_numbers_are_missing(tmp_path, mark):
    marked, empty = (
        written(tmp_path, str(i), with_cell("x", v).write_csv()) for i, v in enumerate((mark, None))
    )
    assert answer(nodes=marked) == answer(nodes=empty) != SAME


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", "NULL", "nullif(\"y\", 'NULL')"),
        ("y", "nan", "'nan', which other tools"),
        ("y", "B", "'B', 'b' differ only in spelling"),
        ("y", "Ete.", "'Ete.', 'été' differ only"),
        ("x", "-999", "-999 where its other values"),
        ("id", "NULL", "The id 'NULL'"),
        ("id", "NA", "The id 'NA'"),
        ("id", "-1", "The id -1"),
    ],
)
def test_suspect_values_are_kept_with_a_warning(tmp_path, column, value, message):
    nodes = written(tmp_path, "n", with_cell(column, value).write_csv())
    assert message in said(ns.read_graph(EDGES, nodes))


def test_sound_values_raise_no_doubt():
    n = 1000
    columns = {"id": ["NA", "null"] + ["x" * i for i in range(1, n - 1)]}
    columns |= {"count": range(n), "grade": ["A", "A+", "A-", "none", "C#"] * (n // 5)}
    assert said(ns.read_graph({"source": ["NA"], "target": ["null"]}, columns)) == ""


def test_two_forms_of_an_accent_are_one_level():
    decomposed = unicodedata.normalize("NFD", "été")
    mixed = NODES.with_columns(
        y=pl.when(pl.col("id") % 2 == 0).then(pl.col("y").replace("été", decomposed)).otherwise("y")
    )
    graph = ns.read_graph(EDGES, mixed)
    assert answer(nodes=mixed) == SAME and said(graph) == ""
    for literal in ("été", decomposed):
        found = ns.independence_test(graph, "neighbors(x)", "x", where=f"y = '{literal}'")
        assert found.n == (NODES["y"] == "été").sum()


def test_a_header_in_capitals(cli, tmp_path):
    edges, nodes = (
        written(tmp_path, n, t.rename(str.upper).write_csv())
        for n, t in (("e", EDGES), ("n", NODES))
    )
    assert answer(edges, nodes, source="source", id="id", categorical="y") == SAME
    words = "-x", "neighbors(x)", "-y", "y", "--where", "id >= 0", "--permutations", 99, "--json"
    assert (
        json.loads(cli("test", "--edges", edges, "--nodes", nodes, *words)[1])["pvalue"] == SAME[-1]
    )
    assert "did not replace 'X'" in said(ns.read_graph(edges, nodes).with_attributes(NODES))


def test_many_levels_are_judged_on_all_nodes_and_ages_are_no_codes():
    ids, rng = np.arange(65_600), np.random.default_rng(0)
    nodes = {"id": ids, "x": rng.normal(size=len(ids)), "y": (ids % 1000).astype(str)}
    graph = ns.read_graph({"source": ids, "target": np.roll(ids, 1)}, nodes)
    assert ns.independence_test(graph, "x", "y", null="binned", permutations=9).n == len(ids)
    columns = ns.read_graph(
        EDGES, NODES.with_columns(age=20 + pl.col("id") % 38, k=pl.col("id") % 5)
    ).info()["columns"]
    assert not columns["age"]["looks_like_codes"] and columns["k"]["looks_like_codes"]


def test_a_column_that_was_left_out_says_so(tmp_path):
    ns.read_graph(EDGES, NODES, columns="y", store=tmp_path)
    with pytest.raises(ns.InputError, match="'x' is in the node table, but was left out"):
        ns.independence_test(ns.open_graph(tmp_path), "x", "y")


def test_names_that_would_break_a_library():
    for nodes in (NODES.rename({"x": "a\0"}), {"id": [0], "\udc80": [1]}):
        with pytest.raises(ns.InputError, match="no name can hold"):
            ns.read_graph(EDGES, nodes)
    graph = ns.read_graph(EDGES, NODES.to_dict(as_series=False) | {"^a$": range(60)})
    assert ns.independence_test(graph, "x", "y", where='"^a$" >= 10').n == 50
    with pytest.raises(ns.InputError, match="over the limit"):
        ns.independence_test(graph, "x", "y", "neighbors(" * 5000 + "x" + ")" * 5000)


def test_escape_characters_never_reach_the_terminal(cli, tmp_path):
    name = "a\x1b[2Jb"
    nodes = NODES.with_columns(
        pl.when(pl.col("id") % 2 == 0).then(pl.lit(name)).otherwise(pl.lit("a")).alias(name)
    )
    files = (
        "--edges",
        written(tmp_path, name, EDGES.write_csv()),
        "--nodes",
        written(tmp_path, "n", nodes.write_csv()),
    )
    for words in (
        ("test", "-x", f"neighbors({name})", "-y", "x", "-v"),
        ("spillover", "--treatment", name, "--outcome", "x"),
        ("screen",),
        ("prepare", "--out", tmp_path / "store"),
        ("prepare", "--out", tmp_path / name),
    ):
        shown = "".join(cli(*words, *files)[1:])
        assert "\x1b" not in shown and r"\x1b" in shown


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_checks_file_in_another_encoding(cli, tmp_path, encoding):
    EDGES.write_csv(tmp_path / "e"), NODES.write_csv(tmp_path / "n")
    text = '[graph]\nedges = "e"\nnodes = "n"\n[[test]]\nname = "été"\nx = "x"\ny = "y"\n'
    code, out, err = cli("run", written(tmp_path, "c.toml", text.encode(encoding)))
    assert (code, "été" in out, "Line 5" in err and "as UTF-8" in err) in [
        (0, True, False),
        (2, False, True),
    ]
    assert code == (0 if encoding == "utf-16" else 2)
