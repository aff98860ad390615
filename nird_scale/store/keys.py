"""Ids as 64-bit keys. Nodes are numbered in key order, so each block is a random sample.

An integer and its text (`7`, `"7"`, `7.0`) have one key; `"007"` has another.
"""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ..errors import InputError, quoted
from ..hashing import constant, hash_bytes, mix, unmix

if TYPE_CHECKING:
    import polars as pl

KEY = "__key__"
IS_TARGET = "__is_target__"
_WHOLE_FLOAT = r"^(0|-?[1-9]\d{0,14})\.0+$"
_R_ROUND_NUMBER = r"^[1-9](\.\d{1,4})?e\+(0[5-9]|1[0-4])$"  # R writes 100000 as 1e+05
_SCIENTIFIC = r"^-?[1-9]([.,]\d+)?[eE]\+\d\d$"
_PLAIN = {pa.int64(): np.int64, pa.int32(): np.int32}


def to_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """A view of the values of a primitive array; those of null rows mean nothing."""
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array), array.offset * size)


def as_integers(values: np.ndarray, missing: np.ndarray) -> pa.Array:
    """`pa.array` would import pandas, which takes 50 MB of the budget."""
    buffers = np.packbits(~missing, bitorder="little"), np.ascontiguousarray(values, np.int64)
    return pa.Array.from_buffers(pa.int64(), len(values), list(map(pa.py_buffer, buffers)))


def _refuse_rounded(text: "pl.Series", what: str) -> None:
    """An id such as 1.23457E+18 has lost digits, so several nodes may share it."""
    for each in text.filter(text.str.contains(_SCIENTIFIC)).unique().sort():
        digits, exponent = sum(map(str.isdigit, each[:-4])), int(each[-2:])
        if max(digits, 5) <= exponent or exponent >= 15:
            raise InputError(
                f"{what} holds the id {quoted(each)}, which was rounded, as a spreadsheet does with "
                "long numbers. Different nodes may now share an id. Export the data again from its "
                "source, with the ids as text."
            )


def canonical_ids(ids: "pl.Series", what: str) -> "pl.Series":
    """Ids as integers or trimmed text, with blank ones null."""
    import polars as pl

    if ids.dtype.is_float():
        ids = ids.fill_nan(None)
        limit = 2**24 if ids.dtype == pl.Float32 else 2**53
        unfit = ids.filter((ids != ids.floor()) | (ids.abs() >= limit))
        if len(unfit):
            raise InputError(
                f"{what} holds the id {quoted(unfit[0])}, a float that is not whole or is so "
                "large that it may have been rounded. Store ids as integers or text."
            )
        return ids.cast(pl.Int64)
    if ids.dtype.is_integer():
        return ids
    text = ids.cast(pl.String).str.strip_chars()
    if text.str.contains_any([".", "+"]).any():
        floats = text.str.contains(_WHOLE_FLOAT) | text.str.contains(_R_ROUND_NUMBER)
        whole = text.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False).cast(pl.String)
        text = whole.zip_with(floats.fill_null(False), text)
        _refuse_rounded(text, what)
    return text.replace("", None) if (text == "").any() else text


def _text_keys(text: "pl.Series", salt: int) -> np.ndarray:
    import polars as pl

    array = text.fill_null("").rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8)
    return hash_bytes(bounds, np.frombuffer(data or b"", np.uint8), salt)


def _integer_keys(integers: np.ndarray, salt: int) -> np.ndarray:
    if integers.dtype != np.uint64:
        return mix(integers.astype(np.int64, copy=False).view(np.uint64))
    return mix(integers ^ ((integers >> np.uint64(63)) * constant(salt)))  # apart from negatives


def keys_of(ids: "pl.Series", salt: int = 0) -> np.ndarray:
    """The keys of canonical ids; those of null rows mean nothing."""
    import polars as pl

    if ids.dtype != pl.String:
        return _integer_keys(ids.fill_null(0).to_numpy(), salt)
    keys = np.zeros(len(ids), np.uint64)
    left = ids.is_not_null().to_numpy().copy()
    for dtype in (pl.Int64, pl.UInt64):
        if left.any() and (numbers := ids.cast(dtype, strict=False)).count():
            exact = (numbers.cast(pl.String) == ids).fill_null(False).to_numpy() & left
            keys[exact] = _integer_keys(numbers.fill_null(0).to_numpy()[exact], salt)
            left &= ~exact
    if left.any():
        keys[left] = _text_keys(ids.filter(left), salt)
    return keys


def column_keys(column: pa.ChunkedArray, salt: int, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The key of each id, and whether it is there at all."""
    if (dtype := _PLAIN.get(column.type)) and not column.null_count and column.num_chunks == 1:
        keys = _integer_keys(to_numpy(column.chunk(0), dtype), salt)
        return keys, np.ones(len(keys), bool)
    from ..sources.cells import to_series

    ids = canonical_ids(to_series(column), what)
    return keys_of(ids, salt), ids.is_not_null().to_numpy()


def as_target(keys: np.ndarray, salt: int) -> np.ndarray:
    """Keys for the second kind of node, whose ids may repeat those of the first."""
    return mix(keys * np.uint64(3) + constant(salt))


def small_integer(key: int, salt: int, of_target: bool) -> int | None:
    """The id behind a key, if that is an integer of up to twelve digits."""
    if of_target:
        key = (unmix(key) - int(constant(salt))) * pow(3, -1, 2**64) % 2**64
    value = (unmix(key) + 2**63) % 2**64 - 2**63
    return value if abs(value) < 10**12 else None


def top_bits(keys: np.ndarray, ranges: int) -> np.ndarray:
    """Which of a power of two of equal key ranges each key is in."""
    return (keys >> np.uint64(65 - ranges.bit_length())).view(np.int64)
