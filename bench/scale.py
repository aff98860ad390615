"""How time grows with the graph under a memory budget, and a large graph against the plain script.

A billion edges (--nodes 100000000) need about 65 GB of disk, with their inputs.
"""

import contextlib
import os
import shutil
import statistics
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from .measure import NIRD, arguments, print_table, run, simulated, stolen_seconds


@contextlib.contextmanager
def disk_peak(folder: Path) -> Iterator[list[int]]:
    """Yields a list whose last item is the most that the disk has grown by."""
    start, peak, done = shutil.disk_usage(folder).used, [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            peak[0] = max(peak[0], shutil.disk_usage(folder).used - start)

    threading.Thread(target=watch).start()
    try:
        yield peak
    finally:
        done.set()


TEST = *NIRD, "test", "-x", "neighbors(age)", "-y", "spend"


def _prepare_and_test(
    folder: Path, nodes: int, memory: str, delete_inputs: bool
) -> dict[str, tuple]:
    """For each job: its seconds, its peak memory and its peak disk, both in MB."""
    store, (edges, table), found = folder / "scale-store", simulated(folder, nodes), {}
    jobs = {
        "prepare": (*NIRD, "prepare", "--edges", edges, "--nodes", table, "--out", store),
        "first default test": (*TEST, "--graph", store),
    }
    shutil.rmtree(store, ignore_errors=True)
    for name, command in jobs.items():
        os.sync()  # so that no job waits for the writes of the one before
        before = stolen_seconds()
        with disk_peak(folder) as disk:
            done = run(*command, "--memory", memory, "--scratch", folder)
        found[name] = done.seconds, done.peak_bytes // 10**6, disk[0] // 10**6
        withheld = f"{stolen_seconds() - before:.1f} s of CPU time withheld"
        print(f"{name}, {nodes:,} nodes: {done.seconds:.1f} s, {withheld}", file=sys.stderr)
        if delete_inputs:
            shutil.rmtree(edges.parent, ignore_errors=True)
    shutil.rmtree(store)
    return found


def growth(folder: Path, nodes: int, memory: str, repeats: int, delete_inputs: bool) -> None:
    """`prepare` and the first default test, on a hundredth, a tenth and the whole of the graph.

    The whole runs once. A short run may fall wholly in a slow or a fast spell of the machine, so
    the others are repeated, before and after it, and give their median.
    """
    sizes = [nodes // 100, nodes // 10, nodes]
    for size in sizes:
        simulated(folder, size)
    runs = {size: [] for size in sizes}
    for size in [*sizes[:2] * (repeats - repeats // 2), nodes, *sizes[:2] * (repeats // 2)]:
        runs[size].append(_prepare_and_test(folder, size, memory, delete_inputs and size == nodes))
    rows = []
    for name in runs[nodes][0]:
        before = None
        for size in sizes:
            times, *peaks = zip(*(each[name] for each in runs[size]))
            seconds = statistics.median(times)
            ratio, before = f"{seconds / before:.1f}" if before else "", seconds
            rows.append([name, f"{10 * size:,}", f"{seconds:.1f}", ratio, *map(max, peaks)])
    print_table(["job", "edges", "seconds", "× a tenth", "peak MB", "disk MB"], rows)


def against_the_baseline(folder: Path, nodes: int, memory: str) -> None:
    edges, table = simulated(folder, nodes)
    theirs = run(sys.executable, "-m", "bench.baseline", edges, table, "age", "spend")
    ours = run(*TEST, "--edges", edges, "--nodes", table, "--memory", memory, "--scratch", folder)
    runs = {"baseline: the statistic alone": theirs, f"raw Parquet, defaults, in {memory}": ours}
    print_table(
        ["run", "seconds", "× baseline", "peak MB"],
        [
            (name, f"{r.seconds:.1f}", f"{r.seconds / theirs.seconds:.2f}", r.peak_bytes // 10**6)
            for name, r in runs.items()
        ],
    )


def main() -> None:
    parser = arguments(__doc__, 10_000_000)
    parser.add_argument("--memory", help="by default 4GB, or 1GB with --baseline")
    parser.add_argument("--baseline", action="store_true", help="compare with the plain script")
    parser.add_argument("--delete-inputs", action="store_true", help="once the largest is prepared")
    flags = parser.parse_args()
    if flags.baseline:
        against_the_baseline(flags.folder, flags.nodes, flags.memory or "1GB")
    else:
        growth(flags.folder, flags.nodes, flags.memory or "4GB", flags.repeats, flags.delete_inputs)


if __name__ == "__main__":
    main()
