"""Runs batches of trials in parallel on Dask, and keeps each one so that a rerun resumes."""

import argparse
import json
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import binomtest

from nird_scale.files import Location
from nird_scale.runtime.launch import started

Trial = Callable[[np.random.Generator], dict[str, float]]


@dataclass(frozen=True)
class Cell:
    """One setting. Its trial returns a figure (a p-value, as a rule) for each method."""

    keys: dict[str, object]
    trial: Trial
    trials: int
    batch: int = 25
    variant: str = ""  # cells that differ in this alone get the same seeds

    @property
    def name(self) -> str:
        return " ".join(map(str, self.keys.values()))


def _batch(cell: Cell, numbers: range, file: Path) -> None:
    """A trial's seed is its cell's name and its number, so no choice of seed is left."""
    seed = zlib.crc32(cell.name.encode())
    Location.of(file).write_json([cell.trial(np.random.default_rng([seed, n])) for n in numbers])


def run(cells: Sequence[Cell], out: Path, workers: int, numbered: bool = False) -> pl.DataFrame:
    """One row for each trial and method, with the cell's keys, `method` and `value`. If
    `numbered`, it also has the number of its `trial`."""
    batches = []
    for cell in cells:
        folder = out / "trials" / re.sub(r"[^\w.]+", "-", cell.name + cell.variant)
        for start in range(0, cell.trials, cell.batch):
            numbers = range(start, min(start + cell.batch, cell.trials))
            batches.append((cell, numbers, folder / f"{numbers.start}-{numbers.stop}.json"))
    pending = [partial(_batch, *batch) for batch in batches if not batch[2].exists()]
    print(f"{len(batches) - len(pending)} of {len(batches)} batches are done", file=sys.stderr)
    if workers and pending:
        from distributed import as_completed
        from tqdm import tqdm

        with started(workers, None) as client:
            futures = [
                client.submit(call, pure=False, priority=-i) for i, call in enumerate(pending)
            ]
            for future in tqdm(
                as_completed(futures, loop=client.loop), total=len(pending), disable=None
            ):
                future.result()
    else:
        for call in pending:
            call()
    rows = [
        cell.keys | {"method": method, "value": float(value)} | ({"trial": n} if numbered else {})
        for cell, numbers, file in batches
        for n, trial in zip(numbers, json.loads(file.read_text()))
        for method, value in trial.items()
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def rate(pvalues: pl.Series, level: float = 0.05, interval: bool = False) -> str:
    """The share of rejections, with its exact 95% interval if asked."""
    if pvalues.is_empty():
        return ""
    test = binomtest(int((pvalues <= level).sum()), len(pvalues))
    low, high = test.proportion_ci()
    return f"{test.statistic:.3f}" + (f" ({low:.3f}–{high:.3f})" if interval else "")


def markdown(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "".join(
        f"| {' | '.join(map(str, row))} |\n" for row in (head, ["---"] * len(head), *rows)
    )


def arguments(description: str | None, parts: Sequence[str], out: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=parts, action="append", help="one part (repeats)")
    parser.add_argument("--out", type=Path, default=Path(out), help="a rerun resumes from here")
    parser.add_argument("--workers", type=int, default=2, help="0 runs in this process")
    parser.add_argument("--quick", action="store_true", help="a few small trials, to see it run")
    return parser
