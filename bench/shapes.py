"""Peak memory against a small budget, on inputs of awkward shapes."""

import shutil
import subprocess
from collections.abc import Iterator

import numpy as np
import polars as pl

from .measure import NIRD, arguments, print_table, run, simulated

SIMPLE = "-x", "neighbors(age)", "-y", "spend"


def shapes(edges: pl.DataFrame, nodes: pl.DataFrame) -> Iterator[tuple]:
    """Yields a name, the two tables, and the flags of a test."""
    rng = np.random.default_rng(0)

    def text(*names: str) -> list[pl.Expr]:
        return [pl.format("customer-{}-of-some-long-standing", name).alias(name) for name in names]

    def noise(count: int) -> list[pl.Series]:
        return [pl.Series(f"c{i}", rng.normal(size=nodes.height)) for i in range(count)]

    yield "one row group", edges, nodes, SIMPLE
    yield (
        "string ids",
        edges.select(text("source", "target")),
        nodes.with_columns(text("id")),
        SIMPLE,
    )
    hub = nodes.select(source=pl.col("id").first(), target="id")
    yield "a hub that touches every node", pl.concat([edges, hub]), nodes, SIMPLE
    yield "100 more columns, all prepared", edges, nodes.with_columns(noise(100)), SIMPLE
    yield "CSV", edges, nodes, SIMPLE
    rich = edges.with_columns(
        weight=rng.random(edges.height), kind=rng.integers(3, size=edges.height)
    )
    flags = "--directed", "--weight", "weight", "--relation", "kind"
    yield (
        "weights, relations and two steps",
        rich,
        nodes,
        (*flags, "-x", "neighbors(age, via=0/~1)", "-y", "spend"),
    )
    given = (
        word for z in ("age", "region", "degree()", "neighbors(age)") for word in ("--given", z)
    )
    yield (
        "four variables in given",
        edges,
        nodes,
        ("-x", "neighbors(treated)", "-y", "spend", *given),
    )
    labels = nodes.with_columns(group=pl.format("g{}", pl.col("id") % 40))
    yield "a label of 40 levels", edges, labels, ("-x", "neighbors(group)", "-y", "spend")


def peak(*words: object) -> int | str:
    try:
        return run(*NIRD, *words).peak_bytes // 10**6
    except subprocess.CalledProcessError as error:
        if error.returncode != 2:
            raise
        return "refused"


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument("--memory", default="500MB")
    flags = parser.parse_args()
    folder, rows = flags.folder / "shapes", []
    for name, edges, nodes, test in shapes(
        *map(pl.read_parquet, simulated(flags.folder, flags.nodes))
    ):
        folder.mkdir(exist_ok=True)
        for file, table in ((folder / "edges", edges), (folder / "nodes", nodes)):
            table.write_csv(file) if name == "CSV" else table.write_parquet(
                file, row_group_size=table.height
            )
        split, limit = test.index("-x"), ("--memory", flags.memory)
        files = "--edges", folder / "edges", "--nodes", folder / "nodes", *test[:split]
        prepare = "prepare", *files, "--out", folder / "store", *limit
        rows.append(
            [name, peak(*prepare), peak("test", "--graph", folder / "store", *test[split:], *limit)]
        )
        shutil.rmtree(folder)
    print_table(
        [f"input, under --memory {flags.memory}", "prepare, peak MB", "test, peak MB"], rows
    )


if __name__ == "__main__":
    main()
