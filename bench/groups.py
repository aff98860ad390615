"""Labels of many levels in `given`, as whole processes, against a test that is given one number."""

from pathlib import Path

import numpy as np
import polars as pl

from .measure import NIRD, arguments, interleaved, print_table, run

CLASS, FRIENDS = 20, 5


def school(folder: Path, nodes: int) -> Path:
    """A store of pupils who name friends in their class. Their shops have nothing to do with it."""
    if not (store := folder / f"school-{nodes}").exists():
        rng, files = (
            np.random.default_rng(0),
            (folder / "friends.parquet", folder / "pupils.parquet"),
        )
        source, ids = np.repeat(np.arange(nodes), FRIENDS), np.arange(nodes)
        target = np.minimum(
            source // CLASS * CLASS + rng.integers(CLASS, size=len(source)), nodes - 1
        )
        x, y, z = rng.normal(size=(3, nodes))
        labels = {
            "room": ids // CLASS,
            "shop": rng.integers(nodes // 100, size=nodes),
            "pair": ids // 2,
        }
        folder.mkdir(parents=True, exist_ok=True)
        pl.DataFrame({"source": source, "target": target}).write_parquet(files[0])
        table = pl.DataFrame({"id": ids, "x": x, "y": x + y, "z": z} | labels)
        table.with_columns(pl.col(*labels).cast(pl.String)).write_parquet(files[1])
        run(*NIRD, "prepare", "--edges", files[0], "--nodes", files[1], "--out", store)
    return store


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    test = (
        *NIRD,
        "test",
        "--graph",
        school(flags.folder, flags.nodes),
        "-x",
        "neighbors(x)",
        "-y",
        "y",
    )
    runs = interleaved(
        {
            ", ".join(given): (*test, "--memory", "1GB", *(f"--given={name}" for name in given))
            for given in (["x"], ["z"], ["room"], ["x", "room"], ["x", "room", "shop"], ["pair"])
        },
        flags.repeats,
    )
    print_table(
        ["given", "seconds", "× given x", "peak MB"],
        [
            (
                name,
                f"{r.seconds:.2f}",
                f"{r.seconds / runs['x'].seconds:.2f}",
                r.peak_bytes // 10**6,
            )
            for name, r in runs.items()
        ],
    )


if __name__ == "__main__":
    main()
