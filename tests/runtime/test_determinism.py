"""One seed gives one answer, to the last bit."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.runtime import blas

from .. import oracle

TESTS = [
    {"x": "neighbors(treated)", "y": "spend", "given": ["treated", "age"]},
    {"x": "neighbors(age)", "y": "spend"},
    {"x": "neighbors(age)", "y": "spend", "null": "permutation", "permutations": 70},
    {"x": "neighbors(region)", "y": "neighbors(spend)", "null": "binned", "where": "age > 30"},
]


def answers(graph):
    results = [ns.independence_test(graph, **options, rng=5) for options in TESTS]
    return [(result.to_dict(), result.null_distribution.tolist()) for result in results]


@pytest.fixture(scope="module")
def expected(large):
    return answers(ns.read_graph(*large))


def test_row_order_and_edge_orientation(large, expected):
    edges, nodes = (
        pl.read_parquet(path).sample(fraction=1, shuffle=True, seed=1) for path in large
    )
    flipped = edges.rename({"source": "target", "target": "source"})
    assert answers(ns.read_graph(flipped, nodes)) == expected


def test_block_size_and_memory(large, expected):
    with oracle.cut(4, 16):
        assert answers(ns.read_graph(*large, memory="330MB")) == expected


@pytest.mark.slow
def test_two_worker_processes(large, expected, client):
    assert answers(ns.read_graph(*large, client=client)) == expected
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_drawn_seed_is_reported_and_gives_the_result_again():
    graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
    first = ns.independence_test(graph, "neighbors(age)", "spend", rng=np.random.default_rng(1))
    assert first == ns.independence_test(graph, "neighbors(age)", "spend", rng=first.seed)
    other = ns.independence_test(graph, "neighbors(age)", "spend", rng=first.seed + 1)
    assert first.statistic != other.statistic and first.pvalue != other.pvalue


def test_blas_has_one_thread_in_jobs_on_any_thread_and_is_restored():
    def threads():
        return {pool["num_threads"] for pool in blas._controller().select(user_api="blas").info()}

    def job(_):
        with blas.one_blas_thread():
            time.sleep(0.01)
            return threads()

    before = threads()
    assert job(0) == {1}
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(job, range(9))) == [{1}] * 9
    assert threads() == before
