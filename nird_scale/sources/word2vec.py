"""Embeddings in word2vec's format, as text or binary: a line of two counts, then an id and its numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from ..errors import InputError
from ..files import Location
from .decode import detect_encoding, line_blocks, open_bytes
from .embeddings import parse_lists
from .table import LEAST_BATCH_ROWS, MAX_LENGTH, VECTORS, Table, select

ID, VECTOR = "id", "embedding"
_OPENING_BYTES = 1 << 18  # hold a row of the longest vector
_LONGEST_ID = 1 << 12  # bytes
_TEXT_GROWTH = 4  # of a block, while it is parsed


@dataclass(frozen=True)
class Word2vecPiece:
    file: Location
    rows: int
    length: int
    is_binary: bool

    @property
    def label(self) -> str:
        return str(self.file)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        return self.rows, self.rows * (32 + 8 * self.length * (VECTOR in columns))

    def _of_text(self, size: int) -> Iterator[pa.Table]:
        blocks = line_blocks(self.file, detect_encoding(self.file), size // _TEXT_GROWTH + 1, False)
        for number, block in enumerate(blocks):
            lines = pl.Series(block.decode().split("\n")[not number :], dtype=pl.String)
            lines = lines.filter(lines.str.contains(r"\S"))
            ids, numbers = lines.str.extract_groups(r"^\s*(\S+)(.*)$").struct.unnest()
            yield pa.table({ID: ids.to_arrow(), VECTOR: parse_lists(numbers)})

    def _of_bytes(self, size: int) -> Iterator[pa.Table]:
        row = re.compile(rb"\n?([^ ]{1,%d}) (.{%d})" % (_LONGEST_ID, 4 * self.length), re.DOTALL)
        with open_bytes(self.file) as stream:
            data = stream.read(_OPENING_BYTES).partition(b"\n")[2]
            while found := row.match(data := data + stream.read(size)):
                ids, numbers = [], []
                while found:
                    ids.append(found[1].decode(errors="backslashreplace"))
                    numbers.append(found[2])
                    found = row.match(data, end := found.end())
                data, flat = data[end:], pa.array(np.frombuffer(b"".join(numbers), "<f4"))
                yield pa.table(
                    {ID: ids, VECTOR: pa.FixedSizeListArray.from_arrays(flat, self.length)}
                )

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        size, rows = max(size, 32 * self.length * LEAST_BATCH_ROWS, 2 * _LONGEST_ID), 0
        for batch in self._of_bytes(size) if self.is_binary else self._of_text(size):
            rows += len(batch)
            yield select(batch, columns)
        if rows != self.rows:
            raise InputError(
                f"{self.file} is a word2vec file whose first line counts {self.rows:,} rows, but it "
                f"has {rows:,}. Write it again, or correct that line."
            )


def read_word2vec(file: Location) -> Table | None:
    """None if it is another kind of file."""
    with open_bytes(file) as stream:
        opening = stream.read(_OPENING_BYTES).removeprefix("\ufeff".encode())
    if not (counts := re.match(rb"(\d{1,12})[ \t](\d{1,5})[ \t]*\r?\n", opening)):
        return None
    rows, length, body = int(counts[1]), int(counts[2]), opening[counts.end() :]
    is_text = bool(re.match(rb"\S+(?:[ \t]+[-+.\deEnaif]+){%d}[ \t]*(\r?\n|\Z)" % length, body))
    is_binary = not is_text and bool(re.search("[\0\ufffd]", body[:-4].decode(errors="replace")))
    is_binary &= not re.match(rb"\S+[ \t]+[-+.\d]+\r?\n", body)  # two columns, in another encoding
    if not (2 <= length <= MAX_LENGTH and (is_text or is_binary)):
        return None
    piece = Word2vecPiece(file, rows, length, is_binary)
    return Table(str(file), [ID, VECTOR], [piece], frozenset([ID]), {VECTOR: VECTORS})
