"""The studies and the benchmarks run, at their smallest."""

import re
import subprocess
import sys

import numpy as np
import pytest

from pipelines import nights, study
from pipelines.calibration.__main__ import PARTS, SCORED
from pipelines.calibration.__main__ import main as calibration
from pipelines.experiments import __main__ as experiments
from pipelines.influence.__main__ import main as influence
from pipelines.paper import baselines, cases, synthetic
from pipelines.paper.__main__ import main as paper
from pipelines.scoreboard import analyses, rules
from pipelines.scoreboard.__main__ import main as scoreboard

from .levels import TRIALS, most_rejections, rejections
from .surface import ROOT


def draw(rng):
    return {"default": rng.random()}


@pytest.mark.slow
def test_a_study_resumes_and_does_not_depend_on_the_workers(tmp_path):
    cells = [study.Cell({"model": "a"}, draw, 30)]
    first = study.run(cells, tmp_path, workers=0)
    assert first["value"].n_unique() == 30
    assert study.run([study.Cell({"model": "a"}, None, 30)], tmp_path, workers=0).equals(first)
    next(tmp_path.rglob("25-30.json")).unlink()
    assert study.run(cells, tmp_path, workers=1).equals(first)


@pytest.mark.slow
def test_quick_calibration(tmp_path):
    calibration(["--quick", "--workers", "0", "--out", str(tmp_path)])
    parts = {name for name, cells in PARTS.items() if cells(True)}  # "real" needs the real networks
    assert {file.parent.name for file in tmp_path.rglob("table.md")} == parts
    assert {file.parent.name for file in tmp_path.rglob("qq.png")} == parts - set(SCORED)


@pytest.mark.slow
def test_quick_study_of_experiments(tmp_path):
    experiments.main(["--quick", "--workers", "0", "--out", str(tmp_path)])
    tables = {file.parent.name: file.read_text("utf-8") for file in tmp_path.rglob("table.md")}
    assert set(tables) == {name for name, (cells, _) in experiments.PARTS.items() if cells(True)}
    assert all(table.count("\n") > 2 for table in tables.values())


@pytest.mark.slow
def test_quick_study_of_influence(tmp_path, capsys):
    influence(["--quick", "--workers", "0", "--only", "errors", "--out", str(tmp_path)])
    assert "| influence | number | U-shaped | 1.000" in capsys.readouterr().out


@pytest.mark.slow
def test_the_scoreboard_compares_with_a_commit_on_the_same_data(tmp_path, capsys):
    if subprocess.run(["git", "diff", "--quiet", "HEAD", "nird_scale"], check=False).returncode:
        pytest.skip("the package is not that of a commit")
    flags = ["--cells", "100 nodes: a step", "--trials", "4", "--workers", "0"]
    scoreboard([*flags, "--against", "HEAD", "--out", str(tmp_path)])
    assert "| 4 |" + " +0 −0 |" * 5 + " 1.00 |" in capsys.readouterr().out


@pytest.mark.slow
def test_the_scoreboard_shows_what_goes_wrong_without_a_rule(tmp_path, capsys):
    flags = ["--cells", "2000 nodes: a stair", "--trials", "6", "--workers", "0"]
    scoreboard([*flags, "--without", "knots at jumps", "--out", str(tmp_path)])
    assert "2000 nodes: a staircase in z" in capsys.readouterr().out


def test_every_rule_can_be_switched_off_and_the_manual_says_what_it_is_worth(real_data):
    page, cells = (ROOT / "docs/validation/rules.md").read_text("utf-8"), analyses.cells()
    for name, rule in rules.RULES.items():
        assert f"| {name[0].upper()}{name[1:]} |" in page
        assert any(re.search(rule.cells, cell.name) for cell in cells), name
        assert rules.without(name, study.Cell({}, draw, 1)).trial(np.random.default_rng(0))


@pytest.mark.slow
def test_a_few_nights(real_data, capsys):
    nights.main(["--nights", "3"])
    out = capsys.readouterr().out
    assert "| ordinary | 3 | 0 |" in out and "| half of the edges lost | 1 | 1 |" in out


@pytest.mark.slow
def test_quick_paper(tmp_path):
    paper(["--quick", "--workers", "0", "--out", str(tmp_path)])
    assert len(list(tmp_path.rglob("*.md"))) == 4 and len(list(tmp_path.rglob("*.png"))) == 5


@pytest.mark.parametrize("name", ["krcit", "sic"])
def test_the_baselines_tell_a_strong_dependence_from_none(name):
    def pvalue(seed, beta):
        rng = np.random.default_rng(seed)
        w = synthetic.random_world("ER", 0.02, 100, rng)
        columns = cases.generate(1, w, rng, beta, noise=0.2)
        return getattr(baselines, name)(w, columns, *cases.TESTS[1], *[rng] * (name == "sic"))

    assert (
        np.median([pvalue(seed, 2) for seed in range(9)])
        <= 0.05
        < np.median([pvalue(seed, 0) for seed in range(9)])
    )


def test_krcit_keeps_its_level_on_graphs_with_hubs():
    def pvalue(rng):
        w = synthetic.random_world("BA", 3, 100, rng)
        return baselines.krcit(w, cases.generate(1, w, rng, 0), *cases.TESTS[1])

    found = rejections(pvalue(np.random.default_rng(seed)) for seed in range(TRIALS))
    assert found <= most_rejections(TRIALS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["scale"],
        ["matrix", "--repeats", "1"],
        ["vectors", "--repeats", "1"],
        ["groups", "--repeats", "1"],
        ["screening", "--singles", "3"],
    ],
)
def test_benchmarks_run(tmp_path, words):
    command = (
        sys.executable,
        "-m",
        f"bench.{words[0]}",
        *words[1:],
        "--nodes",
        "2000",
        "--folder",
        tmp_path,
    )
    assert "| --- |" in subprocess.check_output(command, text=True)
