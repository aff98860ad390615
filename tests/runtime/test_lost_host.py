"""Most workers die at once, a task kills its workers, and Ctrl-C reaches a whole process group."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import LocalCluster, WorkerPlugin

import nird_scale as ns
from nird_scale.inference import jobs
from nird_scale.runtime import cluster, grid, launch
from nird_scale.runtime.executor import start
from nird_scale.runtime.options import ExecutionOptions

from .test_cluster import DATA, TEST, threaded_cluster


class Host(WorkerPlugin):
    """Ends some worker processes together, when one of them starts on a sparse product."""

    def __init__(self, processes):
        self.processes = processes

    def transition(self, key, start, finish, **_):
        if os.getpid() in self.processes and finish == "executing" and "sparse_product" in key[0]:
            for process in sorted(self.processes, key=os.getpid().__eq__):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)


@pytest.mark.slow
def test_losing_most_workers_at_once_changes_nothing(large, monkeypatch, caplog):
    """Dask is told to give up on a task after one lost worker, so that it surely does. The products
    run on several workers, so the one that is spared cannot do them all."""
    graph = ns.read_graph(*large)
    expected = ns.independence_test(graph, **TEST)
    monkeypatch.setattr(jobs, "_NODE_BYTES", 10**9)
    monkeypatch.setattr(grid, "LEAST_CHUNKS", 1)
    assert grid.Grid.of(5, graph.n_nodes).size > 1
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        launch.started(5, None) as client,
    ):
        client.register_plugin(Host(list(client.run(os.getpid).values())[:4]))
        assert ns.independence_test(graph, **TEST, client=client) == expected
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


@pytest.mark.parametrize("failures", [1, 2])
def test_a_task_does_not_wait_for_ever_on_an_input_that_failed_earlier(
    monkeypatch, tmp_path, failures
):
    """Dask leaves a task so when it has to run again, after the loss of its result."""

    def flaky():
        (tmp_path / str(tries := len(os.listdir(tmp_path)))).touch()
        return 1 / (tries >= failures)

    def strand(key, dask_scheduler):
        task = dask_scheduler.tasks[key]
        task.exception_blame, task.state = None, "released"
        dask_scheduler.transitions({key: "waiting"}, "test")
        return task.state

    monkeypatch.setattr(cluster, "_WATCH", 0.05)
    with threaded_cluster(n_workers=1, threads_per_worker=1) as client:
        job = cluster.Cluster(client, None)
        first = client.submit(flaky, workers=job.addresses, allow_other_workers=True)
        (second := client.submit(str, first)).exception()
        assert client.run_on_scheduler(strand, second.key) == "waiting"
        second._state.retry()
        job._look_after_a_pause()
        if failures == 1:
            assert second.result(timeout=20) == "1.0"
        else:
            assert isinstance(second.exception(timeout=20), ZeroDivisionError)
