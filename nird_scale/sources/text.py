"""Delimited text, streamed. Every cell arrives as text; `cells` works out the types."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ..errors import InputError, quoted
from ..files import Location
from ..warning import CodedWarning
from .decode import FALLBACK_ENCODING, byte_ranges, detect_encoding, line_blocks
from .dialect import Dialect, sniff, split
from .foreign import refuse_text
from .records import parser_for, read_records
from .table import ROW_NAME, Hints, Table, require_distinct, select
from .tidy import NOT_A_ROW, as_line, tidied

_HEAD_BYTES = 1 << 16  # read at a time while the layout is unknown; also the smallest block
_HEAD_ROWS = 20  # are enough to tell a header from a row
_LONGEST_HEAD = 1 << 24  # bytes; a file of nothing but comments is not read to its end
_SCAN_BYTES = 1 << 22  # at a time, where lines are only counted or checked
PIECE_BYTES = 1 << 25  # for one task: about a million edges
_CELL_BYTES = 16  # that Arrow adds to the text of each cell
_PARSED_GROWTH = 4  # a block of short cells takes this many times its size once it is parsed
_LEAST_COUNTED = 5  # edges; among fewer, an id may equal their number by chance
_DECLARATIONS = {"directed": r"^% asym|[#%] *directed\b", "two kinds": r"^% bip"}  # KONECT, SNAP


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

    def _mend(self, line: str) -> list[str] | None:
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

    def _parse(self, block: bytes, columns: list[str], again: bool = True) -> pa.Table:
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
        mended = {line: cells for line in odd if (cells := self._mend(line))}
        if not mended:
            return batch
        if again and not any("\n" in line for line in mended):  # so that rows keep their order
            lines = block.decode().split("\n")
            whole = (
                as_line(mended[n], self.dialect.delimiter) if n in mended else n for n in lines
            )
            return self._parse("\n".join(whole).encode(), columns, again=False)
        rows = [dict(zip(names, mended[line])) for line in odd if line in mended]
        return pa.concat_tables([batch, pa.Table.from_pylist(rows, batch.schema)])

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        have = [name for name in self.dialect.names if name in columns] or self.dialect.names[:1]
        for block in self._blocks(max(size // _PARSED_GROWTH, _HEAD_BYTES)):
            if (block := tidied(block, self.dialect, str(self.file))).strip():
                yield select(self._parse(block, have), columns)


def _opening(file: Location) -> tuple[str, bytes]:
    """The encoding, and enough of the first lines to tell the layout."""
    encoding, head, rows = detect_encoding(file), b"", 0
    for block in line_blocks(file, encoding, _HEAD_BYTES):
        head += block
        rows += NOT_A_ROW.sub(b"", block).count(b"\n")
        if rows >= _HEAD_ROWS or len(head) > _LONGEST_HEAD:
            break
    return encoding, head


def _about_counts(piece: TextPiece, head: str) -> list[CodedWarning]:
    """Many programs open an edge list with its numbers of nodes and of edges."""
    first = head.split("\n")[piece.dialect.skip]
    counts = re.fullmatch(r"\s*(\d{1,12})\s+(?:\1\s+)?(\d{1,12})\s*", first)
    if not counts or piece.dialect.header or (edges := int(counts[2])) < _LEAST_COUNTED:
        return []
    if not 2 * edges <= (piece.file.size or 0) <= 100 * edges or piece.measure([])[0] != edges + 1:
        return []
    return [
        CodedWarning(
            "suspect_row",
            f"The first line of {piece.file}, {quoted(first)}, was read as an edge, but it seems to count "
            "the nodes and the edges. If so, delete it.",
        )
    ]


def read_text(file: Location, hints: Hints) -> Table:
    encoding, head = _opening(file)
    refuse_text(file, head.decode(), by_suffix=not hints.is_described)
    if not hints.by_position and (parser := parser_for(head.decode())):
        return read_records(file, encoding, parser)
    dialect = sniff(head.decode(), str(file), hints.known, hints.header_in_doubt)
    require_distinct(dialect.names, str(file))
    warnings = dialect.warnings(str(file))
    warnings += (
        _about_counts(TextPiece(file, encoding, dialect), head.decode()) if hints.is_edges else []
    )
    opening = " ".join(head.decode().split("\n")[: dialect.skip]).lower()
    declared = {name for name, mark in _DECLARATIONS.items() if re.search(mark, opening)}
    if encoding == FALLBACK_ENCODING:
        warnings.append(
            CodedWarning(
                "guessed_encoding",
                f"{file} is not UTF-8 and was read as Windows-1252. If its letters come out wrong, "
                "save it as UTF-8.",
            )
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
        warnings=warnings,
    )
