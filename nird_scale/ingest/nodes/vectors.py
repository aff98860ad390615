"""Columns of lists of numbers. One is a vector if all its lists have one length."""

from collections.abc import Sequence
from typing import Any

import polars as pl
import pyarrow as pa

from ...errors import InputError, quoted
from ...phrases import plural
from ...sources.table import MAX_LENGTH

_SINGLE = (pa.float16(), pa.float32(), pa.int8(), pa.uint8(), pa.int16(), pa.uint16())

# What some rows show. It travels as JSON: "double" says whether float32 would lose digits, and
# "lengths" has up to two of them, each with the id, the number and the file of its first row.
Shape = dict[str, Any]


def _as_lists(chunk: pa.Array, what: str) -> pa.Array:
    chunk = getattr(chunk, "storage", chunk)
    if pa.types.is_null(chunk.type):
        return pa.nulls(len(chunk), pa.large_list(pa.float32()))
    if not pa.types.is_nested(chunk.type):
        raise InputError(
            f"{what} holds {chunk.type}, where other files hold lists. Write all alike."
        )
    # Polars makes the offsets, since Arrow would import pandas to convert a Python value.
    lengths = pl.Series(chunk.value_lengths()).cast(pl.Int64).fill_null(0)
    ends = pl.Series([0]).append(lengths).cum_sum().to_arrow()
    kind = pa.float32() if chunk.type.value_type in _SINGLE else pa.float64()
    return pa.LargeListArray.from_arrays(
        ends, chunk.flatten().cast(kind, safe=False), mask=chunk.is_null()
    )


def to_lists(column: pa.ChunkedArray, what: str) -> pl.Series:
    """Of floats, whichever of Arrow's kinds of list it has."""
    return pl.concat(
        [pl.Series(_as_lists(chunk, what)) for chunk in column.chunks or [pa.nulls(0)]]
    )


def shape_of(values: pl.Series, ids: pl.Series, first_row: int, label: str) -> Shape:
    lengths = values.list.len()
    rows = [row for row in lengths.arg_unique().head(3) if lengths[row] is not None]
    return {
        "double": values.dtype == pl.List(pl.Float64),
        "lengths": [[lengths[row], str(ids[row]), first_row + row + 1, label] for row in rows],
    }


def joined(shapes: Sequence[Shape]) -> Shape:
    first = {each[0]: each for shape in reversed(shapes) for each in reversed(shape["lengths"])}
    order = dict.fromkeys(each[0] for shape in shapes for each in shape["lengths"])
    return {"double": any(s["double"] for s in shapes), "lengths": [first[k] for k in order][:2]}


def fault_of(shape: Shape) -> str:
    """Why the column is no vector, or else an empty string."""
    match shape["lengths"]:
        case [_, _] as both:
            first, second = (
                f"id {quoted(node)} (row {row:,} of {label}) has {plural(length, 'number')}"
                for length, node, row, label in both
            )
            return (
                f"its lists differ in length. The {first}, but the {second}. Give all one length, "
                "and leave a missing vector null"
            )
        case [[length, *_]] if length > MAX_LENGTH:
            return f"its lists have {length:,} numbers, and the limit is {MAX_LENGTH:,}"
        case [[length, *_]] if length:
            return ""
    return "all its lists are empty or missing"


def about_gaps(count: int) -> str:
    return f"{count:,} of its vectors lack some numbers, and count as missing" * bool(count)
