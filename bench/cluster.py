"""What a cluster's workers move and compute, beside threads in the same run. It needs Linux.

A few cores cannot show the wall time of many workers, so this counts bytes and CPU time.
"""

import contextlib
import logging
import os
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import psutil

import nird_scale as ns

from .measure import NIRD, arguments, print_table, run, simulated

_IDLE_SECONDS = 3
_SIDE = 8  # of the screen


@dataclass(frozen=True)
class Cost:
    """Each array has an entry for each worker."""

    sent: np.ndarray
    read: np.ndarray
    written: np.ndarray
    seconds: np.ndarray
    peak: np.ndarray
    driver: float  # with the scheduler

    @property
    def moved(self) -> np.ndarray:
        return self.sent + self.read + self.written


def _counters(dask_worker) -> list[float]:
    process = psutil.Process()
    files, status = process.io_counters(), Path("/proc/self/status").read_text()
    peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
    sent = dask_worker.transfer_outgoing_bytes_total
    return [sent, files.read_chars, files.write_chars, time.process_time(), peak]


def counted(client, job: Callable[[], object]) -> tuple[object, Cost]:
    """Less what the processes use while they idle."""

    def during(work: Callable[[], object]) -> tuple[object, np.ndarray, float, float]:
        before, clock, own = client.run(_counters), time.perf_counter(), time.process_time()
        result = work()
        own, clock, after = (
            time.process_time() - own,
            time.perf_counter() - clock,
            client.run(_counters),
        )
        assert before.keys() == after.keys(), "a worker was lost"
        used = np.array([np.subtract(after[a], [*before[a][:-1], 0]) for a in before])
        return result, used, own, clock

    _, idle, own_idle, rest = during(partial(time.sleep, _IDLE_SECONDS))
    result, used, own, seconds = during(job)
    used[:, :-1] -= idle[:, :-1] * seconds / rest
    return result, Cost(*used.clip(0).T, own - own_idle * seconds / rest)


@contextlib.contextmanager
def cluster(workers: int, limit: str, folder: Path) -> Iterator[object]:
    """With Dask's default settings, as `dask worker` has them."""
    from distributed import Client, LocalCluster

    environment = dict(os.environ)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.ERROR,
    }
    options |= {
        "worker_dashboard_address": "127.0.0.1:0",
        "local_directory": str(folder / "workers"),
    }
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, memory_limit=limit, **options
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client
    os.environ.clear()
    os.environ.update(environment)


def _test(graph: ns.Graph, client=None) -> object:
    return ns.independence_test(graph, "neighbors(age)", "spend", client=client)


def _screen(graph: ns.Graph, client=None) -> object:
    xs, ys = [f"neighbors(c{k})" for k in range(_SIDE)], [f"c{_SIDE + k}" for k in range(_SIDE)]
    return ns.screen(graph, xs, ys, client=client).to_dicts()


def prepared(folder: Path, nodes: int, columns: int = 0) -> ns.Graph:
    """With so many further columns of noise."""
    (edges, table), store = simulated(folder, nodes), folder / f"cluster-store-{nodes}-{columns}"
    if not (store / "manifest.json").exists():
        if columns:
            noise = np.random.default_rng(0).normal(size=(columns, nodes))
            wide = pl.read_parquet(table).with_columns(
                pl.Series(f"c{k}", v) for k, v in enumerate(noise)
            )
            wide.write_parquet(table := table.with_name("wide.parquet"))
        run(*NIRD, "prepare", "--edges", edges, "--nodes", table, "--out", store)
    return ns.open_graph(store)


def on_threads(job: Callable[[], object], repeats: int) -> tuple[object, float]:
    result, times = job(), []  # the first run imports, and fills the store's cache
    for _ in range(repeats):
        started = time.process_time()
        job()
        times.append(time.process_time() - started)
    return result, float(np.median(times))


def plot(rows: list[dict], file: Path) -> None:
    from matplotlib.figure import Figure

    figure, workers = Figure((9, 3.2), layout="constrained"), [row["workers"] for row in rows]
    panels = {
        "Bytes moved for each node": ("bytes a node", "the busiest worker's bytes"),
        "CPU time against threads": ("CPU, all workers", "CPU, the busiest"),
    }
    for axes, (title, names) in zip(figure.subplots(1, 2), panels.items()):
        for name, label in zip(names, ("all workers", "the busiest worker")):
            axes.loglog(workers, [row[name] for row in rows], "o-", label=label)
        axes.set(title=title, xlabel="workers", xticks=workers, xticklabels=workers)
        axes.xaxis.minorticks_off()
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = arguments(__doc__, 6_000_000)
    parser.add_argument("--only", choices=["million", "large", "screen"], action="append")
    parser.add_argument(
        "--workers", type=int, nargs="+", default=[2, 4, 8, 16], help="for the large test"
    )
    flags, rows = parser.parse_args(), []
    works = {
        "million": (_test, flags.nodes // 6, 0, [16], "1.3GB"),
        "large": (_test, flags.nodes, 0, flags.workers, "900MB"),
        "screen": (_screen, flags.nodes // 30, 2 * _SIDE, [8], "1.3GB"),
    }
    for name in flags.only or works:
        job, nodes, columns, counts, limit = works[name]
        graph = prepared(flags.folder, nodes, columns)
        small = prepared(flags.folder, 2000, 2 * _SIDE)
        for count in counts:
            with cluster(count, limit, flags.folder) as client:
                _screen(small, client)  # so that every worker has done its imports
                expected, unit = on_threads(partial(job, graph), flags.repeats)
                runs = [counted(client, partial(job, graph, client)) for _ in range(flags.repeats)]
            assert all(result == expected for result, _ in runs)
            cost = sorted((cost for _, cost in runs), key=lambda each: each.seconds.sum())[
                len(runs) // 2
            ]
            rows.append(
                {
                    "work": f"{job.__name__[1:]}, {nodes:,} nodes",
                    "workers": count,
                    "limit": limit,
                    "bytes a node": round(cost.moved.sum() / nodes),
                    "sent": round(cost.sent.sum() / nodes),
                    "written": round(cost.written.sum() / nodes),
                    "the busiest worker's bytes": round(cost.moved.max() / nodes),
                    "threads (s)": round(unit, 1),
                    "CPU, all workers": round(cost.seconds.sum() / unit, 2),
                    "CPU, the busiest": round(cost.seconds.max() / unit, 2),
                    "driver and scheduler": round(cost.driver / unit, 2),
                    "peak MB": round(cost.peak.max() / 1e6),
                }
            )
        if name == "large" and len(counts) > 1:
            plot(rows[-len(counts) :], flags.folder / "cluster.png")
    shutil.rmtree(flags.folder / "workers", ignore_errors=True)
    print_table(list(rows[0]), (row.values() for row in rows))


if __name__ == "__main__":
    main()
