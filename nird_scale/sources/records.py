"""Text with a record on each line, streamed: JSON Lines, and NetworkX's edge lists."""

import ast
import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ..errors import InputError, quoted
from ..files import Location
from .decode import byte_ranges, line_blocks
from .dialect import is_comment
from .frames import column_of
from .table import (
    MAX_COLUMNS,
    SPARK_FIELDS,
    VECTORS,
    Piece,
    Table,
    require_distinct,
    require_few_columns,
    select,
    unusable_columns,
)

_BLOCK_BYTES = 1 << 20  # parsed in Python, a block takes some twenty times its size
_PIECE_BYTES = 1 << 25
_HEAD_LINES = 100  # whose keys and types a block must keep to, for the quick way
_MOST_CELLS = 10_000_000  # of a block, in which each key takes a cell in every line
_NESTED = pa.struct([])  # stands for any list or object that is no vector
_EDGE = re.compile(r"([^{]*[^{\s])(\s+|[,;|])(\{.*\})\s*")
_KEY = re.compile(rb'"([^"]*+)"\s*+:')
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list | tuple | set)


def _nested(values: list[Any]) -> pa.Array:
    with contextlib.suppress(pa.ArrowException, OverflowError, RecursionError, UnicodeError):
        if not any(_is_deep(value) for value in values):
            array = pa.array(values)
            if unusable_columns(pa.schema({"": array.type})) == {"": VECTORS}:
                return array
    return pa.nulls(len(values), _NESTED)


def _is_deep(value: Any) -> bool:
    """Deeper than a vector, or with more keys than one of Spark ML."""
    if isinstance(value, dict):
        return not value.keys() <= SPARK_FIELDS or any(
            isinstance(v, dict) or _is_deep(v) for v in value.values()
        )
    return isinstance(value, list) and not {dict, list}.isdisjoint(map(type, value))


def _as_columns(records: list[dict[Any, Any]], label: str) -> pa.Table:
    names = dict.fromkeys(name for record in records for name in record)
    require_few_columns(len(names), label)
    if len(names) * len(records) > _MOST_CELLS:
        raise InputError(
            f"{label} is not a table: its lines have {len(names):,} keys, and share few of them."
        )
    require_distinct([str(name) for name in names], label)
    columns = {}
    for name in names:
        values = [record.get(name) for record in records]
        is_nested = any(map(_is_nested, values))
        columns[str(name)] = _nested(values) if is_nested else column_of(values, name)
    return pa.table(columns)


def _lines(block: bytes) -> list[str]:
    return [line for line in block.decode().split("\n") if line.strip()]


class JsonLines:
    @staticmethod
    def _by_arrow(block: bytes) -> pa.Table | None:
        """The quick way, for flat records, or with lists of numbers, whose values Arrow keeps as they are."""
        from pyarrow import json as arrow_json

        def read(data: bytes, **parsing: Any) -> pa.Table:
            reading = arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1)
            return arrow_json.read_json(
                pa.BufferReader(data), reading, arrow_json.ParseOptions(**parsing)
            )

        lines = block.count(b"\n")
        is_flat = block.count(b"{") == lines == (b"\n" + block).count(b"\n{")
        is_flat &= b"[" not in block or not re.search(rb'\[[^\]\["]*+[\["]', block)
        if not is_flat or re.search(rb"[:\s-]\d{19}|\\u0000", block):
            return None
        first = b"\n".join(block.split(b"\n", _HEAD_LINES)[:_HEAD_LINES])
        if len(set(_KEY.findall(first))) > MAX_COLUMNS:  # Arrow would take long to find that out
            return None
        try:
            head = read(first).schema
            if len(head) * lines > _MOST_CELLS:
                return None
            fields = [
                f.with_type(pa.string()) if pa.types.is_timestamp(f.type) else f for f in head
            ]
            return read(block, explicit_schema=pa.schema(fields), unexpected_field_behavior="error")
        except pa.ArrowException:
            return None

    def __call__(self, block: bytes, label: str) -> pa.Table:
        if (table := self._by_arrow(block)) is not None:
            return table
        records = []
        for line in _lines(block):
            try:
                records.append(record := json.loads(line))
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                raise InputError(
                    f"{label} has a line that is not a JSON object: {quoted(line)}. JSON is read "
                    "with one object on each line. Save it so, or as CSV or Parquet."
                )
        return _as_columns(records, label)


class NetworkxEdges:
    """Lines such as `1 2 {'weight': 1.5}`."""

    @staticmethod
    def record(line: str) -> dict[Any, Any] | None:
        if not (match := _EDGE.fullmatch(line)):
            return None
        mark = match[2]
        ends = [end.strip() for end in match[1].split(None if set(mark) == {" "} else mark[0])]
        text = re.sub(r"(?<=': )nan(?=[,}])", "None", _NUMPY_SCALAR.sub(r"\1", match[3]))
        try:
            data = {} if text == "{}" else ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None
        if len(ends) != 2 or not isinstance(data, dict):
            return None
        own = {"source": ends[0], "target": ends[1]}
        return own | {f"{name}_attribute" if name in own else name: v for name, v in data.items()}

    def __call__(self, block: bytes, label: str) -> pa.Table:
        records = []
        for line in _lines(block):
            if record := self.record(line):
                records.append(record)
            elif not is_comment(line):
                raise InputError(
                    f"{label} is a NetworkX edge list, but the line {quoted(line)} is not two ids "
                    "and a dict of plain values. Pass the graph itself to read_graph, or write "
                    "it with a delimiter that no id holds."
                )
        return _as_columns(records, label)


Parser = JsonLines | NetworkxEdges


def parser_for(text: str) -> Parser | None:
    """By the first lines of a file."""
    lines = [line for line in text.split("\n", 20)[:20] if line.strip() and not is_comment(line)]
    if lines and re.match(r'\s*\{\s*("|\}|$)', lines[0]):
        return JsonLines()
    tails = [_EDGE.fullmatch(line) for line in lines]
    is_edges = tails and all(tail and tail[3].startswith(("{}", "{'")) for tail in tails)
    return NetworkxEdges() if is_edges else None


@dataclass(frozen=True)
class RecordsPiece:
    file: Location
    encoding: str
    parse: Parser
    span: tuple[int, int | None]
    rows: int = 0
    size: int = 0

    @property
    def label(self) -> str:
        return str(self.file)

    def tables(self) -> Iterator[pa.Table]:
        blocks = line_blocks(self.file, self.encoding, _BLOCK_BYTES, False, self.span)
        return (self.parse(block, self.label) for block in blocks)

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        return self.rows, self.size

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        return (select(table, columns) for table in self.tables() if table.num_rows)


def read_records(file: Location, encoding: str, parse: Parser) -> Table:
    """It reads the whole file once for the names, since a record may leave out any key."""
    names: dict[str, None] = {}
    unusable: dict[str, str] = {}
    pieces: list[Piece] = []
    for span in byte_ranges(file, encoding, _PIECE_BYTES, 0):
        rows = size = 0
        for table in RecordsPiece(file, encoding, parse, span).tables():
            names |= dict.fromkeys(table.column_names)
            require_few_columns(len(names), str(file))
            for name, why in unusable_columns(table.schema).items():
                is_vector = why == unusable.get(name, VECTORS) == VECTORS
                unusable[name] = VECTORS if is_vector else "it holds lists or objects"
            rows, size = rows + table.num_rows, size + table.nbytes + 16 * table.num_rows
        pieces.append(RecordsPiece(file, encoding, parse, span, rows, size))
    return Table(str(file), list(names), pieces, untyped=frozenset(names), unusable=unusable)
