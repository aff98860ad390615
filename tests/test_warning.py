"""Warnings keep their codes wherever they go, and grave ones come first."""

import json
import pickle
import re
import shutil

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.store.manifest import fingerprint
from nird_scale.views.doubts import WORDS
from nird_scale.warning import GRAVE, NOTES

from . import references
from .surface import ROOT

TEST = {"x": "neighbors(cell)", "y": "smooth", "null": "binned"}
CODES = ["autocorrelated_shuffle", "looks_like_codes"]


def test_the_table_in_the_docs_has_every_code_that_the_source_gives():
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (yes|no) \| .+ \| .+ \|$", page, re.MULTILINE)
    assert sorted(rows) == sorted([*((c, "yes") for c in GRAVE), *((c, "no") for c in NOTES)])
    source = "".join(file.read_text("utf-8") for file in (ROOT / "nird_scale").rglob("*.py"))
    files = (
        f
        for p in ("inference", "experiments", "panels", "planning")
        for f in ROOT.glob(f"nird_scale/{p}/**/*.py")
    )
    found = "".join(file.read_text("utf-8") for file in files)
    doubts = set(re.findall(r'Doubt\(\s*"(\w+)"', source))
    doubts |= {code for code in GRAVE | NOTES if f'"{code}"' in found}
    assert doubts == set(WORDS)
    assert doubts.union(re.findall(r'CodedWarning\(\s*"(\w+)"', source)) == GRAVE | NOTES


@pytest.fixture(scope="module")
def graph():
    return ns.read_graph(*references.tables("plane"))


def test_a_warning_is_a_string_whose_code_survives_pickling_and_json(graph):
    result = pickle.loads(pickle.dumps(ns.independence_test(graph, **TEST)))
    assert [(w.code, w.grave) for w in result.warnings] == list(zip(CODES, [True, False]))
    document = json.loads(json.dumps(result.to_dict()))
    assert (document["warnings"], document["warning_codes"]) == (list(result.warnings), CODES)
    assert ns.screen(graph, **TEST)["warning_codes"].to_list() == [CODES]


def test_grave_warnings_come_before_notes_in_every_view(graph, tmp_path):
    edges, nodes = references.tables("plane")
    nodes = nodes | {"one": np.ones(2000)}
    test = TEST | {"given": ["one"]}  # its note is found before the grave warning
    tables = {"edges": pl.DataFrame(edges), "nodes": pl.DataFrame(nodes)}
    report = ns.run_checks({"graph": tables, "test": [test]}, tmp_path)
    graph = ns.read_graph(edges, nodes)
    result, table = ns.independence_test(graph, **test), ns.screen(graph, **test)
    assert not result.warnings[0].grave
    for shown in (str(result), str(table), str(report), (tmp_path / "junit.xml").read_text()):
        assert re.search(
            r"(?s)WARNING\W+(\d\) )?Neighbours resemble.*note\W+(\d\) )?'one' is", shown
        )
    page = (tmp_path / "report.html").read_text("utf-8")
    for shown in (result._repr_html_(), table._repr_html_(), page):
        assert shown.index("Warning: ") < shown.index("Neighbours resemble") < shown.index("Note: ")
    codes = pl.read_parquet(tmp_path / "results.parquet")["warning_codes"].to_list()
    assert codes == [report.to_dict()["tests"][0]["warning_codes"]] == [["constant_given", *CODES]]


def test_a_store_keeps_its_codes(tmp_path):
    edges, nodes = references.tables("small")
    nodes = pl.DataFrame(nodes).head(250)
    fresh = ns.read_graph(edges, nodes, store=tmp_path).info()
    assert fresh["warning_codes"] == ["poor_join"] and ns.open_graph(tmp_path).info() == fresh


def test_the_notes_of_a_store_of_format_2_get_codes(tmp_path):
    store = shutil.copytree(ROOT / "tests/fixtures/format-2/store", tmp_path / "store")
    body = json.loads((store / "manifest.json").read_text())
    head = {key: body.pop(key) for key in ("format", "format_version", "checksum")}
    body["notes"] = ["The tables may be joined wrongly: why.", "Something was assumed."]
    (store / "manifest.json").write_text(json.dumps(head | body | {"checksum": fingerprint(body)}))
    info = ns.open_graph(store).info()
    assert (info["warnings"], info["warning_codes"]) == (
        body["notes"],
        ["poor_join", "older_store"],
    )
