"""Spill files for a shuffle: a table of offsets, then the bytes of each bucket in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files import Location


def group(buckets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts rows by bucket, and where each bucket starts in it."""
    order = np.argsort(buckets.astype(np.min_scalar_type(count - 1)), kind="stable")
    return order, np.concatenate([[0], np.cumsum(np.bincount(buckets, minlength=count))])


def write_run(folder: Location, piece: int, run: int, offsets: np.ndarray, *data: Any) -> None:
    (folder / f"{piece}-{run}").write(offsets.astype("<i8") + 8 * len(offsets), *data)


@dataclass(frozen=True)
class Runs:
    folder: Location
    counts: Sequence[int]  # how many runs each piece wrote

    def bucket(self, bucket: int) -> Iterator[bytes]:
        for piece, count in enumerate(self.counts):
            for run in range(count):
                file = self.folder / f"{piece}-{run}"
                start, stop = np.frombuffer(file.read(8 * bucket, 16), "<i8").tolist()
                if stop > start:
                    yield file.read(start, stop - start)
