"""Delimited text, streamed. Every cell arrives as text; `cells` works out the types."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError, quoted
from ..files import Location
from .decode import FALLBACK_ENCODING, byte_ranges, detect_encoding, line_blocks
from .dialect import BLANKS, Dialect, sniff, split
from .table import ROW_NAME, Table, require_distinct, select

_HEAD_BYTES = 1 << 16  # read at a time while the layout is unknown; also the smallest block
_HEAD_ROWS = 20  # are enough to tell a header from a row
_LONGEST_HEAD = 1 << 24  # bytes; a file of nothing but comments is not read to its end
_SCAN_BYTES = 1 << 22  # at a time, where lines are only counted or checked
PIECE_BYTES = 1 << 25  # for one task: about a million edges
_CELL_BYTES = 16  # that Arrow adds to the text of each cell
_PARSED_GROWTH = 4  # a block of short cells takes this many times its size once it is parsed
_LEAST_MATRIX = 4  # columns; a narrower table of 0 and 1 is more likely a list of edges
_MATRIX_SHARE = 0.6  # of its cells that are 0 or 1, in a table that was meant as a matrix
_DECLARATIONS = {"directed": r"^% asym|# directed graph", "two kinds": r"^% bip"}  # KONECT, SNAP
_NOT_A_ROW = re.compile(rb"^[ \t]*(?:(?:#+|%+|//)(?:[ \t].*)?|[,;|\t ]*)\n", re.MULTILINE)
_MAY_NOT_BE_A_ROW = re.compile(rb"\n[#%/ \t,;|]")


def _single_blanks(block: bytes) -> bytes:
    """Turn runs of blanks into one blank, and trim the lines."""
    if not any(mark in b"\n" + block for mark in (b"\t", b"  ", b" \n", b"\n ")):
        return block
    if b'"' in block:
        block = re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b" ", block)
    else:
        block = re.sub(rb"  +", b" ", block.replace(b"\t", b" "))
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")


@dataclass(frozen=True)
class TextPiece:
    file: Location
    encoding: str
    dialect: Dialect
    span: tuple[int, int | None] = (0, None)  # of bytes

    @property
    def label(self) -> str:
        return (
            f"{self.file}, counted from byte {self.span[0]:,}" if self.span[0] else str(self.file)
        )

    def _blocks(self, size: int) -> Iterator[bytes]:
        skip = 0 if self.span[0] else self.dialect.skip
        for block in line_blocks(self.file, self.encoding, size, span=self.span):
            if skip:
                *skipped, block = block.split(b"\n", skip)
                skip -= len(skipped)
            if block:
                yield block

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        rows = size = 0
        for block in self._blocks(_SCAN_BYTES):
            rows, size = rows + block.count(b"\n"), size + len(block)
            if (stop := self.span[1]) is not None:  # the rest of a range is taken to be alike
                rows, size = rows * (stop - self.span[0]) // size, stop - self.span[0]
                break
        return rows, size + _CELL_BYTES * rows * len(columns)

    def _is_row(self, line: bytes) -> bool:
        """Below the header, `# of kids,c` has the fields of a row and is taken for one."""
        delimiter = self.dialect.delimiter
        fields = split(line.decode().strip("\n"), delimiter)
        return (
            delimiter != BLANKS and len(fields) == len(self.dialect.names) > 1 and any(fields[1:])
        )

    def _tidy(self, block: bytes) -> bytes:
        if _MAY_NOT_BE_A_ROW.search(b"\n" + block):
            block = _NOT_A_ROW.sub(lambda match: match[0] if self._is_row(match[0]) else b"", block)
        delimiter = self.dialect.delimiter.encode()
        if self.dialect.delimiter == BLANKS:
            return _single_blanks(block)
        if delimiter + b' "' in block:  # a blank before a quote would turn it into a letter
            outside = rb'("[^"]*")|(?<=' + re.escape(delimiter) + rb') +(?=")'
            block = re.sub(outside, lambda match: match[1] or b"", block)
        return block

    def _mend(self, line: str) -> list[str | None] | None:
        """A line with the wrong number of fields: its cells, or None if it is a comment."""
        fields, width = split(line, self.dialect.delimiter), len(self.dialect.names)
        if len(fields) > width and not any(fields[width:]):
            return list(fields[:width])
        if line.startswith(("#", "%")):
            return None
        raise InputError(
            f"{self.file} has a line with {len(fields)} field(s) where the others have {width}: "
            f"{quoted(line)}. Mend the line, or quote a value that holds the delimiter."
        )

    def _require_closed_quotes(self, block: bytes) -> None:
        """Arrow lets a stray quote swallow the rows after it."""
        lines = block.decode().split("\n")
        reader, start = (
            csv.reader(
                (f"{line}\n" for line in lines), delimiter=self.dialect.delimiter, strict=True
            ),
            0,
        )
        while start < len(lines):
            try:
                next(reader)
            except csv.Error:
                if reader.line_num > start + 1:
                    raise InputError(
                        f"{self.file} has a quote that is not closed, in the line {quoted(lines[start])}. "
                        "Close it, or remove it."
                    ) from None
            start = reader.line_num

    def _parse(self, block: bytes, columns: list[str]) -> pa.Table:
        from pyarrow import csv as arrow_csv

        names, odd = self.dialect.names, []

        def set_aside(row: Any) -> str:
            odd.append(row.text)
            return "skip"

        batch = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            arrow_csv.ParseOptions(
                delimiter=self.dialect.delimiter,
                newlines_in_values=True,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(columns, pa.string()),
                include_columns=columns,
                null_values=["", "\\N", *(["NA"] if self.dialect.quotes_text else [])],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
        if b'"' in block and batch.num_rows + len(odd) < block.count(b"\n"):
            self._require_closed_quotes(block)
        if mended := [dict(zip(names, cells)) for cells in map(self._mend, odd) if cells]:
            batch = pa.concat_tables([batch, pa.Table.from_pylist(mended, batch.schema)])
        return batch

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        have = [name for name in self.dialect.names if name in columns] or self.dialect.names[:1]
        for block in self._blocks(max(size // _PARSED_GROWTH, _HEAD_BYTES)):
            if (block := self._tidy(block)).strip():
                yield select(self._parse(block, have), columns)


def read_text(file: Location, known: Collection[str], header_in_doubt: bool) -> Table:
    encoding = detect_encoding(file)
    head = b""
    for block in line_blocks(file, encoding, _HEAD_BYTES):
        head += block
        if _NOT_A_ROW.sub(b"", head).count(b"\n") >= _HEAD_ROWS or len(head) > _LONGEST_HEAD:
            break
    dialect = sniff(head.decode(), str(file), known, header_in_doubt)
    require_distinct(dialect.names, str(file))
    notes = []
    if dialect.title is not None:
        notes.append(f"The text above the table in {file} was skipped: {quoted(dialect.title)}.")
    if dialect.doubtful_row is not None:
        notes.append(
            f"The first line of {file}, {quoted(dialect.doubtful_row)}, was read as a row. If it is "
            "the header, name its columns in source and target, or in id."
        )
    opening = " ".join(head.decode().split("\n")[: dialect.skip]).lower()
    declared = {name for name, mark in _DECLARATIONS.items() if re.search(mark, opening)}
    if encoding == FALLBACK_ENCODING:
        notes.append(
            f"{file} is not UTF-8 and was read as Windows-1252. If its letters come out wrong, "
            "save it as UTF-8."
        )
    return Table(
        str(file),
        dialect.names,
        [
            TextPiece(file, encoding, dialect, span)
            for span in byte_ranges(file, encoding, PIECE_BYTES, 2 * len(head))
        ],
        untyped=frozenset(dialect.names),
        index=ROW_NAME if dialect.names[0] == ROW_NAME else None,
        has_header=dialect.header is not None,
        semicolons=dialect.delimiter == ";",
        declared=frozenset(declared),
        notes=notes,
    )


def as_matrix(table: Table) -> Any:
    """A text table that is a square matrix of 0 and 1, as a sparse array; else None."""
    from scipy import sparse

    names = [name for name in table.names if name != table.index]
    if len(names) < _LEAST_MATRIX or len(table.stamps) != 1 or not table.untyped:
        return None
    import polars as pl

    blocks, odd = [], None
    for batch in (each for piece in table.pieces for each in piece.batches(names, _SCAN_BYTES)):
        cells = pl.DataFrame(batch).select(pl.all().cast(pl.Float64, strict=False)).to_numpy()
        if (plain := (cells == 0) | (cells == 1)).mean() < _MATRIX_SHARE:
            return None
        if not plain.all():
            row, column = np.argwhere(~plain)[0].tolist()
            odd = quoted(batch[column][row].as_py() or "")
        blocks.append(sparse.csr_array(cells == 1))
    if sum(block.shape[0] for block in blocks) != len(names):
        return None
    if odd:
        raise InputError(
            f"{table.label} looks like an adjacency matrix, but holds {odd} besides 0 and 1. Recode "
            "it, or load it and pass the matrix to read_graph."
        )
    if table.has_header:
        raise InputError(
            f"{table.label} looks like an adjacency matrix with named rows or columns. Save it "
            "without the names, in the order of the node table, or as a list of edges."
        )
    return sparse.vstack(blocks)
