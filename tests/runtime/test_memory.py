"""Budgets, refusals, and the measured peak of whole processes against their budget."""

import re
import subprocess
import sys

import pytest

import nird_scale as ns
from nird_scale.files import Location
from nird_scale.runtime.budget import RESIDENT, Budget, cgroup_limit
from nird_scale.sources.discover import read_files
from nird_scale.sources.parquet import ParquetPiece

DATA = "data/edges.parquet", "data/nodes.parquet"


def test_too_little_memory_is_refused_with_a_figure_that_works():
    with pytest.raises(ns.InputError, match="needs at least") as refusal:
        ns.read_graph(*DATA, memory="20MB")
    graph = ns.read_graph(*DATA, memory=re.search(r"at least (\w+)", str(refusal.value))[1])
    assert ns.independence_test(graph, "neighbors(age)", "spend", "treated").n == 2000


def test_a_full_disk_is_refused_with_the_figure(monkeypatch, large):
    monkeypatch.setattr(Location, "free_bytes", lambda _: 10**6)
    with pytest.raises(ns.InputError, match=r"about \d\dMB of disk .* 1MB are free"):
        ns.read_graph(*large)


@pytest.mark.parametrize("threads", [1, 2, 64])
@pytest.mark.parametrize("memory", [300e6, 1e9, 64e9])
def test_tasks_at_work_fit_the_budget(memory, threads):
    budget = Budget(int(memory), threads)
    assert RESIDENT + budget.task_bytes * budget.threads_for(budget.task_bytes) <= memory


def test_the_tightest_cgroup_limit_counts(tmp_path):
    (tmp_path / "own").write_text("0::/job/step\n")
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("123456789\n")
    assert cgroup_limit(tmp_path, str(tmp_path / "own")) == 123456789


def test_one_huge_row_group_of_text_comes_in_bounded_batches(tmp_path):
    import polars as pl

    ids = pl.select(id=pl.int_range(200_000).mod(50).cast(str).str.pad_start(200, "x"))
    ids.write_parquet(tmp_path / "ids", row_group_size=10**6)
    (piece,) = read_files([tmp_path / "ids"]).pieces
    sizes = [batch.nbytes for batch in piece.batches(["id"], 1 << 20)]
    assert max(sizes) < 1.2 * 2**20 and sum(sizes) > 200 * 200_000


def test_the_command_reads_only_the_columns_that_it_needs(cli, monkeypatch):
    read, batches = set(), ParquetPiece.batches
    monkeypatch.setattr(
        ParquetPiece, "batches", lambda p, c, size: read.update(c) or batches(p, c, size)
    )
    words = "--edges", DATA[0], "--nodes", DATA[1], "-x", "neighbors(treated)", "-y", "spend"
    assert cli("test", *words, "--where", "age > 20")[0] == 0
    assert read == {"source", "target", "id", "treated", "spend", "age"}


# ru_maxrss would count the memory of the process that started this one.
PEAK = """
import re, sys
from nird_scale.cli.main import main
assert main() == 0
print(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
"""


def peak_bytes(*words):
    output = subprocess.check_output([sys.executable, "-c", PEAK, *map(str, words)], text=True)
    return 1024 * int(output.split()[-1])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_measured_peak_memory_stays_within_a_budget_that_binds(cli, tmp_path):
    budget, store = 330_000_000, tmp_path / "store"
    size = "--nodes", 1_200_000, "--edges", 2_400_000
    assert cli("simulate", "--model", "heavy-tailed", *size, "--out", tmp_path)[0] == 0
    files = "--edges", tmp_path / "edges.parquet", "--nodes", tmp_path / "nodes.parquet"
    test = "test", "--graph", store, "-x", "neighbors(age)", "-y", "spend", "--given", "treated"
    assert peak_bytes("prepare", *files, "--out", store, "--memory", budget) <= budget
    assert peak_bytes(*test, "--memory", budget) <= budget
    assert budget < peak_bytes(*test, "--memory", "4GB")
