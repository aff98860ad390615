"""Twelve periods of `influence`, as whole processes, against one conditional test."""

from pathlib import Path

import numpy as np
import polars as pl

from .measure import NIRD, arguments, interleaved, print_table, run, simulated

PERIODS = 12


def over_time(nodes: Path) -> tuple[Path, Path]:
    """The node table with the month of an event, and a long table of a number. They are made once."""
    wide, long = nodes.with_name("events.parquet"), nodes.with_name("series.parquet")
    if not long.exists():
        table, rng = pl.read_parquet(nodes), np.random.default_rng(0)
        left = pl.Series(rng.geometric(0.03, table.height))
        table.with_columns(left=left.set(left > PERIODS, None)).write_parquet(wide)
        months = table.select("id").join(pl.DataFrame({"month": range(PERIODS)}), how="cross")
        months = months.with_columns(visits=rng.normal(size=months.height))
        months.sample(fraction=1, shuffle=True, seed=0).write_parquet(long)
    return wide, long


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    edges, nodes = simulated(flags.folder, flags.nodes)
    (wide, long), store = over_time(nodes), flags.folder / "influence-store"
    run(*NIRD, "prepare", "--edges", edges, "--nodes", wide, "--out", store)
    shared = "--graph", store, "--memory", "1GB", "--json"
    test = *NIRD, "test", *shared, "-x", "neighbors(age)", "-y", "spend", "--given", "age"
    run(*test)  # it fills the store's cache
    series = "--series", long, "--time", "month"
    commands = {
        "one conditional test": test,
        "an event": (*NIRD, "influence", *shared, "-y", "left"),
        "a number, with reading its long table": (
            *NIRD,
            "influence",
            *shared,
            *series,
            "-y",
            "visits",
        ),
    }
    runs = interleaved(commands, flags.repeats)
    unit = runs["one conditional test"].seconds
    print_table(
        ["run", "seconds", "× test", "peak MB", "the same bits on two workers"],
        [
            (
                name,
                f"{r.seconds:.1f}",
                f"{r.seconds / unit:.1f}",
                r.peak_bytes // 10**6,
                run(*commands[name], "--workers", 2).output == r.output,
            )
            for name, r in runs.items()
        ],
    )


if __name__ == "__main__":
    main()
