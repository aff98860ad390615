"""A sheet of an Excel workbook, read whole. Its cells are then typed as those of a text file are."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ..errors import InputError, from_extra, listed, nearest, quoted
from ..files import Location
from .dialect import sniff
from .frames import MemoryPiece
from .table import ROW_NAME, Hints, Table, require_distinct, require_few_columns

MAX_CELLS = 10_000_000  # they are held as Python strings, in about a gigabyte
MAX_UNPACKED = 1 << 30  # bytes
_HEAD_ROWS = 400
_TITLE_ROWS = 12
_EXACT = 1e15  # Excel keeps 15 digits
_WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_FORMULA = re.compile(rb"f(?<=[<:]f)[\s>/]")
_PENDING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_SHEET = re.compile(r"(.*\.xls[xm])#([^/]+)", re.IGNORECASE)


def without_sheet(path: Location) -> tuple[Location, str | None]:
    """`book.xlsx#Edges` names a sheet."""
    match = _SHEET.fullmatch(path.url)
    return (Location(match[1], path.options), match[2]) if match else (path, None)


def is_workbook(file: Location) -> bool:
    try:
        with file.open() as handle:
            return "xl/workbook.xml" in zipfile.ZipFile(handle).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, datetime.time):  # as in Parquet, it becomes the seconds since midnight
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, int | float) and abs(value) >= _EXACT:
        return f"{value:.14E}"  # an id in this form is refused as rounded
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a file states may be wrong
    return sheet.iter_rows(values_only=True)


def _has_usual_header(sheet: Any, hints: Hints) -> bool:
    rows = itertools.islice(_rows(sheet), _TITLE_ROWS)
    return any(_text(cell).strip().casefold() in hints.known for row in rows for cell in row)


def _chosen(book: Any, name: str | None, hints: Hints, file: Location) -> str:
    if name is not None:
        if name not in book.sheetnames:
            raise InputError(
                f"{file} has no sheet {quoted(name)}. {nearest(name, book.sheetnames)}"
            )
        return name
    shown = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    filled = [s.title for s in shown if any(v is not None for row in _rows(s) for v in row)]
    role = "edges" if hints.is_edges else "nodes"
    fitting = [title for title in filled if title.strip().casefold() == role]
    fitting = fitting or [t for t in filled if _has_usual_header(book[t], hints)] or filled
    if len(fitting) == 1:
        return fitting[0]
    if not fitting:
        raise InputError(f"{file} has no rows.")
    raise InputError(
        f"{file} has the sheets {listed(filled)}. Name one, as in {quoted(f'{file.name}#{filled[0]}')}."
    )


def _survey(archive: zipfile.ZipFile, member: str) -> tuple[int, bool]:
    """About how many values a sheet has, and whether it has formulas. Parsing takes 50 times as long."""
    count, has_formulas, tail = 0, False, b""
    with archive.open(member) as stream:
        while block := stream.read(1 << 20):
            count += block.count(b"</v>") + block.count(b"</is>")
            has_formulas, tail = has_formulas or bool(_FORMULA.search(tail + block)), block[-4:]
    return count, has_formulas


def _require_few_cells(count: int, file: Location | str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{file} has more cells than the limit of {MAX_CELLS:,}. Save the sheet as CSV."
        )


def _filled(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """Up to its last value. A cell that has only a style can lie 16,000 columns further on."""
    places = (place for place, value in enumerate(row) if value is not None)
    return row[: max(itertools.islice(places, len(row) - row.count(None)), default=-1) + 1]


def _cells(file: Location, name: str | None, hints: Hints) -> tuple[str, list[list[str]]]:
    library = from_extra("openpyxl", "excel", f"Reading the workbook {file}")
    archive = zipfile.ZipFile(data := io.BytesIO(file.read()))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise InputError(f"{file} unpacks to more than the limit of 1 GiB. Save the sheet as CSV.")
    surveys = {m: _survey(archive, m) for m in archive.namelist() if _WORKSHEET.fullmatch(m)}
    _require_few_cells(min((count for count, _ in surveys.values() if count), default=0), file)
    book = library.load_workbook(data, read_only=True, data_only=True)
    name, rows, count = _chosen(book, name, hints, file), [], 0
    values, has_formulas = surveys.get(book[name]._worksheet_path, (0, True))
    _require_few_cells(values, file)
    for row in map(_filled, _rows(book[name])):
        rows.append(row)
        _require_few_cells(count := count + max(len(row), 1), file)
    if has_formulas:
        is_pending = bool(_PENDING.search(archive.read("xl/workbook.xml")))
        written = library.load_workbook(data, read_only=True)[name]
        _require_computed(written, book[name], is_pending, file)
    return name, [cells for row in rows if any(cells := list(map(_text, row)))]


def _require_computed(formulas: Any, values: Any, is_pending: bool, file: Location) -> None:
    """A program that writes formulas leaves their values to the next spreadsheet that opens it. Until
    then they are empty, or else all 0 in a workbook that asks to be computed when it is opened."""
    formulas.reset_dimensions()
    first, only_zeros = None, is_pending
    for written, computed in zip(formulas.iter_rows(), values.iter_rows()):
        for cell, result in zip(written, computed):
            if cell.data_type == "f":
                first, only_zeros = first or cell, only_zeros and not result.value
                if result.value is None and result.data_type == "n":
                    raise _uncomputed(cell, file)
    if first and only_zeros:
        raise _uncomputed(first, file)


def _uncomputed(cell: Any, file: Location) -> InputError:
    return InputError(
        f"Cell {cell.coordinate} of {file} has a formula that was never computed. "
        "Open the workbook in a spreadsheet, recalculate it and save it again."
    )


def _trimmed(rows: list[list[str]], label: str) -> list[list[str]]:
    """Of equal width, without columns that are wholly empty."""
    used = sorted({position for row in rows for position, cell in enumerate(row) if cell})
    require_few_columns(len(used), label)
    _require_few_cells(len(used) * len(rows), label)
    return [[row[position] if position < len(row) else "" for position in used] for row in rows]


def read_workbook(file: Location, sheet: str | None, hints: Hints) -> Table:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            sheet, rows = _cells(file, sheet, hints)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the library lets those of XML and zip through
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{file} is damaged as a workbook: {error}") from None
    label = f"{file}#{sheet}"
    rows, head = _trimmed(rows, label), io.StringIO()
    lines = ([" ".join(cell.split()) for cell in row] for row in rows[:_HEAD_ROWS])
    csv.writer(head, lineterminator="\n").writerows(lines)
    dialect = sniff("sep=,\n" + head.getvalue(), label, hints.known, hints.header_in_doubt)
    require_distinct(dialect.names, label)
    heading = rows[dialect.skip - 2] if dialect.header else None
    body = [row for row in rows[dialect.skip - 1 :] if row != heading]
    columns = [
        pa.array([row[i] or None for row in body], pa.string()) for i in range(len(dialect.names))
    ]
    return Table(
        label,
        dialect.names,
        [MemoryPiece(pa.table(columns, dialect.names), label)],
        untyped=frozenset(dialect.names),
        index=ROW_NAME if dialect.names[0] == ROW_NAME else None,
        has_header=dialect.header is not None,
        warnings=dialect.warnings(label),
    )
