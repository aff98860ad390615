"""The gate, screens, assertions, and the files and pictures that they make."""

import base64
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from scipy.stats import false_discovery_control

import nird_scale as ns
from nird_scale.api import independence
from nird_scale.linalg import products
from nird_scale.testing import assert_dependent, assert_independent
from pipelines import daily_gate
from pipelines.worlds import world

from ..pages import Tags

GRAPH = '[graph]\nedges = "edges.parquet"\nnodes = "nodes.parquet"\n'
GATE = '[[test]]\nname = "no spillover"\nx = "neighbors(treated)"\ny = "spend"\ngiven = ["treated"]\nexpect = "independent"\n'
FILES = ["junit.xml", "openlineage.json", "report.html", "results.json", "results.parquet"]
TEST = "neighbors(treated)", "spend", "treated"


@pytest.fixture
def run(cli, tmp_path):
    """Runs a checks file beside the example data, which has spillover."""
    shutil.copytree("data", tmp_path, dirs_exist_ok=True)

    def run_text(text):
        (tmp_path / "checks.toml").write_text(text, encoding="utf-8")
        return cli("run", tmp_path / "checks.toml", "--out", tmp_path / "out")

    return run_text


@pytest.fixture(scope="module")
def graph():
    return ns.read_graph("data/edges.parquet", "data/nodes.parquet")


@pytest.mark.parametrize(("spillover", "code"), [(0, 0), (0.5, 1)])
def test_the_gate_fails_on_spillover_and_not_on_a_direct_effect(
    cli, run, tmp_path, spillover, code
):
    cli("simulate", "--out", tmp_path, "--spillover", spillover)
    assert run(GRAPH + GATE)[0] == code
    out = tmp_path / "out"
    assert sorted(file.name for file in out.iterdir()) == FILES
    document, table = (
        json.loads((out / "results.json").read_text()),
        pl.read_parquet(out / "results.parquet"),
    )
    assert document["passed"] == (not code) and document["versions"]["nird-scale"] == ns.__version__
    assert len(document["inputs"]) == 2 and table["pvalue"][0] == document["tests"][0]["pvalue"]
    assert len(ElementTree.parse(out / "junit.xml").findall(".//failure")) == code
    assert ("<h1>Failed" if code else "<h1>Passed") in (out / "report.html").read_text("utf-8")


def test_degree_can_be_given(run):
    assert (
        run(GRAPH + GATE.replace('["treated"]', '["treated", "degree()", "neighbors(degree())"]'))[
            0
        ]
        == 1
    )


def test_a_least_effect_lets_a_small_one_pass(run):
    code, out, _ = run("min_effect = 0.5\n" + GRAPH + GATE)
    assert code == 0 and "below the 0.5 that matters" in out


def test_a_store_with_the_days_attributes(run, tmp_path):
    ns.read_graph("data/edges.parquet", store=tmp_path / "store")
    assert run('[graph]\nstore = "store"\nattributes = "nodes.parquet"\n' + GATE)[0] == 1


@pytest.mark.parametrize(
    "fault",
    [
        'y = "spnd"',
        'y = "spend"\nwhere = "age > 999"',
        'y = "spend"\nnull = "binned"\npermutations = 9',
    ],
)
def test_a_test_that_cannot_run_is_no_pass_and_the_others_are_kept(run, tmp_path, fault):
    broken = f'[[test]]\nx = "neighbors(treated)"\nexpect = "independent"\n{fault}\n'
    assert run(GRAPH + broken + GATE.replace('"independent"', '"dependent"'))[0] == 2
    assert pl.read_parquet(tmp_path / "out/results.parquet")["status"].to_list() == [
        "error",
        "passed",
    ]
    assert len(ElementTree.parse(tmp_path / "out/junit.xml").findall(".//error")) == 1


def test_a_run_that_breaks_leaves_no_earlier_pass(run, tmp_path, monkeypatch):
    assert run(GRAPH + GATE.replace('"independent"', '"dependent"'))[0] == 0
    monkeypatch.setattr(products, "add_product", lambda *_: 1 / 0)
    assert run(GRAPH + GATE)[0] == 3
    assert not json.loads((tmp_path / "out/results.json").read_text())["passed"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRAPH + GATE + "permutation = 5", "Did you mean 'permutations'"),
        (GRAPH + GATE + 'null = "netwrk"', "number 1: .*Did you mean 'network'"),
        (
            GRAPH + GATE + 'alpha = "0.05"',
            "alpha .* must be a number, not a string. Write it without quotes",
        ),
        (GRAPH + GATE + "alpha = 5", "between 0 and 1"),
        (GRAPH + GATE + 'where = "a >"', "Cannot read where"),
        (GRAPH + GATE.replace("(treated)", "(treated, hops=5)"), "hops cannot be"),
        (GRAPH + GATE.replace("[[test]]", "[test]"), r"written \[\[test\]\]"),
        (GRAPH + GATE.replace('"spend"', '"spnd"'), "Did you mean 'spend'"),
        (GRAPH + GATE + GATE, "Two tests are named"),
        (GRAPH, "nothing to check"),
        (GATE, "needs edges"),
        ("x = [", "checks.toml"),
    ],
    ids=range(12),
)
def test_a_faulty_file_is_refused_before_heavy_work(run, monkeypatch, text, message):
    monkeypatch.setattr(
        "nird_scale.ingest.prepare.build_store", lambda *_, **__: pytest.fail("too late")
    )
    code, _, err = run(text)
    assert code == 2 and re.search(message, err)


@pytest.mark.parametrize("options", [{}, {"given": "region"}, {"null": "binned"}])
def test_a_screen_equals_the_single_tests(graph, options):
    gappy = graph.with_attributes({"id": range(1500), "gappy": np.sin(np.arange(1500.0))})
    table = ns.screen(
        gappy, ["neighbors(treated)", ["neighbors(age)", "degree()"]], ["spend", "gappy"], **options
    )
    for row in table.to_dicts():
        single = ns.independence_test(gappy, row["x"].split(", "), row["y"], **options)
        assert (row["pvalue"], row["statistic"], row["n"]) == (
            single.pvalue,
            single.statistic,
            single.n,
        )
    assert table["dependent"].to_list() == [True, False, False, False]


def test_a_screen_frees_each_x_after_its_last_test(graph, monkeypatch):
    held, submit = [], independence.submit_test

    def watched(plan, work, **options):
        held.append({key[1] for key in work.memo if key[0] == "values"})
        return submit(plan, work, **options)

    monkeypatch.setattr(independence, "submit_test", watched)
    ns.screen(graph, ["neighbors(age)", "neighbors(treated)", "neighbors(region)"], "spend")
    assert held == [set(), {"spend"}, {"spend"}]


def test_a_screen_shares_its_products(graph, monkeypatch):
    xs, ys, sweeps, multiply = (
        ["neighbors(age)", "neighbors(treated)", "neighbors(id)"],
        ["spend", "region", "age"],
        [],
        products.multiply,
    )
    ns.screen(graph, xs[0], ys[0])
    monkeypatch.setattr(
        products, "multiply", lambda *arguments: sweeps.append(1) or multiply(*arguments)
    )
    table = ns.screen(graph, xs, ys, correction="bh")
    assert len(sweeps) <= 3 + 2 * 6  # a mean for each x, and two walks for each variable
    np.testing.assert_allclose(table["adjusted_pvalue"], false_discovery_control(table["pvalue"]))
    holm = ns.screen(graph, xs, ys).sort("pvalue")
    np.testing.assert_allclose(
        holm["adjusted_pvalue"],
        np.maximum.accumulate(holm["pvalue"].to_numpy() * np.arange(9, 0, -1)).clip(0, 1),
    )
    assert len(ns.plot_screen(table).axes[0].lines) == table["dependent"].sum()


def test_assertions_explain_themselves(graph):
    assert assert_dependent(graph, *TEST).pvalue < 0.05
    assert assert_independent(graph, *TEST, min_effect=0.5).effect < 0.5
    with pytest.raises(
        AssertionError,
        match=r"Expected independent. There is evidence that spend depends on neighbors\(treated\)",
    ):
        assert_independent(graph, *TEST)
    with pytest.raises(AssertionError, match="no evidence"):
        assert_dependent(graph, "neighbors(age)", "region")
    with pytest.raises(ns.InputError, match="too few"):
        assert_independent(graph, *TEST, null="permutation", permutations=9)


def test_the_daily_job_prepares_once(cli, tmp_path, capsys):
    for spillover in (0, 1):  # one seed, so one graph
        cli("simulate", "--out", tmp_path / str(spillover), "--spillover", spillover)

    def job(day):
        return daily_gate.main(
            [
                f"{tmp_path}/0/edges.parquet",
                f"{tmp_path}/{day}/nodes.parquet",
                "--store",
                f"{tmp_path}/store",
            ]
        )

    assert job(0) == 0
    manifest = (tmp_path / "store/manifest.json").read_text()
    assert job(1) == 1 and "FAILED" in capsys.readouterr().out
    assert (tmp_path / "store/manifest.json").read_text() == manifest


def test_users_names_stay_text(run, tmp_path):
    name = '<script>alert(1)</script> & $\\frac{$ "\x01名'
    pl.read_parquet("data/nodes.parquet").rename({"spend": name}).write_parquet(
        tmp_path / "nodes.parquet"
    )
    quoted = json.dumps(name)
    screen = f'[[screen]]\nx = ["age"]\ny = [{quoted}]\n'
    assert (
        run(GRAPH + GATE.replace('"spend"', quoted).replace('"no spillover"', quoted) + screen)[0]
        == 1
    )
    page = Tags((tmp_path / "out/report.html").read_text("utf-8"))
    assert "script" not in page.tags and name[:25] in page.text and len(page.sources) == 4
    for source in page.sources:
        picture = ElementTree.fromstring(
            base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        )
        assert not picture.findall(".//{*}script")
    assert (
        ElementTree.parse(tmp_path / "out/junit.xml")
        .find(".//testcase")
        .get("name")
        .startswith(name[:25])
    )
    graph = ns.read_graph(tmp_path / "edges.parquet", tmp_path / "nodes.parquet")
    assert "script" not in Tags(ns.independence_test(graph, "age", name)._repr_html_()).tags


def test_the_report_works_without_the_plot_extra(cli, tmp_path, monkeypatch, graph):
    monkeypatch.setattr("nird_scale.views.plots.available", lambda: False)
    files = "--edges", "data/edges.parquet", "--nodes", "data/nodes.parquet"
    assert (
        cli("test", *files, "-x", TEST[0], "-y", "spend", "--report", tmp_path / "r.html")[0] == 0
    )
    page = Tags((tmp_path / "r.html").read_text("utf-8"))
    assert "img" not in page.tags and "A dependence was found." in page.text
    with pytest.raises(ImportError, match="plot"):
        graph.plot()


def test_the_picture_shows_the_shape_in_the_users_units():
    w, rng = world("barabasi-albert", 20_000), np.random.default_rng(0)
    x = rng.normal(5000, 3, w.n)
    y = 100 + 7 * (w.mean @ x - 5000) ** 2
    result = ns.independence_test(
        w.graph.with_attributes({"id": np.arange(w.n), "x": x, "y": y}), "neighbors(x)", "y"
    )
    axes = result.plot().axes[0]
    along, up = axes.containers[0].lines[0].get_data()
    assert axes.get_xlabel() == "neighbours' mean x"
    np.testing.assert_allclose(
        up[1:-1].astype(float), 100 + 7 * (along[1:-1].astype(float) - 5000) ** 2, atol=1
    )
