"""Real scheduler and worker processes, lost workers, and S3 on a local server."""

import asyncio
import contextlib
import gc
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import nird_scale as ns
from nird_scale.arrays.blocks import arange, map_blocks
from nird_scale.arrays.passes import Passes
from nird_scale.arrays.places import OnWorkers
from nird_scale.chunking import CHUNK_ROWS
from nird_scale.files import Location, redact
from nird_scale.inference import jobs
from nird_scale.runtime import cluster, launch
from nird_scale.runtime.executor import start
from nird_scale.runtime.held import Wired
from nird_scale.runtime.options import ExecutionOptions
from nird_scale.runtime.scratch import Scratch
from pipelines import cluster_job

DATA = "data/edges.parquet", "data/nodes.parquet"
TEST = {"x": "neighbors(treated)", "y": "spend", "given": ["treated"]}
LOOPBACK = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture(scope="module")
def expected():
    return ns.independence_test(ns.read_graph(*DATA), **TEST)


@contextlib.contextmanager
def dask_process(folder, *words):
    command = [sys.executable, "-m", "dask", *map(str, words), *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A scheduler and two workers, whose working folder is not ours."""
    folder = tmp_path_factory.mktemp("elsewhere")
    file = "--scheduler-file", folder / "scheduler.json"
    worker = "worker", *file, "--nthreads", 1, "--no-nanny", "--memory-limit", "2GB"
    with (
        dask_process(folder, "scheduler", "--port", 0, *file),
        dask_process(folder, *worker),
        dask_process(folder, *worker),
        Client(scheduler_file=file[1], set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        yield client.scheduler.address


@pytest.mark.slow
def test_the_command_joins_a_cluster_with_relative_paths(cli, address, expected):
    words = (
        "--edges",
        DATA[0],
        "--nodes",
        DATA[1],
        "-x",
        TEST["x"],
        "-y",
        "spend",
        "--given",
        "treated",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # as the one on large graphs is
        code, out, _ = cli("test", *words, "--scheduler", address, "--json")
    assert code == 0 and json.loads(out) == expected.to_dict()
    with Client(address, set_as_default=False) as client:
        threads = client.run(lambda: __import__("polars").thread_pool_size())
        assert set(threads.values()) == {1}
        assert {"sort_edges", "tests"} <= set(
            client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        )
        assert cluster.Cluster(client, None).survey().memory == 1.5e9


@pytest.mark.slow
def test_the_cluster_job(address, tmp_path, capsys, expected):
    cluster_job.main([address, *DATA, str(tmp_path)])
    assert json.loads(capsys.readouterr().out) == expected.to_dict()


def test_another_version_on_the_workers_is_refused(address, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    with pytest.raises(ns.InputError, match=f"worker .* has nird-scale {ns.__version__}.* has 99"):
        ns.read_graph(*DATA, client=address)


@pytest.mark.parametrize(
    ("option", "what"), [("edges", "an input"), ("store", "the store"), ("scratch", "the scratch")]
)
def test_what_workers_cannot_see_is_refused(address, option, what):
    import fsspec

    private = f"memory://private-{option}"  # exists in this process alone
    if option == "edges":
        fsspec.filesystem("memory").pipe(private, Path(DATA[0]).read_bytes())
    with pytest.raises(ns.InputError, match=f"cannot see {what}"):
        ns.read_graph(**{"edges": DATA[0], "nodes": DATA[1], option: private}, client=address)


class DieOnce(WorkerPlugin):
    """Kills its own worker just after the first task of each named pass has started."""

    def __init__(self, folder, passes):
        self.folder, self.passes = folder, passes

    def transition(self, key, start, finish, **_):
        name = key[0].rsplit("-", 1)[0]
        if name in self.passes and finish == (
            "memory" if self.passes.index(name) % 2 else "executing"
        ):
            with contextlib.suppress(FileExistsError):
                (self.folder / name).touch(exist_ok=False)
                time.sleep(0.005)
                os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
def test_killed_workers_change_nothing(large, tmp_path, monkeypatch):
    passes = [
        "read_edges",
        "sort_nodes",
        "sort_edges",
        "neighbour_means",
        "regress_on_given",
        "sparse_product",
        "tests",
    ]
    expected = ns.independence_test(ns.read_graph(*large), **TEST)
    with launch.started(2, None) as client:
        client.register_plugin(DieOnce(tmp_path, passes))
        graph = ns.read_graph(*large, store=tmp_path / "store", client=client)
        assert ns.independence_test(graph, **TEST) == expected
        monkeypatch.setattr(jobs, "_NODE_BYTES", 10**9)  # so that no worker can hold it
        assert ns.independence_test(graph, **TEST) == expected
    assert all((tmp_path / name).exists() for name in passes)
    assert not list(tmp_path.glob("store/*/edges/*.tmp"))


@pytest.mark.slow
def test_blocks_spill_to_the_workers_disks_and_outlive_every_worker(tmp_path):
    rows = 20 * CHUNK_ROWS
    with (
        launch.started(2, Location.of(tmp_path), 400_000_000) as client,
        start(ExecutionOptions(client=client, memory="400MB")) as job,
    ):
        passes = Passes(job, rows)
        first = map_blocks(np.sqrt, arange(rows), dtype=float).persist()
        passes.store("first", [first])
        assert isinstance(first.source, OnWorkers) and not list(tmp_path.rglob("storage/*"))
        held = client.run(lambda dask_worker: dask_worker.state.nbytes).values()
        assert [size / (8 * rows) for size in held] == pytest.approx([0.5, 0.5], abs=0.01)
        job.map("large", [Wired(int, worker=k) for k in (0, 1)], task_bytes=job.budget.task_bytes)
        assert len(list(tmp_path.rglob("storage/*"))) == 2
        second = map_blocks(np.square, first).persist()
        passes.store("second", [second])
        del first
        for process in client.run(os.getpid).values():
            os.kill(process, signal.SIGKILL)
        assert passes.reduce("sum", np.sum, second) == pytest.approx(rows * (rows - 1) / 2)


@contextlib.contextmanager
def threaded_cluster(**options):
    settings = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings | options) as local, Client(local, set_as_default=False) as client:
        yield client


def test_an_adaptive_cluster_grows_from_no_workers(expected):
    with threaded_cluster(n_workers=0, threads_per_worker=1) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="100ms")
        assert ns.independence_test(ns.read_graph(*DATA, client=client), **TEST) == expected


def test_a_cluster_that_never_gets_a_worker_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKERS", 0.3)
    with threaded_cluster(n_workers=0) as client, pytest.raises(ns.InputError, match="no workers"):
        ns.read_graph(*DATA, client=client)


def lose_the_worker():
    from distributed import get_worker

    worker = get_worker()
    worker.loop.add_callback(worker.close, executor_wait=False)
    time.sleep(1)


def test_a_job_that_loses_its_last_worker_says_so_and_ends(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKERS", 0.3)
    monkeypatch.setattr(cluster, "_WATCH", 0.1)
    with (
        threaded_cluster(n_workers=1, threads_per_worker=1) as client,
        start(ExecutionOptions(client=client)) as job,
        pytest.raises(ns.InputError, match="had no workers for 0.3 seconds"),
    ):
        job.map("pass", [lose_the_worker])
    assert "The last Dask worker was lost" in caplog.text


def test_workers_need_no_scratch_beside_a_store(address, expected, tmp_path, monkeypatch):
    private = Location.of("memory://private-default")  # exists in this process alone
    monkeypatch.setattr(ExecutionOptions, "new_scratch", lambda self: Scratch(private))
    with pytest.raises(ns.InputError, match="scratch folder.* without a store"):
        ns.read_graph(*DATA, client=address)
    edges, nodes = map(pl.read_parquet, DATA)
    graph = ns.read_graph(edges, nodes.drop("spend"), store=tmp_path, client=address)
    kept = sorted(tmp_path.iterdir())
    graph = graph.with_attributes(nodes.select("id", cents=pl.col("spend") * 2))
    graph = graph.with_columns({"spend": "cents / 2"})
    assert ns.independence_test(graph, **TEST) == expected
    del graph
    gc.collect()
    assert sorted(tmp_path.iterdir()) == kept and len(kept) == 3


def test_a_worker_that_joins_late_is_checked_and_planned_for(monkeypatch):
    with (
        threaded_cluster(n_workers=1, threads_per_worker=1) as client,
        start(ExecutionOptions(client=client)) as job,
    ):
        client.cluster.scale(2)
        client.wait_for_workers(2)
        job.map("pass", [int])
        assert job.budget.total_threads == 2
        monkeypatch.setattr(cluster, "__version__", "99")
        client.cluster.scale(3)
        client.wait_for_workers(3)
        with pytest.raises(ns.InputError, match="worker .* has nird-scale"):
            job.map("pass", [int])


def busy_threads():
    """How many threads of this process are in here at once."""
    threading.current_thread().is_busy = True
    time.sleep(0.1)
    busy = sum(getattr(thread, "is_busy", False) for thread in threading.enumerate())
    threading.current_thread().is_busy = False
    return busy


def test_a_workers_threads_take_turns_at_tasks_that_do_not_fit_together():
    with (
        threaded_cluster(n_workers=1, threads_per_worker=4, memory_limit="8GB") as client,
        start(ExecutionOptions(client=client, memory="1.5GB")) as job,
    ):
        assert max(job.map("small", [busy_threads] * 8)) == 4
        assert max(job.map("large", [busy_threads] * 8, task_bytes=450e6)) == 2
        with pytest.raises(ns.InputError, match="Set memory to 3053MB"):
            job.map("larger", [int], task_bytes=2e9)
        with pytest.raises(ns.InputError, match="start workers with a limit of 13603MB"):
            job.map("too large", [int], task_bytes=7e9)


def test_an_asynchronous_client_is_named_and_works_from_a_thread(expected):
    def job(client):
        return ns.independence_test(ns.read_graph(*DATA, client=client), **TEST)

    async def main():
        options = {
            "processes": False,
            "protocol": "tcp",
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
        }
        async with Client(asynchronous=True, set_as_default=False, **options) as client:
            with pytest.raises(ns.InputError, match="asyncio.to_thread"):
                job(client)
            return await asyncio.to_thread(job, client)

    assert asyncio.run(main()) == expected


def test_two_threads_that_start_workers_leave_the_environment_alone():
    def job(seconds):
        with launch.started(1, None) as client:
            time.sleep(seconds)
            return list(client.run(os.getenv, "POLARS_MAX_THREADS").values())

    before = dict(os.environ), dask.config.get("temporary-directory", None)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, [0.5, 1])) == [["1"]] * 2
    assert (dict(os.environ), dask.config.get("temporary-directory", None)) == before


def test_a_test_can_be_a_step_of_a_users_dask_graph(address, expected):
    graph = ns.read_graph(*DATA)
    steps = [dask.delayed(ns.independence_test, pure=False)(graph, **TEST) for _ in range(3)]
    assert dask.compute(*steps, num_workers=2) == (expected,) * 3
    with Client(address) as client:  # more steps than threads
        assert [future.result(timeout=120) for future in client.compute(steps)] == [expected] * 3


@pytest.mark.parametrize("on_cluster", [False, True])
def test_inputs_store_and_scratch_on_s3(s3, on_cluster, address, expected, caplog):
    system, options = s3.system, s3.options
    caplog.set_level(logging.INFO)
    running = {
        "storage_options": options,
        "scratch": "s3://bucket/scratch",
        "client": address if on_cluster else None,
    }
    if on_cluster:
        with Client(address, set_as_default=False) as client:
            client.run(lambda: os.environ.update(AWS_EC2_METADATA_DISABLED="true"))
    ns.read_graph(
        "s3://bucket/edges/*.parquet",
        "s3://bucket/nodes.parquet",
        store="s3://bucket/store",
        **running,
    )
    graph = ns.open_graph("s3://bucket/store", **running)
    assert ns.independence_test(graph, **TEST) == expected
    system.invalidate_cache()
    assert not system.find("bucket/scratch")
    shown = [system.cat("bucket/store/manifest.json").decode(), repr(vars(graph)), caplog.text]
    assert not any("dummy-" in text for text in shown)


def test_urls_are_shown_without_their_secrets():
    text = "sftp://me:p@ss@host/a and https://host/b?signature=1"
    assert redact(text) == "sftp://host/a and https://host/b"
