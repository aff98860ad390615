"""Two worker processes against one, on `prepare` and on the permutation null."""

import shutil
import statistics
from collections.abc import Callable

from .measure import NIRD, Run, arguments, print_table, run, simulated


def main() -> None:
    parser = arguments(__doc__, 10_000_000)
    parser.add_argument("--only-prepare", action="store_true")
    flags = parser.parse_args()
    store, rows = flags.folder / "workers-store", []

    def prepare(nodes: int, *more: object) -> Run:
        shutil.rmtree(store, ignore_errors=True)
        edges, table = simulated(flags.folder, nodes)
        return run(*NIRD, "prepare", "--edges", edges, "--nodes", table, "--out", store, *more)

    def permute(*more: object) -> Run:
        test = (
            "-x",
            "neighbors(age)",
            "-y",
            "spend",
            "--null",
            "permutation",
            "--permutations",
            1999,
        )
        return run(*NIRD, "test", "--graph", store, *test, *more)

    def compare(name: str, job: Callable) -> None:
        turns = [[job("--workers", n).seconds for n in (1, 2)] for _ in range(flags.repeats)]
        one, two = map(statistics.median, zip(*turns))
        rows.append([name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"])

    compare(f"prepare, {flags.nodes:,} nodes", lambda *more: prepare(flags.nodes, *more))
    if not flags.only_prepare:
        prepare(flags.nodes // 10)
        compare(f"1,999 permutations, {flags.nodes // 10:,} nodes", permute)
    shutil.rmtree(store)
    print_table(["job", "one worker (s)", "two (s)", "speed-up"], rows)


if __name__ == "__main__":
    main()
