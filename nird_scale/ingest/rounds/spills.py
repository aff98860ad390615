"""Sorting by bucket. Tasks write runs, in which each bucket's bytes lie in turn. Other tasks then
read some buckets of every run, as one range of each.

Runs and readers both grow as the root of the data, so the reads grow as the data does. Where memory
stops that, one more round first gathers the ranges into fewer runs.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...files import Location
from .running import Ingest, in_groups

_USUAL_READ = 1 << 22  # bytes; a request for fewer would be mostly latency
_LARGEST_RUN = 1 << 28  # bytes; a larger one would only leave fewer tasks for a cluster
MOST_READS = 128  # of each run, before one more round is cheaper


def run_bytes(total: float, most: float) -> int:
    """The size of a run, and of what one task then reads, when so many bytes are spilled."""
    return max(int(min(max(math.sqrt(total * _USUAL_READ), _USUAL_READ), most, _LARGEST_RUN)), 1)


class Run(NamedTuple):
    name: str
    first: int  # its first bucket
    offsets: list[int]  # where each bucket starts, and where the last ends

    def at(self, bucket: int) -> int:
        return self.offsets[min(max(bucket - self.first, 0), len(self.offsets) - 1)]


def write_run(folder: Location, name: str, offsets: Any, *data: Any, first: int = 0) -> Run:
    (folder / name).write(*data)
    return Run(name, first, np.asarray(offsets).tolist())


class Extent(NamedTuple):
    file: Location
    start: int
    size: int

    def read_into(self, buffer: np.ndarray, skip: int = 0) -> None:
        view = buffer.data.cast("B")
        if self.file.read_into(view, self.start + skip) < len(view):
            raise OSError(f"The spill file {self.file} was cut short during the run.")

    def read(self) -> np.ndarray:
        self.read_into(data := np.empty(self.size, np.uint8))
        return data


def _gather(folder: Location, runs: Sequence[Run], buckets: range, out: Location, name: str) -> Run:
    """One run with these buckets of several."""
    data = [
        Extent(
            folder / run.name, start := run.at(buckets.start), run.at(buckets.stop) - start
        ).read()
        for run in runs
    ]
    ends = np.array([run.offsets for run in runs])
    ends -= ends[:, :1]
    slices = [
        each[low:high]
        for bucket in range(len(buckets))
        for each, (low, high) in zip(data, ends[:, bucket : bucket + 2].tolist())
    ]
    return write_run(out, name, ends.sum(axis=0), *slices, first=buckets.start)


@dataclass(frozen=True)
class Spills:
    folder: Location
    runs: Sequence[Run]
    buckets: int

    @classmethod
    def of(cls, folder: Location, results: Sequence[dict[str, Any]], buckets: int) -> "Spills":
        """From the results of the tasks that wrote the runs, which may have been through JSON."""
        return cls(folder, [Run(*run) for each in results for run in each["runs"]], buckets)

    def sizes(self) -> np.ndarray:
        """Of each bucket, in bytes."""
        sizes = np.zeros(self.buckets, np.int64)
        for run in self.runs:
            sizes[run.first : run.first + len(run.offsets) - 1] += np.diff(run.offsets)
        return sizes

    def extents(self, buckets: range) -> list[Extent]:
        ranges = ((run.name, run.at(buckets.start), run.at(buckets.stop)) for run in self.runs)
        return [Extent(self.folder / name, a, b - a) for name, a, b in ranges if b > a]

    def _gatherings(self, readers: Sequence[range], size: int) -> Iterator[tuple[Any, range]]:
        zone = math.isqrt(len(readers))
        for some in (readers[first : first + zone] for first in range(0, len(readers), zone)):
            buckets = range(some[0].start, some[-1].stop)
            runs = [
                Run(run.name, buckets.start, run.offsets[buckets.start : buckets.stop + 1])
                for run in self.runs
                if run.at(buckets.stop) > run.at(buckets.start)
            ]
            sizes = [run.offsets[-1] - run.offsets[0] for run in runs]
            yield from zip(in_groups(runs, sizes, size), itertools.repeat(buckets))

    def for_readers(self, ingest: Ingest, readers: Sequence[range], size: int) -> "Spills":
        """The same buckets, in runs of about this size that these readers need few reads of."""
        if min(len(self.runs), len(readers)) <= MOST_READS:
            return self
        out = Location(f"{self.folder.url}-gathered", self.folder.options)
        calls = [
            partial(_gather, self.folder, runs, buckets, out, str(number))
            for number, (runs, buckets) in enumerate(self._gatherings(readers, size))
        ]
        runs = ingest.run(f"gather {self.folder.name}", calls, ingest.task_bytes)
        self.discard(ingest)
        return Spills(out, [Run(*run) for run in runs], self.buckets)

    def discard(self, ingest: Ingest) -> None:
        ingest.check()
        self.folder.discard()
