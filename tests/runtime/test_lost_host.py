"""Most workers die at once, a task kills its workers, and Ctrl-C reaches a whole process group."""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import LocalCluster

import nird_scale as ns
from nird_scale.inference import jobs
from nird_scale.runtime import cluster, launch
from nird_scale.runtime.executor import start
from nird_scale.runtime.options import ExecutionOptions

from .test_cluster import DATA, TEST, threaded_cluster


def hosted(client, doomed):
    """Freeze some workers, so that tasks pile up on them, and then end them in turn. Tasks go from
    each to the next, as they do when a host dies."""
    for process in doomed:
        os.kill(process, signal.SIGSTOP)
    while not client.run_on_scheduler(
        lambda dask_scheduler: any(w.processing for w in dask_scheduler.workers.values())
    ):
        time.sleep(0.01)
    for process in doomed:
        os.kill(process, signal.SIGKILL)
        time.sleep(0.05)


@pytest.mark.slow
def test_losing_most_workers_at_once_changes_nothing(large, monkeypatch, caplog):
    """Dask is told to give up on a task after one lost worker, so that it surely does."""
    graph = ns.read_graph(*large)
    expected = ns.independence_test(graph, **TEST)
    monkeypatch.setattr(jobs, "_NODE_BYTES", 10**9)  # so that the arrays lie on all workers
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        launch.started(5, None) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        processes = list(client.run(os.getpid).values())
        running = pool.submit(ns.independence_test, graph, **TEST, client=client)
        while not any(client.run(lambda dask_worker: len(dask_worker.data) > 3).values()):
            time.sleep(0.01)
        hosted(client, processes[:4])
        assert running.result(timeout=200) == expected
    assert "Several Dask workers were lost" in caplog.text


@pytest.mark.slow
def test_a_task_that_kills_its_workers_ends_in_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_WATCH", 0.2)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        launch.started(2, None) as client,
        start(ExecutionOptions(client=client)) as job,
        pytest.raises(OSError, match="step 'deadly pass' died.*memory"),
    ):
        job.map("deadly pass", [lambda: os.kill(os.getpid(), signal.SIGKILL)])


def test_a_long_pass_has_one_waiter_for_each_task(monkeypatch):
    monkeypatch.setattr(cluster, "_WATCH", 0.01)
    with (
        threaded_cluster(n_workers=1, threads_per_worker=1) as client,
        start(ExecutionOptions(client=client)) as job,
        ThreadPoolExecutor(1) as pool,
    ):
        running, most = pool.submit(job.map, "slow", [lambda: time.sleep(0.1)] * 10), 0
        while not running.done():
            waiters = (
                t for t in asyncio.all_tasks(client.loop.asyncio_loop) if "_track_future" in repr(t)
            )
            most = max(most, sum(1 for _ in waiters))
            time.sleep(0.05)
    assert 0 < most <= 10


def test_any_managed_cluster_is_waited_for(monkeypatch):
    class Operator(LocalCluster):
        """It grows by itself, and does not say so."""

    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKERS", 0.05)
    monkeypatch.setattr("tests.runtime.test_cluster.LocalCluster", Operator)
    with (
        threaded_cluster(n_workers=0, threads_per_worker=1) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        running = pool.submit(ns.read_graph, *DATA, client=client)
        time.sleep(0.5)
        client.cluster.scale(1)
        assert running.result().n_nodes == 2000


def test_a_shared_pass_that_fails_is_logged(caplog):
    tries = []

    def flaky(work):
        tries.append(work)
        return 1 / (len(tries) - 1)

    work = type("Work", (), {"cancel": lambda self: None})()
    with caplog.at_level(logging.WARNING):
        assert jobs._together(work, [jobs.Job(flaky)] * 2) == [1, 0.5]
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.slow
def test_ctrl_c_with_workers_prints_one_line(large):
    words = (
        "--edges",
        large[0],
        "--nodes",
        large[1],
        "-x",
        "neighbors(age)",
        "-y",
        "spend",
        "--workers",
        "2",
    )
    words += "--null", "permutation", "--permutations", "99999", "--verbose"
    command = [sys.executable, "-m", "nird_scale", "test", *map(str, words)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        next(line for line in process.stderr if "Running the test" in line)
        time.sleep(1)
        os.killpg(process.pid, signal.SIGINT)
        lines = [line for line in process.stderr if not line[:4].isdecimal()]
    assert (process.returncode, lines) == (130, ["nird-scale: interrupted\n"])
