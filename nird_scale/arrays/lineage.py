"""What block arrays are made from, and what reading them therefore takes."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..chunking import CHUNK_ROWS
from .blocks import BlockArray, Place, Seen

READ_AHEAD = 4  # chunks of a batched input of a product


def ancestors(arrays: Iterable[BlockArray]) -> list[BlockArray]:
    """The arrays and all that they are made from, each once, and each after its inputs."""
    found: dict[BlockArray, None] = {}
    stack: list[tuple[BlockArray | None, Iterator[BlockArray]]] = [(None, iter(arrays))]
    while stack:
        for array in stack[-1][1]:
            if array not in found:
                stack.append((array, iter(array.source.inputs)))
                break
        else:
            if (finished := stack.pop()[0]) is not None:
                found[finished] = None
    return list(found)


def last_uses(steps: Sequence[Iterable[BlockArray]]) -> list[set[int]]:
    """For each step, the ids of the arrays that it reads and no later one does."""
    later, found = set[int](), list[set[int]]()
    for arrays in reversed(steps):
        found.append(set(map(id, ancestors(arrays))) - later)
        later |= found[-1]
    return found[::-1]


def forget(seen: Seen, ids: set[int]) -> None:
    """Their memory serves the next step while it is still in the cache."""
    for key in [key for key in seen if key[0] in ids]:
        del seen[key]


def batched_inputs(arrays: Iterable[BlockArray]) -> list[BlockArray]:
    return [array for array in ancestors(arrays) if array.source.batched]


def each_chunk(
    arrays: Iterable[BlockArray], start: int, stop: int, ahead: int
) -> Iterator[tuple[int, int, Seen]]:
    """The rows of each chunk in a range, with its share of the batched inputs. Those are read
    `ahead` chunks at a time."""
    batched = batched_inputs(arrays)
    for first in range(start, stop, ahead * CHUNK_ROWS):
        last = min(first + ahead * CHUNK_ROWS, stop)
        fetched = {id(array): array.read(first, last) for array in batched}
        for low in range(first, last, CHUNK_ROWS):
            high = min(low + CHUNK_ROWS, last)
            yield (
                low,
                high,
                {
                    (key, low, high): rows[low - first : high - first]
                    for key, rows in fetched.items()
                },
            )
        fetched.clear()


def fill(out: np.ndarray, array: BlockArray, start: int) -> np.ndarray:
    """Read any number of rows into a contiguous matrix, with the temporaries of one chunk."""
    if isinstance(array.source, Place):
        array.source.fill(out, start)
    else:
        for low, high, seen in each_chunk([array], start, start + len(out), READ_AHEAD):
            array.read_into(out[low - start : high - start], low, seen)
    return out


def costly_inputs(arrays: Iterable[BlockArray]) -> list[BlockArray]:
    """What must be stored before these arrays are cheap to read many times over."""
    found: list[BlockArray] = []
    for array in arrays:
        if not array.is_stored:
            fuses = array.source.cheap and not array.persistent
            found += costly_inputs(array.source.inputs) if fuses else [array]
    return list(dict.fromkeys(found))


def read_bytes(arrays: Iterable[BlockArray], rows: int, temporaries: float = 0) -> float:
    """The peak memory of reading so many rows of the arrays: every step's result, and the
    temporaries of the largest step or of the caller."""
    steps = ancestors(arrays)
    peaks = (
        step.source.copies * rows * sum(each.row_bytes for each in (step, *step.source.inputs))
        + step.source.extra_bytes
        for step in steps
        if not step.source.cheap
    )
    return rows * sum(step.row_bytes for step in steps) + max([temporaries, *peaks])
