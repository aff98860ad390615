"""Raw Parquet to a conditional p-value under a memory budget, against a tenth of the graph."""

import contextlib
import json
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path

from .measure import NIRD, arguments, print_table, run, simulated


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


def main() -> None:
    parser = arguments(__doc__, 10_000_000)
    parser.add_argument("--memory", default="1GB")
    parser.add_argument("--alone", action="store_true", help="skip the tenth")
    parser.set_defaults(repeats=1)
    flags = parser.parse_args()
    rows, unit = [], None
    for size in [flags.nodes] if flags.alone else [flags.nodes // 10, flags.nodes]:
        edges, nodes = simulated(flags.folder, size)
        command = (
            *NIRD,
            "test",
            "--edges",
            edges,
            "--nodes",
            nodes,
            "--json",
            "--memory",
            flags.memory,
        )
        command += (
            "-x",
            "neighbors(treated)",
            "-y",
            "spend",
            "--given",
            "age",
            "--scratch",
            flags.folder,
        )
        with disk_peak(flags.folder) as disk:
            runs = sorted(
                (run(*command) for _ in range(flags.repeats)), key=lambda each: each.seconds
            )
        middle, peak = runs[len(runs) // 2], max(each.peak_bytes for each in runs)
        unit, pvalue = unit or middle.seconds, json.loads(middle.output)["pvalue"]
        times = f"{middle.seconds:.1f}", f"{middle.seconds / unit:.1f}"
        rows.append(
            [
                f"{size:,}",
                f"{10 * size:,}",
                *times,
                peak // 10**6,
                disk[0] // 10**6,
                f"{pvalue:.2f}",
            ]
        )
    print_table(["nodes", "edges", "seconds", "× first row", "peak MB", "disk MB", "p"], rows)


if __name__ == "__main__":
    main()
