"""Whole tests on single workers, and large ones on a grid, give the bits that threads give."""

import contextlib
import itertools
import logging
import os
import shutil
import signal

import numpy as np
import pytest
from distributed import WorkerPlugin
from hypothesis import given
from hypothesis import strategies as st

import nird_scale as ns
from nird_scale.chunking import CHUNK_ROWS
from nird_scale.inference import jobs
from nird_scale.runtime import grid, launch
from nird_scale.runtime.budget import Budget
from nird_scale.runtime.grid import Grid
from nird_scale.runtime.tasks import Branches, add, in_a_tree

DATA = "data/edges.parquet", "data/nodes.parquet"


@given(st.integers(1, 300), st.sets(st.integers(1, 299)))
def test_branches_add_up_to_the_fixed_tree_however_they_are_cut(count, cuts):
    values = list(np.random.default_rng(count).lognormal(0, 5, count))
    leaves = [Branches(count, {(0, k): value}) for k, value in enumerate(values)]
    ends = sorted({0, count, *(k for k in cuts if k < count)})
    parts = [add(*leaves[low:high]) for low, high in itertools.pairwise(ends)]
    assert in_a_tree(add, parts).total == in_a_tree(add, values)


@pytest.mark.parametrize(
    ("workers", "nodes", "shape"),
    [
        (16, 6e6, (4, 4)),
        (100, 1e9, (10, 10)),
        (7, 1e8, (3, 2)),
        (2, 1e8, (2, 1)),
        (100, 3e5, (1, 1)),
    ],
)
def test_the_grid_is_about_square_and_shares_the_rows_evenly(workers, nodes, shape):
    found = Grid.of(workers, int(nodes))
    assert (found.height, found.width) == shape and found.bounds[-1] == nodes
    assert np.ptp(np.diff(found.bounds)) < 2 * CHUNK_ROWS


def test_a_screen_is_cut_into_tiles():
    pairs = [jobs.Job(int, (f"x{i}", f"y{k}")) for i in range(8) for k in range(8)]
    batches = jobs._in_batches(list(range(64)), pairs, 8)
    assert sorted(itertools.chain(*batches)) == list(range(64))
    assert {len({side for k in batch for side in pairs[k].sides}) for batch in batches} == {6}


@pytest.mark.parametrize(
    ("nodes", "memory", "count", "permutations", "reason"),
    [
        (1e6, 1e9, 1, 0, None),
        (6e6, 1e9, 64, 0, "a worker has 808MB"),
        (1e6, 1e9, 1, 999, "permutations"),
        (1e6, 1e9, 64, 999, None),
        (2e7, 64e9, 1, 0, "would take longer"),
        (2e7, 64e9, 64, 0, None),
    ],
)
def test_the_grain_follows_the_work(nodes, memory, count, permutations, reason):
    budget = Budget(int(memory), 1, 16, on_cluster=True)
    found = jobs._against_whole(
        budget, int(nodes), [jobs.Job(int, permutations=permutations)] * count
    )
    assert found is None if reason is None else reason in found


@pytest.fixture(scope="module")
def four():
    with launch.started(4, None) as client:
        yield client


def executed(client):
    return np.array(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))


@pytest.mark.slow
def test_checks_segments_and_placebos_spread_as_whole_tests(four, caplog):
    graph = ns.read_graph(*DATA).with_columns({"one": "age * 0"})
    calls = {
        "16 tests": lambda **k: ns.screen(
            graph,
            y=["age", "one", "spend", "treated"],
            x=["neighbors(age)", "neighbors(spend)", "neighbors(region)", "neighbors(treated)"],
            **k,
        ).rows(),
        "4 segments": lambda **k: ns.spillover(graph, "treated", "spend", by="region", **k),
        "40 placebos": lambda **k: ns.independence_test(
            graph, "neighbors(age)", "spend", placebos=40, **k
        ),
    }
    caplog.set_level(logging.INFO)
    for what, call in calls.items():
        before = executed(four)
        assert call(client=four) == call()
        assert f"Running {what} whole, on 4 of 4 workers" in caplog.text
        assert set(executed(four) - before) <= {1, 2}


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """Five chunks of nodes, with directed and weighted edges."""
    n, rng = 300_000, np.random.default_rng(0)
    edges = {
        "source": rng.integers(n, size=3 * n),
        "target": (n * rng.random(3 * n) ** 2).astype(int),
    }
    cluster = rng.integers(3000, size=n)
    nodes = {"id": np.arange(n), "cluster": cluster, "z": rng.integers(2, size=3000)[cluster]}
    nodes |= {
        "x": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
        "y": rng.normal(size=n),
    }
    return ns.read_graph(edges | {"w": rng.lognormal(size=3 * n)}, nodes, weight="w", directed=True)


@pytest.fixture
def on_a_grid(monkeypatch):
    monkeypatch.setattr(jobs, "_NODE_BYTES", 10**9)
    monkeypatch.setattr(grid, "LEAST_CHUNKS", 1)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [None, "330MB"])
def test_a_grid_gives_the_bits_of_threads(wide, four, on_a_grid, memory, caplog):
    def answers(**execution):
        shuffled = {"null": "permutation", "permutations": 150, "where": "y > -1"}
        return [
            ns.independence_test(wide, "neighbors(x, hops=2)", "y", **execution),
            ns.independence_test(wide, "neighbors(x)", "y", **shuffled, **execution),
            ns.spillover(wide, "z", "y", clusters="cluster", **execution),
            wide.export("neighbors(x)", **execution).rows()[::100],
        ]

    caplog.set_level(logging.INFO)
    assert answers(client=four, memory=memory) == answers()
    assert "a grid of 2 × 2" in caplog.text


@pytest.mark.slow
def test_a_store_of_format_1_runs_on_a_grid(four, on_a_grid, tmp_path):
    graph = ns.open_graph(shutil.copytree("tests/fixtures/format-1/store", tmp_path / "store"))
    asked = graph, "neighbors(price, via=bought)", "city"
    assert ns.independence_test(*asked, client=four) == ns.independence_test(*asked)


class DieInARelay(WorkerPlugin):
    """Kills a worker when running sums of the second product have just reached it."""

    def __init__(self, folder):
        self.folder = folder

    def setup(self, worker):
        self.worker, self.products = worker, set()

    def transition(self, key, start, finish, **_):
        if finish == "executing" and key[0].startswith("sparse_product-"):
            self.products.add(key[0])
            has_sums = any(
                each.key[0] == key[0] for each in self.worker.state.tasks[key].dependencies
            )
            if has_sums and len(self.products) > 1:
                with contextlib.suppress(FileExistsError):
                    (self.folder / "killed").touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
def test_a_worker_that_is_lost_in_the_middle_of_a_product_changes_nothing(
    wide, four, on_a_grid, tmp_path
):
    four.register_plugin(DieInARelay(tmp_path))
    found = ns.independence_test(wide, "neighbors(x)", "y", client=four)
    assert (tmp_path / "killed").exists() and found == ns.independence_test(
        wide, "neighbors(x)", "y"
    )


@pytest.mark.slow
def test_vectors_and_a_cut_edge_table_give_the_bits_of_threads(client):
    rng, ids = np.random.default_rng(0), np.arange(1500)
    edges = {"id": ids} | {name: rng.permutation(ids) for name in ("a", "b", "day")}
    nodes = {"id": ids, "v": rng.normal(size=(len(ids), 8)), "y": rng.normal(size=len(ids))}
    reading = {"source": "id", "target": ["a", "b"], "edge_where": "day < 1400"}
    graphs = [ns.read_graph(edges, nodes, **reading, client=each) for each in (None, client)]
    here, there = (ns.independence_test(g, "neighbors(v)", "y", "v", placebos=2) for g in graphs)
    assert here == there and here.dropped["edge_where"] == 200
