"""A gate must not pass on broken data, nor leave an earlier pass behind."""

import json
import logging
import os
import signal
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.testing import assert_dependent, assert_independent

TEST = {"x": "neighbors(treated)", "y": "spend", "given": "treated", "expect": "independent"}
TRIAL = {"treatment": "treated", "outcome": "spend", "expect": "independent"}
BOTH = pytest.mark.parametrize(
    "entry", [{"test": TEST}, {"spillover": TRIAL}], ids=["test", "trial"]
)
FILE = """[graph]
edges = "edges.parquet"
nodes = "nodes.parquet"
[[spillover]]
treatment = "treated"
outcome = "spend"
expect = "independent"
"""
N = 20_000


@pytest.fixture(scope="module")
def world():
    """A ring with chords, a randomised treatment, each node's treated share and noise."""
    rng, ids = np.random.default_rng(0), np.arange(N)
    treated = rng.integers(2, size=N)
    share = sum(np.roll(treated, step) for step in (-7, -1, 1, 7)) / 4
    edges = {"source": np.tile(ids, 2), "target": np.concatenate([ids + 1, ids + 7]) % N}

    def graph(spillover=0.0, noise=1.0, kept=1.0, bend=0.0):
        rng = np.random.default_rng(1)
        spend = 0.07 * treated + spillover * share + bend * (share - 0.5) ** 2
        spend = np.where(rng.random(N) < kept, spend + noise * rng.normal(size=N), np.nan)
        city = np.array(["Oslo", "L'Aquila", "Bern"])[ids % 3]
        nodes = {"id": ids, "treated": treated, "spend": spend, "city": city}
        return {"edges": edges, "nodes": pl.DataFrame(nodes)}

    return graph


def check(graph, entry, out=None, **keys):
    ((kind, asked),) = entry.items()
    return ns.run_checks({"graph": graph, kind: [asked | keys]}, out)


@BOTH
def test_mostly_missing_data_passes_loudly_or_fails(world, entry, caplog):
    graph = world(spillover=0.2, kept=0.01)
    tested = graph["nodes"]["spend"].is_not_nan().sum()
    report = check(graph, entry)
    assert report.exit_code == 0 and f"rests on {tested} of 20,000 nodes" in str(report)
    assert "WARNING: Most of the data is missing" in str(report)
    assert "could have been missed" in str(report) and "Passed with warnings" in str(report)
    assert any(r.levelname == "WARNING" and "'spend'" in r.message for r in caplog.records)
    assert report.table["missing"][0] == pytest.approx(1 - tested / N)
    for keys, why in [
        ({"max_missing": 0.05}, "max_missing allows 5%"),
        ({"min_nodes": 1000}, f"Only {tested} nodes were tested"),
        ({"margin": 0.1}, "too weak to tell"),
    ]:
        report = check(graph, entry, **keys)
        assert report.exit_code == 1 and why in str(report)
    assert check(graph, entry, min_nodes=tested, max_missing=1 - tested / N + 1e-9).passed


def test_missing_values_of_the_neighbours_count_too(world):
    graph = world()
    graph["nodes"] = graph["nodes"].with_columns(pl.when(pl.col("id") % 2 == 0).then("treated"))
    report = check(graph, {"test": TEST | {"given": None}}, where="id % 2 = 1", max_missing=0.4)
    assert report.table["n"][0] == N / 2 and report.table["missing"][0] == 0.5
    assert report.exit_code == 1 and "averaged over neighbours" in str(report)


def test_min_effect_keeps_its_pass_and_says_what_it_hides(world):
    graph = world(spillover=0.23, noise=1.6)
    report = check(graph, {"test": TEST}, min_effect=0.001)
    assert report.exit_code == 0 and "WARNING: This passes only because of min_effect" in str(
        report
    )
    assert check(graph, {"test": TEST}, min_effect=0.001, margin=0.05).exit_code == 1


@BOTH
@pytest.mark.parametrize(
    ("spillover", "margin", "expect", "code", "why"),
    [
        (0, 0.15, "independent", 0, "inside the margin"),
        (0.2, 0.4, "independent", 0, "inside the margin"),
        (-0.5, 0.15, "independent", 1, "too large"),
        (0, 0.01, "independent", 1, "too weak"),
        (0.5, 0.15, "dependent", 0, "outside the margin"),
        (0.2, 0.4, "dependent", 1, "inside the margin"),
    ],
)
def test_margins(world, entry, spillover, margin, expect, code, why):
    report = check(world(spillover), entry, margin=margin, expect=expect)
    assert report.exit_code == code and why in str(report) and "WARNING" not in str(report)


def test_a_margin_implies_independence_and_needs_a_slope(world):
    assert check(world(0.5), {"spillover": TRIAL}, expect=None, margin=0.1).exit_code == 1
    report = check(world(), {"test": TEST}, y="city", margin=0.1)
    assert report.exit_code == 2 and "A margin needs a slope" in str(report)


@pytest.mark.parametrize(
    "entry", [{"test": TEST | {"x": "neighbors(treated, nested=true)"}}, {"spillover": TRIAL}]
)
def test_a_bend_inside_the_margin_is_pointed_out(world, entry):
    report = check(world(bend=2), entry, margin=0.2)
    assert report.passed and "that a straight line does not show" in str(report)


@BOTH
def test_severity_warn_reports_and_leaves_the_exit_code(world, entry, tmp_path):
    report = check(world(0.5), entry, tmp_path, margin=0.1, severity="warn")
    assert report.exit_code == 0 and str(report).startswith("WARNED") and "too large" in str(report)
    junit = ElementTree.parse(tmp_path / "junit.xml")
    assert junit.find(".//failure") is None and "too large" in junit.find(".//skipped").get(
        "message"
    )
    assert check(world(), entry, where="citi = 1", severity="warn").exit_code == 2


def test_a_spillover_check_equals_the_call(world, tmp_path):
    graph, options = world(0.5), {"strata": "city", "by": "city", "where": "id > 99"}
    trial = ns.spillover(ns.read_graph(**graph), "treated", "spend", **options)
    report = check(graph, {"spillover": TRIAL}, tmp_path, **options)
    written = json.loads((tmp_path / "results.json").read_text())["tests"][0]
    assert written | trial.to_dict() == written and written["kind"] == "spillover"
    assert report.table["indirect_low"][0] == trial.indirect.low
    header = (tmp_path / "report.html").read_text("utf-8").split("</header>")[0]
    for words in ("Failed", "where id &gt; 99", f"{trial.indirect.value:.3f}", "19,900 of 20,000"):
        assert words in header


def test_the_assertions_take_the_same_keys(world):
    asked = TEST["x"], TEST["y"], TEST["given"]
    clean, strong, gappy = (ns.read_graph(**g) for g in (world(), world(0.5), world(kept=0.01)))
    with warnings.catch_warnings(action="error"):
        assert_independent(clean, *asked, margin=0.15, min_nodes=N, max_missing=0)
        assert_dependent(strong, *asked, margin=0.15)
    with pytest.raises(AssertionError, match="too large"):
        assert_independent(strong, *asked, margin=0.15)
    with pytest.raises(AssertionError, match="min_nodes"):
        assert_dependent(strong, *asked, min_nodes=N + 1)
    with pytest.warns(UserWarning, match="Most of the data is missing"):
        assert_independent(gappy, *asked)
    with pytest.warns(UserWarning, match="max_missing allows"):
        assert_independent(gappy, *asked, max_missing=0.1, severity="warn")


@pytest.mark.parametrize(
    "keys",
    [
        {"margin": 0},
        {"margin": float("nan")},
        {"max_missing": 5},
        {"min_nodes": -1},
        {"severity": "info"},
        {"min_effect": 0.1},
        {"outcome": None},
    ],
    ids=str,
)
def test_a_faulty_rule_is_named(world, keys):
    with pytest.raises(ns.InputError, match=next(iter(keys))):
        check(world(), {"spillover": TRIAL}, **keys)


@pytest.fixture
def passed(cli, tmp_path):
    """A folder with a checks file, and the results of a run that passed."""
    cli("simulate", "--out", tmp_path, "--nodes", 1000)
    (tmp_path / "checks.toml").write_text(FILE + "margin = 5")
    assert cli("run", tmp_path / "checks.toml", "--out", tmp_path / "out")[0] == 0
    (tmp_path / "out/mine.txt").write_text("kept")
    return tmp_path


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (FILE + "margn = 1", []),
        (FILE + "margin = ", []),
        (FILE + 'where = "${day}"', []),
        (None, []),
        (FILE, ["--memry", "1GB"]),
        (FILE, ["--set", "day"]),
        (FILE, ["--workers", "two"]),
    ],
    ids=range(7),
)
def test_no_result_outlives_a_faulty_run(cli, passed, text, flags):
    file = passed / "checks.toml"
    file.unlink() if text is None else file.write_text(text)
    assert cli("run", file, *flags, "--out", passed / "out")[0] == 2
    assert os.listdir(passed / "out") == ["mine.txt"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_no_result_outlives_a_run_that_is_killed(passed):
    os.mkfifo(pipe := passed / "slow.toml")
    job = subprocess.Popen(
        [sys.executable, "-m", "nird_scale", "run", pipe, "--out", passed / "out"]
    )
    with open(pipe, "w"):  # returns once the job has opened it
        job.send_signal(signal.SIGKILL)
        job.wait()
    assert os.listdir(passed / "out") == ["mine.txt"]


def test_remote_results_are_cleared_by_the_options_of_a_broken_file(s3, cli, tmp_path):
    s3.system.pipe("bucket/out/results.json", b'{"passed": true}')
    options = [f'{key} = "{s3.options[key]}"' for key in ("key", "secret", "endpoint_url")]
    text = f"alpha = \nstorage_options = {{{', '.join(options)}}}\n{FILE}"
    (tmp_path / "checks.toml").write_text(text)
    code, _, err = cli("run", tmp_path / "checks.toml", "--out", "s3://bucket/out")
    s3.system.invalidate_cache()
    assert code == 2 and "not valid TOML" in err and not s3.system.exists("bucket/out/results.json")


@pytest.mark.parametrize("fault", [["--outcome", "spnd"], ["--outcome", "spend", "--bi", "age"]])
def test_an_earlier_page_is_removed_and_no_other_file(cli, passed, fault):
    words = "spillover", "--edges", passed / "edges.parquet", "--treatment", "treated", *fault
    for name, stays in (("report.html", False), ("mine.txt", True)):
        assert cli(*words, "--report", passed / "out" / name)[0] == 2
        assert (passed / "out" / name).exists() == stays


def test_variables_fill_paths_numbers_and_conditions(cli, world, tmp_path):
    graph = world()
    pl.DataFrame(graph["edges"]).write_parquet(tmp_path / "edges.parquet")
    graph["nodes"].write_parquet(tmp_path / "2026-12-20.parquet")
    text = FILE.replace("nodes.parquet", "${day}.parquet")
    text += """name = "$${day} is ${day}"\nwhere = "city = '${city}'"\nmargin = "${margin}"\n"""
    (tmp_path / "checks.toml").write_text(text)

    def run(city):
        values = "day=2026-12-20", f"city={city}", "margin=0.5", "spare=${day}"
        return cli("run", tmp_path / "checks.toml", "--json", *(f"--set={v}" for v in values))

    code, out, err = run("L'Aquila")
    found = json.loads(out)["tests"][0]
    assert (code, found["name"], found["margin"]) == (0, "${day} is 2026-12-20", 0.5)
    assert found["n"] == 6667 and "do not use the variable 'spare'" in err
    assert "Only 0 nodes" in run("x' OR 'a' = 'a")[2]
    code, _, err = cli("run", tmp_path / "checks.toml", "--set", "dai=1")
    assert code == 2 and "${day} has no value. You set only 'dai'" in err


def test_progress_is_logged(cli, passed, caplog):
    with caplog.at_level(logging.DEBUG, "nird_scale"):
        ns.run_checks(passed / "checks.toml")
    for words in ("Reading", "1,000 nodes", "Check 1 of 1", "The step", "Passed"):
        assert words in caplog.text
    assert max(record.levelno for record in caplog.records) == logging.INFO
    _, out, quiet = cli("run", passed / "checks.toml", "--json")
    _, same, loud = cli("run", passed / "checks.toml", "--json", "--verbose")
    assert quiet == "" and "INFO Check 1 of 1" in loud
    assert json.loads(same)["tests"] == json.loads(out)["tests"]
    assert not logging.getLogger("nird_scale").handlers


@pytest.mark.slow
def test_the_dagster_job(cli, tmp_path, monkeypatch):
    pytest.importorskip("dagster")
    from pipelines.dagster_job import nightly

    monkeypatch.setenv("NIRD_EXPERIMENT", str(tmp_path))
    (tmp_path / "users").mkdir()
    for day, spillover in (("2026-12-01", 0), ("2026-12-02", 1)):
        cli("simulate", "--out", tmp_path, "--spillover", spillover)
        (tmp_path / "nodes.parquet").rename(tmp_path / f"users/{day}.parquet")
        run = nightly.execute_in_process(partition_key=day, raise_on_error=False)
        assert run.success == (tmp_path / f"effect-{day}.txt").exists() == (not spillover)
        checks = {each.check_name: each.passed for each in run.get_asset_check_evaluations()}
        assert checks == dict.fromkeys(["no_spillover", "sound_data"], not spillover)
