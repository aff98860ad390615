"""Ranges of rows: fixed chunks, and the parts that a range overlaps."""

import bisect
import itertools
from collections.abc import Iterator, Sequence

# The rows that a dense task takes. It is fixed, so that sums never depend on the budget, and at a
# usual width a chunk is a few megabytes: enough work for a task, and still friendly to the cache.
CHUNK_ROWS = 1 << 16

Rows = tuple[int, int]  # start and stop


def chunks(rows: int) -> list[Rows]:
    """The start and stop of each chunk."""
    return [(start, min(start + CHUNK_ROWS, rows)) for start in range(0, rows, CHUNK_ROWS)]


def chunk_bounds(rows: int) -> list[int]:
    return [*range(0, rows, CHUNK_ROWS), rows]


def overlaps(bounds: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The parts that hold rows start to stop, each with the rows that it contributes."""
    part = bisect.bisect_right(bounds, start) - 1
    while start < stop:
        end = min(bounds[part + 1], stop)
        if end > start:
            yield part, start, end
        start, part = end, part + 1


def cut(whole: range, parts: int) -> list[range]:
    """About equal parts, without empty ones."""
    cuts = [whole.start + round(k * len(whole) / parts) for k in range(parts + 1)]
    return [range(low, high) for low, high in itertools.pairwise(cuts) if high > low]


def within(whole: range, most: float, threads: int = 1, least_rounds: int = 1) -> list[range]:
    """Equal parts of at most so many items, and the same number of parts for each thread."""
    rounds = -(-len(whole) // (max(int(most), 1) * threads))
    return cut(whole, threads * max(rounds, least_rounds))
