"""A column of vectors as a variable.

The kernel sees a few summaries of it, and so finds dependence of any shape on those. All its numbers
take part in a linear test (`nulls.vectors`), and in the regression on `given`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, Reader, map_blocks
from ...arrays.passes import Future, Passes
from ...errors import InputError, quoted
from ...stats.moments import leading_axes
from ...store.nodes import Layer, as_matrix
from .values import Values, Vector, number_values

COMPONENTS = 4  # with more, a kernel would see less of each
_SAMPLE = 4096  # rows, which give the centre and the leading axes
_READ_VALUES = 1 << 22  # at a time, since Arrow holds several copies of them
_LARGEST = 1e15  # standard deviations; the square is still a float32


def _pieces(
    layer: Layer, name: str, length: int, start: int, stop: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The first row of each, its vectors, and which of them are whole."""
    step = max(_READ_VALUES // length, 1)
    for low in range(start, stop, step):
        rows = as_matrix(layer.read(name, low, min(low + step, stop)), length)
        if np.isinf(rows).any():
            raise InputError(
                f"Column {quoted(name)} holds an infinite number. Replace it, or leave that vector empty."
            )
        yield low, rows, ~np.isnan(rows).any(axis=1)


def _fit(layer: Layer, name: str, length: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The centre, the scale and the leading axes of the first vectors, which are a random sample."""
    sample: list[np.ndarray] = []
    for _, rows, has in _pieces(layer, name, length, 0, layer.bounds[-1]):
        sample.append(rows[has][:_SAMPLE])
        if sum(map(len, sample)) >= _SAMPLE:
            break
    if not len(rows := np.concatenate(sample)[:_SAMPLE].astype(float)):
        raise InputError(f"No node has a value of {quoted(name)}: all are missing.")
    rows -= (centre := rows.mean(axis=0))
    scale = float(np.sqrt(np.mean(rows**2))) or 1.0
    return centre, scale, leading_axes(rows / scale, COMPONENTS)


def _read(
    layer: Layer, name: str, centre: np.ndarray, scale: float, start: int, stop: int
) -> np.ndarray:
    out = np.zeros((stop - start, len(centre) + 1), np.float32)
    for low, rows, has in _pieces(layer, name, len(centre), start, stop):
        part = out[low - start :][: len(rows)]
        part[:, :-1], part[:, -1] = ((rows - centre) / scale).clip(-_LARGEST, _LARGEST), 1
        part[~has] = 0
    return out


def _summaries(axes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    points, has = rows[:, :-1], rows[:, -1:] > 0
    found = [points @ axes.astype(rows.dtype)]
    if len(axes) > COMPONENTS:
        found.append(np.sqrt(np.einsum("ij,ij->i", points, points))[:, None])
    return np.where(has, np.hstack(found), np.nan)


def summarised(
    passes: Passes, name: str, array: BlockArray, axes: np.ndarray, centre: np.ndarray, scale: float
) -> Future[Values]:
    """`array` is as in `Vector`."""
    names = [f"principal component {k + 1} of {name}" for k in range(axes.shape[1])]
    names += [f"distance of {name} from its centre"] * (len(axes) > COMPONENTS)
    columns = map_blocks(partial(_summaries, axes), array.persist(), width=len(names), dtype=float)
    futures = [
        number_values(passes, each, columns.columns(k), "vector") for k, each in enumerate(names)
    ]

    def finish() -> Values:
        parts = [future.result() for future in futures]
        return replace(parts[0], name=name, vector=Vector(array, parts, centre, scale))

    return Future(finish)


def vector_values(passes: Passes, name: str, length: int, layer: Layer) -> Future[Values]:
    def finish(fit: tuple[np.ndarray, float, np.ndarray]) -> Values:
        centre, scale, axes = fit
        reader = Reader(partial(_read, layer, name, centre, scale))
        array = BlockArray(reader, passes.rows, length + 1, np.float32)
        return summarised(passes, name, array, axes, centre, scale).result()

    size = 8 * (
        4 * min(_SAMPLE, passes.rows) * length + 4 * min(_READ_VALUES, passes.rows * length)
    )
    call = partial(_fit, layer, name, length)
    return passes.submit_task("sample", call, (0, 0), reads=[], extra_bytes=size).then(finish)
