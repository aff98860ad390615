"""Vectors that a table holds as text or as Spark ML's structs, turned into lists as it is read."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .cells import to_series, without_marks
from .table import LEAST_BATCH_ROWS, MAX_LENGTH, VECTORS, SameRows, Table

_NUMBER = r"(?i:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)|null|none)"
_NUMBERS = rf"{_NUMBER}(?:[\s,;|]+{_NUMBER})+"
_WRAPPING = r"np\.\w+\(|^(?:array|tensor|DenseVector|c)\(|,\s*(?:dtype|device)=.*$"
_LIST = rf"^(?:\[+\s*{_NUMBERS}\s*\]+|\{{\s*{_NUMBERS}\s*\}})$"
_FRACTIONS = rf"^[\[{{(\s]*{_NUMBERS}[\]}})\s]*$"  # need no brackets to be told from a label
_SPARSE = r"^\((\d{1,9}),\s*\[([^\]]*)\],\s*\[([^\]]*)\]\)$"  # as Spark prints it
_CUT_SHORT = r"^\[[-+\d.e,\s]+\.\.\.[-+\d.e,\s]+\]$"
_LOOK_BYTES, _LOOKS = 1 << 18, 64  # the first values of a column say what it holds
_LEAST_WHOLE = 3  # numbers in a list without fractions; two are more likely a range or a cell


def _unwrapped(text: pl.Series) -> pl.Series:
    if not text.str.contains("[(=]").any():
        return text
    return (
        text.str.replace_all(_WRAPPING, "")
        .str.replace_all(r"\)([\],])", "$1")
        .str.replace(r"\]\)$", "]")
    )


def parse_lists(text: pl.Series) -> pa.Array:
    """What is no number becomes a null in its list."""
    bare = _unwrapped(text).str.strip_chars("[]{}() \t\n").str.replace_all(r"[\s,;|]+", " ")
    lists = bare.str.split(" ").cast(pl.List(pl.Float64), strict=False)
    return lists.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())


def _densified(sizes: pa.Array, indices: pa.Array, values: pa.Array, label: str) -> pa.Array:
    """A row without indices is dense already."""
    is_sparse = np.asarray(pc.and_(indices.is_valid(), sizes.is_valid()))
    counts = np.asarray(pc.list_value_length(values).fill_null(0), np.int64)
    lengths = np.where(is_sparse, np.asarray(sizes.fill_null(0)).clip(0, MAX_LENGTH + 1), counts)
    ends, rows = np.r_[0, np.cumsum(lengths)], np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    listed = indices.filter(is_sparse)
    given = np.asarray(listed.flatten().cast(pa.float64()))
    fits = np.array_equal(np.asarray(pc.list_value_length(listed)), counts[is_sparse])
    if not (fits and ((given >= 0) & (given < lengths[rows[is_sparse[rows]]])).all()):
        raise InputError(
            f"{label} has a sparse vector whose indices do not fit its size or values."
        )
    places[is_sparse[rows]] = given
    dense = np.zeros(ends[-1])
    dense[ends[rows] + places] = np.asarray(values.flatten().cast(pa.float64()))
    return pa.LargeListArray.from_arrays(pa.array(ends), pa.array(dense), mask=values.is_null())


def _from_text(text: pl.Series, label: str) -> pa.Array:
    text = without_marks(text)
    if not text.str.contains(_SPARSE).any():
        return parse_lists(text)
    sizes, indices, values = text.str.extract_groups(_SPARSE).struct.unnest()
    indices, values = (
        pl.Series(parse_lists(each)).list.drop_nulls().to_arrow()
        for each in (indices, values.fill_null(text))
    )
    return _densified(sizes.cast(pl.Int64).to_arrow(), indices, values, label)


def _fields(structs: pa.StructArray) -> list[pa.Array]:
    found = dict(zip((each.name for each in structs.type), structs.flatten()))
    kinds = {"size": pa.int64(), "indices": pa.list_(pa.int64()), "values": pa.list_(pa.float64())}
    return [found.get(name, pa.nulls(len(structs))).cast(kind) for name, kind in kinds.items()]


def _as_lists(column: pa.ChunkedArray, label: str) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_struct(column.type):
        sizes, indices, values = _fields(column.combine_chunks())
        return _densified(sizes, indices, values, label)
    if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
        return column
    return _from_text(to_series(column).cast(pl.String), label)


@dataclass(frozen=True)
class WithLists(SameRows):
    lengths: dict[str, int]  # of the vectors in each column that is turned

    def _row_bytes(self, columns: Sequence[str]) -> int:
        return 8 * sum(self.lengths.get(name, 0) for name in columns)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        rows, size = self.piece.measure(columns)
        return rows, size + rows * self._row_bytes(columns)

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        step = max(size // (self._row_bytes(columns) or 1), LEAST_BATCH_ROWS)
        for batch in self.piece.batches(columns, size):
            for part in (batch.slice(start, step) for start in range(0, len(batch), step)):
                turned = (
                    _as_lists(part[n], self.label) if n in self.lengths else part[n]
                    for n in columns
                )
                yield pa.table(list(turned), names=list(columns))


def _first_values(table: Table, names: list[str]) -> dict[str, pa.ChunkedArray]:
    found: dict[str, pa.ChunkedArray] = {}
    batches = (batch for piece in table.pieces for batch in piece.batches(names, _LOOK_BYTES))
    for batch in itertools.islice(batches, _LOOKS if names else 0):
        found = {n: batch[n] for n in names if batch[n].null_count < len(batch)} | found
        if len(found) == len(names):
            break
    return found


def _length(column: pa.ChunkedArray) -> int:
    """Of the vectors that these first values are, or 0 if they are none that have to be turned."""
    if pa.types.is_struct(column.type):
        sizes, _, values = _fields(column.combine_chunks())
        return max(pc.max(each).as_py() or 1 for each in (sizes, pc.list_value_length(values)))
    if pa.types.is_nested(column.type) or (text := to_series(column)).dtype != pl.String:
        return 0
    if not text.str.contains(r"\d[.)]?[\s,;|]+[-+.\d\[n]").any():
        return 0
    text = without_marks(text).drop_nulls()
    if len(sizes := text.str.extract(_SPARSE).drop_nulls()):
        return int(sizes[0])
    bare = _unwrapped(text)
    lengths = pl.Series(parse_lists(text)).list.len()
    is_long, has_fraction = lengths >= _LEAST_WHOLE, bare.str.contains(r"\.\d*[\s,;|\]})]")
    is_list = bare.str.contains(_LIST) & (has_fraction | (is_long & (lengths == lengths[0]).all()))
    is_list |= bare.str.contains(_FRACTIONS) & bare.str.contains(r"\.\d+[\s,;|].*\.\d+[\s,;|]")
    return lengths.filter(is_list)[0] if 2 * is_list.sum() > len(text) else 0


def with_vectors(table: Table, wanted: Collection[str]) -> Table:
    """The table, in which the vectors among some columns come as lists."""
    names = [n for n in table.names if n in wanted and n in table.untyped | table.opaque]
    lengths, unusable = {}, dict(table.unusable)
    for name, column in _first_values(table, [n for n in names if n in table.readable]).items():
        if (length := _length(column)) > MAX_LENGTH:
            unusable[name] = f"its vectors have {length:,} numbers, and the limit is {MAX_LENGTH:,}"
        elif length:
            lengths[name], unusable[name] = length, VECTORS
        elif (
            name not in unusable
            and to_series(column).cast(pl.String).str.contains(_CUT_SHORT).any()
        ):
            unusable[name] = (
                "its lists were cut short with '...' when they were written. Write them as JSON"
            )
    pieces = [WithLists(each, lengths) for each in table.pieces] if lengths else table.pieces
    return replace(table, pieces=list(pieces), unusable=unusable)
