"""Peak memory against a small budget, for every kind of column and of analysis, at two sizes.

A job that is refused runs again with the memory that it asked for. The exit code is 1 if a job goes over
its budget, or is refused twice.
"""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from .influence import over_time
from .measure import NIRD, arguments, print_table, run, simulated

SIMPLE = "test", "-x", "neighbors(age)", "-y", "spend"
TRIAL = "spillover", "--treatment", "treated", "--outcome", "spend"
_CALL = """
import sys, nird_scale as ns
graph = ns.open_graph(sys.argv[3], memory=sys.argv[5])
try:
    eval(sys.argv[1])
except ns.InputError as error:
    sys.exit(print(error, file=sys.stderr) or 2)
"""


def inputs(edges: pl.DataFrame, nodes: pl.DataFrame) -> Iterator[tuple]:
    """Yields a name, the two tables, and the flags of `prepare`. Each file is a single row group."""
    rng = np.random.default_rng(0)

    def text(*names: str) -> list[pl.Expr]:
        return [pl.format("customer-{}-of-some-long-standing", name).alias(name) for name in names]

    yield "CSV", edges, nodes, ()
    yield "string ids", edges.select(text("source", "target")), nodes.with_columns(text("id")), ()
    hub = nodes.select(source=pl.col("id").first(), target="id")
    yield "a hub that touches every node", pl.concat([edges, hub]), nodes, ()
    rich = edges.with_columns(
        weight=rng.random(edges.height), kind=rng.integers(3, size=edges.height)
    )
    yield "weights and relations", rich, nodes, ("--directed", "--weight=weight", "--relation=kind")
    size = nodes.height
    columns = {f"c{k}": rng.normal(size=size) for k in range(30)}
    columns |= {f"of{k}": rng.integers(k, size=size).astype(str) for k in (40, 300)}
    columns |= {"many": rng.integers(size // 10, size=size).astype(str)}
    columns |= {f"v{k}": rng.standard_normal((size, k), np.float32) for k in (64, 96)}
    yield "numbers, labels and vectors", edges, nodes.with_columns(**columns), ()


def analyses(name: str, long: Path, out: Path) -> dict[str, tuple]:
    """The words of a command, or a Python expression."""

    def test(x: str, *given: str) -> tuple:
        return "test", "-x", f"neighbors({x})", "-y", "spend", *(f"--given={z}" for z in given)

    if name == "weights and relations":
        return {"two steps": test("age, via=0/~1")}
    if name != "numbers, labels and vectors":
        return {"a test": SIMPLE}
    stats = ["mean", "std", "sum", "min", "max"]
    return {
        "a label of 40 levels": test("of40"),
        "a label of 300 levels": test("of300"),
        "that label at two steps": test("of300, hops=2"),
        "a level for ten nodes": test("many"),
        "the latter in given": test("age", "many", "age"),
        "four variables in given": test("treated", "age", "region", "degree()", "neighbors(age)"),
        "thirty numbers in given": test("c0", *(f"c{k}" for k in range(30))),
        "a vector of 64": test("v64"),
        "a vector of 96": test("v96"),
        "that vector in given too": test("v96", "v96"),
        "300 segments": (*SIMPLE, "--by=of300"),
        "a screen with given_own": (
            "screen",
            "-x=neighbors(c0)",
            "-x=neighbors(c1)",
            "-y=c2",
            "-y=c3",
            "--given-own",
        ),
        "an experiment": (*TRIAL, "--given=age"),
        "a stratum for ten nodes": (*TRIAL, "--strata=many"),
        "a design": ("design", "--outcome=spend", "--clusters=100"),
        "influence of an event": ("influence", "-y=left"),
        "influence of a number": ("influence", "--series", long, "--time=month", "-y=visits"),
        "an export of all summaries": (
            f"graph.export('neighbors(age, v64)', {str(out)!r}, stats={stats})",
        ),
    }


def within(megabytes: int, *command: object) -> tuple[str, bool]:
    """What happened, and whether that keeps the promise."""
    story, started = "", time.perf_counter()
    for _ in range(2):
        try:
            peak = run(*command, "--memory", f"{megabytes}MB").peak_bytes // 10**6
        except subprocess.CalledProcessError as error:
            if not (asked := re.search(r"Set memory to (\d+)MB", error.stderr)):
                raise
            megabytes = int(asked[1])
            story += f"asks for {megabytes} after {time.perf_counter() - started:.0f} s; "
        else:
            return f"{story}{peak}", peak <= megabytes
    return story, False


def at_size(
    folder: Path, nodes: int, megabytes: int, only: str
) -> Iterator[tuple[str, tuple[str, bool]]]:
    edges, table = simulated(folder, nodes)
    (table, long), own = over_time(table), folder / "shapes"
    for name, *tables, reading in inputs(pl.read_parquet(edges), pl.read_parquet(table)):
        asked = {
            k: v
            for k, v in analyses(name, long, own / "export").items()
            if re.search(only, f"{name}: {k}")
        }
        if not asked:
            continue
        own.mkdir(exist_ok=True)
        for file, each in zip((own / "edges", own / "nodes"), tables):
            each.write_csv(file) if name == "CSV" else each.write_parquet(
                file, row_group_size=each.height
            )
        files = "--edges", own / "edges", "--nodes", own / "nodes", *reading
        yield (
            f"{name}: prepare",
            within(megabytes, *NIRD, "prepare", *files, "--out", own / "store"),
        )
        for label, words in asked.items():
            program = NIRD if len(words) > 1 else (sys.executable, "-c", _CALL)
            yield (
                label if len(asked) > 1 else f"{name}: {label}",
                within(megabytes, *program, *words, "--graph", own / "store"),
            )
        shutil.rmtree(own)


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument("--memory", type=int, default=500, help="in MB")
    parser.add_argument("--only", default="", metavar="REGEX", help="the jobs with such a name")
    parser.add_argument("--sizes", type=int, default=2, help="each is a quarter of the last")
    flags = parser.parse_args()
    sizes = [flags.nodes // 4**k for k in reversed(range(flags.sizes))]
    found = [dict(at_size(flags.folder, size, flags.memory, flags.only)) for size in sizes]
    print_table(
        [f"peak MB under --memory {flags.memory}MB", *(f"{size:,} nodes" for size in sizes)],
        [[k, *(f[k][0] + " (over)" * (not f[k][1]) for f in found)] for k in found[0]],
    )
    sys.exit(not all(is_kept for each in found for _, is_kept in each.values()))


if __name__ == "__main__":
    main()
