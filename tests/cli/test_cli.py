import json
import os
import subprocess
import sys

import networkx as nx
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.simulate.graphs import MODELS

DATA = "--edges", "data/edges.parquet", "--nodes", "data/nodes.parquet"
TEST = "-x", "neighbors(treated)", "-y", "spend"


def test_json_is_the_result_of_the_api(cli):
    code, out, err = cli("test", *DATA, *TEST, "--json", "--seed", 3, "--where", "age > 30")
    graph = ns.read_graph(*DATA[1::2])
    result = ns.independence_test(graph, "neighbors(treated)", "spend", rng=3, where="age > 30")
    assert (code, err) == (0, "")
    assert json.loads(out) == result.to_dict()


def test_prepare_info_and_test_on_the_store(cli, tmp_path):
    assert cli("prepare", *DATA, "--out", tmp_path / "store")[0] == 0
    code, out, _ = cli("info", tmp_path / "store")
    assert code == 0 and "2,000 nodes" in out and "text     labels" in out
    assert cli("test", "--graph", tmp_path / "store", *TEST) == cli("test", *DATA, *TEST)


def test_workers_give_the_same_answer_and_leave_the_environment_alone(cli):
    before = dict(os.environ)
    assert cli("test", *DATA, *TEST, "--workers", 2) == cli("test", *DATA, *TEST)
    assert dict(os.environ) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*DATA, "-x", "neighbors(treatd)", "-y", "spend"), "Did you mean 'treated'?"),
        ((*DATA, "-x", "neighbors(treated", "-y", "spend"), "brackets"),
        (("--edges", "nowhere.parquet", *TEST), "nowhere.parquet does not exist"),
        ((*TEST,), "either --edges"),
        ((*DATA, *TEST, "--where", "__import__('os').getpid()"), "where"),
        ((*DATA, *TEST, "--where", "age > avg(age)"), "aggregate"),
        ((*DATA, *TEST, "--where", "age + 1"), "true or false"),
        ((*DATA, *TEST, "--where", "age > 1000"), "Only 0 nodes"),
        ((*DATA, *TEST, "--permutations", 0), "permutations"),
        ((*DATA, *TEST, "--memory", "lots"), "'lots'"),
        (("--graph", "data", *TEST), "not a store"),
    ],
)
def test_bad_input_exits_2_with_a_message(cli, words, message):
    code, out, err = cli("test", *words)
    assert (code, out) == (2, "")
    assert message in err and "Traceback" not in err


def test_a_broken_run_exits_3(cli, monkeypatch):
    monkeypatch.setattr("nird_scale.linalg.products.add_product", lambda *_: 1 / 0)
    code, out, err = cli("test", *DATA, *TEST)
    assert (code, out) == (3, "") and "the run broke" in err


def test_version_and_help(cli):
    assert cli("--version")[1] == f"nird-scale {ns.__version__}\n"
    for command in ("test", "prepare", "info", "simulate", "run"):
        assert f"nird-scale {command} " in cli(command, "--help")[1].split("examples:")[1]


def test_progress_bars_go_to_stderr(cli, monkeypatch):
    monkeypatch.setattr("nird_scale.runtime.progress._QUIET_SECONDS", 0)
    _, out, err = cli("test", *DATA, *TEST, "--progress", "--json")
    assert "sort edges" in err and json.loads(out)["n"] == 2000


def test_heavy_libraries_are_imported_only_when_needed():
    def loaded(module, *names):
        script = f"import sys, {module}; print(sorted({set(names)} & set(sys.modules)))"
        return subprocess.check_output([sys.executable, "-c", script], text=True).strip()

    heavy = "pandas", "polars", "distributed", "networkx", "scipy.stats", "matplotlib"
    assert loaded("nird_scale.cli.parser", *heavy) == "[]"
    assert loaded("nird_scale.cli.main", "numpy", "dask", "nird_scale") == "['nird_scale']"


@pytest.mark.parametrize("model", MODELS)
def test_simulations_have_the_answer_that_they_state(cli, tmp_path, model):
    pvalues = []
    for spillover in (0, 2):
        assert (
            cli("simulate", "--out", tmp_path, "--model", model, "--spillover", spillover)[0] == 0
        )
        graph = ns.read_graph(tmp_path / "edges.parquet", tmp_path / "nodes.parquet")
        pvalues.append(
            ns.independence_test(graph, "neighbors(treated)", "spend", null="binned").pvalue
        )
    assert pvalues[0] > 0.001 and pvalues[1] == 0.001


def test_barabasi_albert_degrees_match_networkx(cli, tmp_path):
    cli("simulate", "--out", tmp_path, "--nodes", 20_000, "--edges", 60_000)
    ours = nx.Graph(pl.read_parquet(tmp_path / "edges.parquet").rows())
    theirs = nx.barabasi_albert_graph(20_000, 3, seed=0)
    for least in (4, 10, 30):
        counts = [sum(degree >= least for _, degree in graph.degree) for graph in (ours, theirs)]
        assert counts[0] == pytest.approx(counts[1], rel=0.15)


def test_simulate_leaves_a_users_files_alone(cli, tmp_path):
    pl.DataFrame({"id": [1]}).write_parquet(tmp_path / "nodes.parquet")
    assert cli("simulate", "--out", tmp_path)[0] == 2
    assert pl.read_parquet(tmp_path / "nodes.parquet").height == 1
