"""A gate that compares each night with the earlier ones, fails on warnings, and tells others."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import nird_scale as ns
from nird_scale.testing import assert_dependent

N = 4000
ENTRY = {"name": "labels", "x": "neighbors(x)", "y": "y", "expect": "dependent", "max_change": 0.2}
FIXTURE = Path(__file__).parent.parent / "fixtures/history-1"


def graph(seed=0, slope=2.0, edges=1.0, kept=1.0):
    rng, ids = np.random.default_rng(seed), np.arange(N)
    x = rng.normal(size=N)
    y = slope * sum(np.roll(x, step) for step in (-7, -1, 1, 7)) / 4 + rng.normal(size=N)
    source, target = np.tile(ids, 2), np.concatenate([ids + 1, ids + 7]) % N
    rows = slice(int(2 * N * edges))
    return {
        "edges": {"source": source[rows], "target": target[rows]},
        "nodes": {"id": ids, "x": x, "y": np.where(rng.random(N) < kept, y, np.nan)},
    }


def night(folder, data, out=None, accept=False, **keys):
    checks = {"history": str(folder), "graph": data, "test": [ENTRY | keys]}
    return ns.run_checks(checks, out, accept=accept)


@pytest.fixture
def history(tmp_path):
    first = night(tmp_path / "history", graph())
    assert first.passed and "nothing to compare" in str(first)
    return tmp_path / "history"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"slope": 1.2}, "The slope fell"),
        ({"edges": 0.5}, "The number of edges fell by 50%"),
        ({"kept": 0.7}, "The number of tested nodes fell"),
    ],
)
def test_a_bad_night_fails_and_never_becomes_the_standard(history, change, words):
    for _ in range(3):
        report = night(history, graph(1, **change))
        assert report.exit_code == 1 and words in str(report)
    assert night(history, graph(2)).passed and len(list(history.iterdir())) == 5


def test_an_accepted_run_is_the_new_standard(history):
    assert night(history, graph(1, slope=1), accept=True).passed
    assert night(history, graph(2, slope=1)).passed
    assert not night(history, graph(3)).passed


def test_a_change_that_chance_explains_passes(tmp_path):
    runs = [
        night(tmp_path, graph(seed, slope=0), expect="independent", alpha=1e-4) for seed in range(3)
    ]
    slopes = [run.table["slope"][0] for run in runs]
    assert abs(slopes[1] / slopes[0] - 1) > 0.2 and all(run.passed for run in runs)
    assert "chance could explain" in str(runs[1]) and "in line" not in str(runs[1])


def test_a_size_that_has_been_steady_is_held_to_its_own_spread(tmp_path):
    for step in range(5):
        steady = night(tmp_path, graph(slope=0.3 + step / 1000))
    report = night(tmp_path, graph(slope=0.22))
    assert steady.passed and "The slope fell" in str(report)
    assert steady.table["slope"][0] - report.table["slope"][0] < 3 * report.table["slope_stderr"][0]


def test_a_limit_that_looks_like_a_percentage_is_pointed_out(history):
    report = night(history, graph(1, slope=0.5), max_change=20)
    assert report.passed and "The slope fell" in str(report) and "20% is 0.2" in str(report)


def test_a_run_that_breaks_while_writing_does_not_become_the_standard(history, monkeypatch):
    monkeypatch.setattr("nird_scale.checks.outputs.page", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        night(history, graph(1, slope=1), history.parent / "out", accept=True)
    assert night(history, graph(2)).passed


def test_the_picture_has_each_checks_own_verdict_and_the_days(tmp_path):
    from matplotlib.figure import Figure

    from nird_scale.views.plots import history_panel

    for day, (slope, accept) in enumerate([(2, False), (1, False), (1, True), (1, False)], 1):
        own = {"x": "neighbors(x)", "y": "x", "where": "'${day}' <> '' AND id >= 0"}
        checks = {"history": str(tmp_path), "graph": graph(slope=slope), "test": [own, ENTRY]}
        report = ns.run_checks(checks, variables={"day": f"2026-01-0{day}"}, accept=accept)
    history_panel(report._outcomes[0].past, True, 0.2, axes := Figure().subplots())
    assert {"another check failed", "accepted"} < set(axes.get_legend_handles_labels()[1])
    assert "failed" not in axes.get_legend_handles_labels()[1]
    assert axes.get_xticklabels()[0].get_text() == "2026-01-01"


def test_another_question_has_its_own_past(history):
    report = night(history, graph(1), where="x > 0")
    assert report.passed and "nothing to compare" in str(report)


def test_a_damaged_file_is_named_and_skipped(history):
    (file,) = history.iterdir()
    (history / "cut.json").write_text(file.read_text()[:50])
    (history / "edited.json").write_text(file.read_text().replace(str(N), "40"))
    report = night(history, graph(1))
    assert report.passed and "cut.json" in str(report) and "edited.json" in str(report)
    assert "damaged_history" in report.to_dict()["tests"][0]["warning_codes"]
    assert not night(history, graph(1, slope=1)).passed


def test_runs_at_the_same_time_are_all_kept(history):
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda seed: night(history, graph(seed)).passed, range(3)))
    assert len(list(history.iterdir())) == 4


def test_a_history_of_format_1_is_read(tmp_path):
    """The fixture must never be made again: it stands for what users have on disk."""
    folder = shutil.copytree(FIXTURE, tmp_path / "history")
    assert "The slope fell" in str(night(folder, graph(1, slope=1)))


def test_rules_that_cannot_work_are_refused():
    with pytest.raises(ns.InputError, match="needs a folder"):
        ns.run_checks({"graph": graph(), "test": [ENTRY]})
    with pytest.raises(ns.InputError, match="mostly_missing"):
        night("unused", graph(), fail_on=["mostly_mising"])


@pytest.mark.parametrize(
    ("fail_on", "code"), [([], 0), ("grave", 1), (["mostly_missing"], 1), (["hidden_groups"], 0)]
)
def test_fail_on(tmp_path, fail_on, code):
    data = graph(kept=0.3)
    assert night(tmp_path, data, fail_on=fail_on).exit_code == code
    if code:
        with pytest.raises(AssertionError, match="mostly_missing"):
            assert_dependent(ns.read_graph(**data), "neighbors(x)", "y", fail_on=fail_on)


def test_the_outputs_show_the_history_and_the_assertions(history, tmp_path):
    night(history, graph(1, slope=1), tmp_path / "out")
    facet = json.loads((tmp_path / "out/openlineage.json").read_text())["dataQualityAssertions"]
    assert "/1-1-0/DataQualityAssertionsDatasetFacet.json" in facet["_schemaURL"]
    generated = pytest.importorskip("openlineage.client.generated.data_quality_assertions_dataset")
    (found,) = [generated.Assertion(**each) for each in facet["assertions"]]
    assert (found.name, found.success, found.column) == ("labels", False, "y")
    assert "The slope fell" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_history_at_a_url(s3):
    checks = {"history": "s3://bucket/history", "test": [ENTRY], "storage_options": s3.options}
    runs = [ns.run_checks(checks | {"graph": graph(slope=slope)}) for slope in (2, 1, 2)]
    assert [run.exit_code for run in runs] == [0, 1, 0]
