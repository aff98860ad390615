"""A column of vectors as a variable.

The kernel sees a few summaries of it, and so finds dependence of any shape on those. All its numbers
take part in a linear test (`components.vector`), and in the regression on `given`.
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
from .values import COMPONENTS, Values, Vector, number_values

_SAMPLE = 4096  # rows, which give the centre and the leading axes
_READ_BYTES = 1 << 25  # for the copies that Arrow and NumPy make of a row group
_LARGEST = 1e15  # standard deviations; the square is still a float32


def _pieces(
    layer: Layer, name: str, length: int, start: int, stop: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The first row of each, its vectors, and which of them are whole."""
    for array in layer.pieces(name, start, stop):
        rows = as_matrix(array, length)
        has = np.isfinite(rows).all(axis=1)
        if np.isinf(rows[~has]).any():
            raise InputError(
                f"Column {quoted(name)} holds an infinite number. Replace it, or leave that vector empty."
            )
        yield start, rows, has
        start += len(rows)


def _fit(layer: Layer, name: str, length: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The centre, the scale and the leading axes of the first vectors, which are a random sample."""
    sample: list[np.ndarray] = []
    for _, rows, has in _pieces(layer, name, length, 0, layer.bounds[-1]):
        sample.append(rows[has][:_SAMPLE])
        if sum(map(len, sample)) >= _SAMPLE:
            break
    if not len(rows := np.concatenate(sample)[:_SAMPLE].astype(float)):
        raise InputError(f"No node has a value of {quoted(name)}: all are missing.")
    rows -= (centre := rows.mean(axis=0).astype(sample[0].dtype))
    scale = float(np.sqrt(np.mean(rows**2))) or 1.0
    return centre, scale, leading_axes(rows / scale, COMPONENTS)


def _read(
    layer: Layer, name: str, centre: np.ndarray, scale: float, start: int, stop: int
) -> np.ndarray:
    """With NaN first in the row of a node without a value."""
    out = np.empty((stop - start, len(centre)), np.float32)
    for low, rows, has in _pieces(layer, name, len(centre), start, stop):
        part = out[low - start :][: len(rows)]
        with np.errstate(over="ignore"):
            np.divide(rows - centre.astype(rows.dtype), scale, out=part, casting="same_kind")
        np.clip(part, -_LARGEST, _LARGEST, out=part)
        part[~has] = np.nan
    return out


def _has(rows: np.ndarray) -> np.ndarray:
    return ~np.isnan(rows[:, :1])


def _zeroed(rows: np.ndarray, has: np.ndarray) -> np.ndarray:
    return rows if has.all() else np.where(has > 0, rows, 0)


def _summaries(axes: np.ndarray, points: np.ndarray, has: np.ndarray) -> np.ndarray:
    found = [points @ axes.astype(points.dtype)]
    if len(axes) > COMPONENTS:
        found.append(np.sqrt(np.einsum("ij,ij->i", points, points))[:, None])
    return np.where(has > 0, np.hstack(found), np.nan)


def summarised(passes: Passes, name: str, vector: Vector, axes: np.ndarray) -> Future[Values]:
    """The values of a vector that still lacks its summaries."""
    names = [f"principal component {k + 1} of {name}" for k in range(axes.shape[1])]
    names += [f"distance of {name} from its centre"] * (len(axes) > COMPONENTS)
    arrays = vector.rows.persist(), vector.has.persist()
    columns = map_blocks(
        partial(_summaries, axes), *arrays, width=len(names), dtype=float, copies=0
    )
    futures = [
        number_values(passes, each, columns.columns(k), "vector") for k, each in enumerate(names)
    ]

    def finish() -> Values:
        parts = [future.result() for future in futures]
        return replace(parts[0], name=name, vector=replace(vector, summaries=parts))

    return Future(finish)


def vector_values(passes: Passes, name: str, length: int, layer: Layer) -> Future[Values]:
    def finish(fit: tuple[np.ndarray, float, np.ndarray]) -> Values:
        centre, scale, axes = fit
        reader = Reader(
            partial(_read, layer, name, centre, scale), copies=0, extra_bytes=_READ_BYTES
        )
        read = BlockArray(reader, passes.rows, length, np.float32)
        has = map_blocks(_has, read, width=1, copies=0)
        vector = Vector(map_blocks(_zeroed, read, has, copies=0), has, [], centre, scale)
        return summarised(passes, name, vector, axes).result()

    size = 4 * 8 * min(_SAMPLE, passes.rows) * length + _READ_BYTES
    call = partial(_fit, layer, name, length)
    return passes.submit_task("sample", call, (0, 0), reads=[], extra_bytes=size).then(finish)
