"""Column types. Each batch says how it can be read; the formats that all batches share decide."""

import enum
from dataclasses import dataclass, replace

import polars as pl
import pyarrow as pa

from ..errors import quoted, sql_name
from . import marks, zones


class CellFormat(enum.IntFlag):
    """In order of preference. A column with no format in common is text."""

    BOOLEAN = enum.auto()
    INTEGER = enum.auto()
    FLOAT = enum.auto()
    DECIMAL_COMMA = enum.auto()  # 1.234,5
    THOUSANDS_COMMA = enum.auto()  # 1,234.5
    DATE = enum.auto()
    DAY_FIRST = enum.auto()
    MONTH_FIRST = enum.auto()
    TIMESTAMP = enum.auto()


_HEAD_ROWS = 16  # are tried first, which rules out most formats at little cost
ANY = ~CellFormat(0)
_NUMBER = CellFormat.FLOAT | CellFormat.DECIMAL_COMMA | CellFormat.THOUSANDS_COMMA
_UTF8_IN_HEX = (
    "^([2-7].|0[9ad]|(c[2-9a-f]|d.|e0[ab].|ed[89].|e[1-9abcef][89ab]."
    "|(f0[9ab].|f[1-3][89ab].|f48.)[89ab].)[89ab].)*$"
)
_DATE_FORMATS = {
    CellFormat.DATE: ["%Y-%m-%d", "%Y/%m/%d", "%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y"],
    CellFormat.DAY_FIRST: ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"],
    CellFormat.MONTH_FIRST: ["%m/%d/%Y", "%m-%d-%Y"],
}
_PATTERNS = {
    CellFormat.DECIMAL_COMMA: r"^[-+]?(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d+)?([eE][-+]?\d+)?$",
    CellFormat.THOUSANDS_COMMA: r"^[-+]?(\d*|[1-9]\d{0,2}([, ']\d{3})+)(\.\d+)?([eE][-+]?\d+)?$",
}
_LIKE_A_NUMBER = r"^\s*[-+]?((0|[1-9][\d,]*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*$"  # unlike 007
_LIKE_A_DATE = (
    r"^\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{4})($|[ T]\d)"
)


def _bytes_as_text(values: pl.Series) -> pl.Series:
    """Value by value: legible UTF-8 as it is, any other 16 bytes as a UUID, and the rest in hex."""
    digits = pl.first().bin.encode("hex")
    uuid = digits.str.replace(r"^(.{8})(.{4})(.{4})(.{4})(.{12})$", "$1-$2-$3-$4-$5")
    text = (
        pl.when(digits.str.contains(_UTF8_IN_HEX)).then(pl.first()).otherwise(b"").cast(pl.String)
    )
    return values.to_frame().select(pl.when(text != "").then(text).otherwise(uuid)).to_series()


def _unwrapped(array: pa.Array) -> pa.Array:
    if isinstance(array, pa.ExtensionArray):
        return _unwrapped(array.storage)
    if isinstance(array, pa.DictionaryArray):
        values = _unwrapped(array.dictionary)
        return (values.cast(pa.large_string()) if values.type == pa.string_view() else values).take(
            array.indices
        )
    return array


def to_series(column: pa.ChunkedArray) -> pl.Series:
    """An Arrow column in the few types that we keep. Decimals without a fraction stay whole."""
    column = pa.chunked_array(list(map(_unwrapped, column.chunks or [pa.nulls(0)])))
    if pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    if pa.types.is_decimal(column.type):
        digits = pl.Series(column.cast(pa.string()))
        if column.type.scale > 0:
            return digits.cast(pl.Float64)
        whole = digits.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == digits.null_count() else digits
    if pa.types.is_timestamp(column.type):  # in UTC, since Polars does not know every zone
        column = column.cast(pa.timestamp(column.type.unit))
    values = pl.Series(column)
    if values.dtype == pl.Binary:
        return _bytes_as_text(values)
    if isinstance(values.dtype, pl.Datetime):
        return values.dt.epoch("us").cast(pl.Datetime("us"))
    if isinstance(values.dtype, pl.Duration):
        return values.dt.total_microseconds() / 1e6
    if values.dtype == pl.Time:
        return values.cast(pl.Int64) / 1e9
    return values


def without_marks(text: pl.Series) -> pl.Series:
    """Text with the usual marks of a missing value as null, and with plain signs and blanks."""
    text = text.str.strip_chars().str.replace_many(["\u2212", "\xa0", "\u202f"], ["-", " ", " "])
    return _blanked(text, text.str.to_lowercase().is_in(marks.AMONG_NUMBERS))


def _blanked(values: pl.Series, blank: pl.Series) -> pl.Series:
    return values.set(blank.fill_null(False), None) if blank.any() else values


def parse_cells(text: pl.Series, cell_format: CellFormat) -> pl.Series:
    """Null where a value cannot be read in this way."""
    if cell_format == CellFormat.BOOLEAN:
        truth = {"true": True, "false": False}
        return text.str.to_lowercase().replace_strict(truth, default=None, return_dtype=pl.Boolean)
    if cell_format == CellFormat.INTEGER:
        return text.cast(pl.Int64, strict=False)
    if cell_format in _DATE_FORMATS:
        dated = pl.when(pl.first().str.contains(r"\b\d{4}\b")).then(pl.first())
        dates = [dated.str.to_date(form, strict=False) for form in _DATE_FORMATS[cell_format]]
        return text.to_frame().select(pl.coalesce(dates)).to_series()
    if cell_format == CellFormat.TIMESTAMP:
        return zones.as_instants(*zones.read_times(text))
    if cell_format in _PATTERNS:
        text = _blanked(text, ~text.str.contains(_PATTERNS[cell_format]))
        separators = "[. ']" if cell_format == CellFormat.DECIMAL_COMMA else "[, ']"
        text = text.str.replace_all(separators, "").str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False)


@dataclass(frozen=True)
class TypeEvidence:
    """What some rows of a column show."""

    formats: int = int(ANY)
    numbers: int = 0  # in a text column, how many values are numbers
    words: int = 0  # and how many are not
    word: str = ""  # one of those
    dates: int = 0  # how many of them look like dates
    undated: str = ""  # a value that does not
    zone: str = ""  # of times
    is_double: bool = False  # it has numbers that are not floats of 32 bits

    def __add__(self, other: "TypeEvidence") -> "TypeEvidence":
        return TypeEvidence(
            self.formats & other.formats,
            self.numbers + other.numbers,
            self.words + other.words,
            self.word or other.word,
            self.dates + other.dates,
            self.undated or other.undated,
            zones.common_zone([self.zone, other.zone]),
            self.is_double or other.is_double,
        )


def _examine_text(values: pl.Series) -> TypeEvidence:
    text = without_marks(values).drop_nulls()
    if text.is_empty():
        return TypeEvidence()
    head, formats = text.head(_HEAD_ROWS), CellFormat(0)
    for cell_format in CellFormat:
        if formats & CellFormat.INTEGER:
            formats |= _NUMBER
        if formats & (CellFormat.BOOLEAN | CellFormat.INTEGER) or (
            formats & _NUMBER and cell_format >= CellFormat.DATE
        ):
            break
        if not (
            parse_cells(head, cell_format).has_nulls() or parse_cells(text, cell_format).has_nulls()
        ):
            formats |= cell_format
    if formats & _NUMBER and text.str.contains(r"^0\d+$").any():
        return TypeEvidence(0)  # codes such as 007
    words = text.filter(text.cast(pl.Float64, strict=False).is_null())
    dressed = int(words.str.contains(r"^[-+($€£¥ ]*\d[\d., ]*[%$€£¥)-]*$").sum())  # as in 30% or $5
    plain_words = max(len(words) - dressed, min(len(words), 1))
    found = TypeEvidence(int(formats), len(text) - plain_words, plain_words, "".join(words.head(1)))
    if formats & CellFormat.TIMESTAMP:
        found = replace(found, zone=zones.zone_written(zones.read_times(text)[1]))
    return _with_dates(replace(found, is_double=True), text)


def _with_dates(found: TypeEvidence, text: pl.Series) -> TypeEvidence:
    is_dated = text.str.contains(_LIKE_A_DATE)
    return replace(
        found, dates=int(is_dated.sum()), undated="".join(text.filter(~is_dated).head(1))
    )


def _examine_declared(values: pl.Series) -> TypeEvidence:
    """Text that its file calls text stays so, whatever it looks like."""
    text = values.drop_nulls()
    words = text.filter(~text.str.contains(_LIKE_A_NUMBER))
    numbers = len(text) - len(words)
    words = words.filter(~words.is_in(["", *marks.SURELY, *marks.PERHAPS]))
    return _with_dates(TypeEvidence(0, numbers, len(words), "".join(words.head(1))), words)


def evidence_of_type(kind: pl.DataType, zone: str) -> TypeEvidence:
    if kind.is_numeric():
        whole = CellFormat.INTEGER if kind.is_integer() else CellFormat(0)
        return TypeEvidence(whole | _NUMBER, is_double=kind != pl.Float32)
    formats = {
        pl.Null: ANY,
        pl.Boolean: CellFormat.BOOLEAN,
        pl.Date: CellFormat.DATE | CellFormat.TIMESTAMP,
        pl.Datetime: CellFormat.TIMESTAMP,
    }
    return TypeEvidence(formats.get(kind.base_type(), 0), zone=zone)


def examine(values: pl.Series, untyped: bool, zone: str = "") -> TypeEvidence:
    """`zone` is that of the Arrow column which the values came from."""
    if values.null_count() == len(values):
        return TypeEvidence()
    if values.dtype == pl.String:
        return _examine_text(values) if untyped else _examine_declared(values)
    is_huge = (
        values.dtype.is_integer() and values.cast(pl.Int64, strict=False).count() < values.count()
    )
    return evidence_of_type(pl.Float64() if is_huge else values.dtype, zone)


def _about_text(seen: TypeEvidence, name: str) -> str:
    """A doubt, if most values are numbers or dates."""
    if seen.numbers > seen.words:
        type, what, odd = "double", "numbers", seen.word
    elif 2 * seen.dates > seen.words + seen.numbers:
        type, what, odd = "timestamp", "dates", seen.undated
    else:
        return ""
    holds = f"it holds {what} as text"
    holds = f"it is mostly {what}, but holds text such as {quoted(odd)}" if odd else holds
    remedy = f"{'try_' * bool(odd)}cast({sql_name(name)} AS {type})"
    if what == "dates" and not odd and not seen.word.strip()[:4].isdecimal():
        remedy = f"strptime({sql_name(name)}, '%d/%m/%Y %H:%M'), with their own format"
    return (
        f"{holds}, so it was read as labels. To use them as {what}, derive a column as {remedy}. "
        "Otherwise name it in categorical"
    )


def decide(evidence: TypeEvidence, semicolons: bool, name: str) -> tuple[CellFormat, str]:
    """How to read a column (no format means text), and any doubt about it."""
    possible = CellFormat(evidence.formats)
    if possible == ANY:
        return CellFormat.FLOAT, ""
    if not possible:
        return possible, _about_text(evidence, name)
    first = next(iter(possible))
    if first == CellFormat.FLOAT and semicolons and CellFormat.DECIMAL_COMMA in possible:
        return first, "its points were read as decimal points, though they could mark thousands"
    if first == CellFormat.DECIMAL_COMMA and CellFormat.THOUSANDS_COMMA in possible:
        if semicolons:
            return first, f"the comma in {quoted(evidence.word)} was read as a decimal comma"
        return CellFormat(0), (
            f"the comma in {quoted(evidence.word)} could be decimal or mark thousands, so it was "
            "read as labels. Write the numbers with a decimal point and nothing else"
        )
    if first == CellFormat.DAY_FIRST and CellFormat.MONTH_FIRST in possible:
        return CellFormat(0), (
            f"a date such as {quoted(evidence.word)} could have the day or the month first, so it "
            "was read as labels. Write dates as 2024-12-31"
        )
    return first, ""


TYPE_NAMES = {
    CellFormat(0): "text",
    CellFormat.BOOLEAN: "boolean",
    CellFormat.INTEGER: "integer",
    CellFormat.TIMESTAMP: "timestamp",
    **dict.fromkeys(_NUMBER, "float"),
    **dict.fromkeys(_DATE_FORMATS, "date"),
}
DTYPES = {
    "text": pl.String(),
    "boolean": pl.Boolean(),
    "integer": pl.Int64(),
    "float": pl.Float64(),
    "date": pl.Date(),
    "timestamp": pl.Datetime("us"),
}


def composed(text: pl.Series) -> pl.Series:
    """In Unicode's form NFC, so that an accented letter is one label however it was typed."""
    is_ascii = text.dtype != pl.String or text.str.len_bytes().equals(text.str.len_chars())
    return text if is_ascii else text.str.normalize("NFC")


def convert(values: pl.Series, cell_format: CellFormat, untyped: bool) -> pl.Series:
    """Apply a decision. NaN and empty text become null."""
    if values.dtype == pl.String and cell_format:
        values = parse_cells(without_marks(values), cell_format)
    if values.dtype.is_float():
        values = values.fill_nan(None)
    values = values.cast(DTYPES[TYPE_NAMES[cell_format]])
    if not cell_format:
        values = values.str.strip_chars() if untyped else values
        values = _blanked(values, values == "")
    return values
