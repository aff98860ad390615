"""Work out from its first lines how a text table is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ..errors import InputError, quoted
from ..warning import CodedWarning
from .table import ROW_NAME

BLANKS = " "  # as a delimiter: any run of blanks and tabs
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?|true|false", re.IGNORECASE)
_MISSING = {"", "NA", "\\N", "NaN", "nan", "null", "NULL", "None", "N/A", "#N/A", "<NA>", "."}
_BLANK_SEPARATED = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_RULE = re.compile(r"[ |]*+-{2,}+[-+,;|\t ]*")  # that SQL shells draw under a header
_SPANNING = re.compile(r'(?:[^"\n]|(?<![^,;|\t ])"(?:[^"]|"")*+"(?![^,;|\t \n]))*+(?![^\n])')
_SPANNED_LINES = 1000  # of one row; NumPy wraps a long vector over hundreds
_SAMPLE_LINES = 400  # enough that a few faulty ones do not sway the choice of delimiter
_TITLE_LINES = 12  # that may stand above a table
_NEARLY_AS_EVEN = 0.7  # of the best share of evenly split lines; a likelier delimiter then wins
_MOSTLY_NUMBERS = 0.9  # of a column's values, for a word above them to be its heading


class NoRows(InputError):
    """A text file without a row, which is no fault in one part among several."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]
    skip: int  # lines before the first row
    header: list[str] | None  # as written
    quotes_text: bool  # text is quoted, so a bare NA is a missing value
    title: str | None  # the first line that was skipped though it is no comment
    doubtful_row: str | None  # a first row that could be a header

    def warnings(self, label: str) -> list[CodedWarning]:
        warnings = []
        if self.title is not None:
            warnings.append(
                CodedWarning(
                    "skipped_title",
                    f"The text above the table in {label} was skipped: {quoted(self.title)}.",
                )
            )
        if self.doubtful_row is not None:
            warnings.append(
                CodedWarning(
                    "suspect_row",
                    f"The first line of {label}, {quoted(self.doubtful_row)}, was read as a row. If it "
                    "is the header, pass its names as source and target (--source, --target), or as id.",
                )
            )
        return warnings


def strictly(line: str, delimiter: str, *, escaped: bool) -> list[str] | None:
    """The fields of a line, or None if its quotes are faulty. With `escaped`, a backslash protects
    the next character, as Spark, Redshift and MySQL write it."""
    if escaped:
        line = re.sub(
            r"(\\.)", lambda match: "\\" + match[0] if match[0] == "\\N" else match[0], line
        )
    options = {"escapechar": "\\" if escaped else None, "skipinitialspace": True, "strict": True}
    try:
        return next(csv.reader([line], delimiter=delimiter, **options), [])  # type: ignore[arg-type]
    except (csv.Error, ValueError):
        return None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [inside or bare for inside, bare in _BLANK_SEPARATED.findall(line)]
    is_escaped = '\\"' in line and strictly(line, delimiter, escaped=False) is None
    try:
        fields = (is_escaped and strictly(line, delimiter, escaped=True)) or next(
            csv.reader([line], delimiter=delimiter, skipinitialspace=True), []
        )
    except csv.Error:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def is_comment(line: str) -> bool:
    """`# like this`. A line such as `#tag,#other` may well be data."""
    return re.match(r"\s*(#+|%+|//)(\s|$)", line) is not None


def _is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _usual_width(lines: list[str], delimiter: str) -> tuple[int, float]:
    """The commonest number of fields (the last line's, in a tie), and the share that has it."""
    widths = Counter(len(split(line, delimiter)) for line in reversed(lines))
    width, count = widths.most_common(1)[0]
    return width, count / len(lines)


def _delimiter(lines: list[str], known: Collection[str]) -> str:
    """The delimiter that splits most lines evenly. Commas go last: they stand in numbers too."""
    text = "".join(lines)
    shares = {}
    for delimiter in ("\x01", "\t", ";", "|", ",", BLANKS):
        if delimiter in text:
            width, share = _usual_width(lines, delimiter)
            if width > 1:
                shares[delimiter] = share
    if not shares:
        return ","
    best = max(shares.values())
    for delimiter, share in shares.items():  # a header with usual names settles it
        fields = split(lines[0], delimiter)
        is_whole = len(fields) == _usual_width(lines, delimiter)[0]
        if share == best and is_whole and delimiter != BLANKS and _is_named(fields, known):
            return delimiter
    if shares.get(BLANKS) == best > shares.get(",", best) and not re.search(r"\D,|,\D", text):
        return BLANKS  # decimal commas, under a header that has none
    return next(delimiter for delimiter, share in shares.items() if share >= _NEARLY_AS_EVEN * best)


def _is_named(row: list[str], known: Collection[str]) -> bool:
    """One known name among numbers may be a value (EGO is an airport), unless it is an id's."""
    names = {field.lstrip("#% ").casefold() for field in row} & set(known)
    numeric = any(_NUMBER.fullmatch(field) for field in row)
    return len(names) > numeric or "id" in names


def _is_header(first: list[str], rows: list[list[str]], known: Collection[str]) -> bool | None:
    """None where only text stands over text, and nothing tells."""
    if _is_named(first, known):
        return True
    if rows and first == ["", *map(str, range(len(first) - 1))]:
        return True  # pandas, with numbered columns
    for position, field in enumerate(first):
        below = [row[position] for row in rows if row[position] not in _MISSING]
        numeric = sum(bool(_NUMBER.fullmatch(value)) for value in below) > _MOSTLY_NUMBERS * len(
            below
        )
        if numeric and field not in _MISSING and not _NUMBER.fullmatch(field):
            others = (value for value in first if value not in _MISSING)
            return not all(_NUMBER.fullmatch(v) or v == field for v in others) or len(first) == 1
    values = {value for row in rows for value in row} - _MISSING
    if any(field in values or _NUMBER.fullmatch(field) for field in first):
        return False
    return None


def _names(header: list[str] | None, width: int) -> list[str]:
    if header is None:
        return [f"column_{position}" for position in range(1, width + 1)]
    fields = [""] * (width - len(header)) + header
    return [
        field or (ROW_NAME if position == 1 else f"column_{position}")
        for position, field in enumerate(fields, 1)
    ]


def _commented_header(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """The names in a last comment such as `# FromNodeId ToNodeId`."""
    if not lines or not lines[-1].lstrip().startswith("#"):
        return None
    fields = split(lines[-1].lstrip("# \t"), delimiter)
    return fields if len(fields) == width else None


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A field in quotes may go on in the next lines."""
    number = 0
    while number < len(lines):
        line = lines[number]
        if line.count('"') % 2 and not is_comment(line):
            whole = _SPANNING.match("\n".join(lines[number : number + _SPANNED_LINES]))
            line = whole[0] if whole else line
        yield number, line
        number += line.count("\n") + 1


def sniff(text: str, label: str, known: Collection[str], header_in_doubt: bool) -> Dialect:
    """`known` are column names, case-folded, that mark a line as the header."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=([^\w"\\\0\x7f-\U0010ffff])"?', lines[0])
    body = [
        (number, line)
        for number, line in _records(lines)
        if not (_is_empty(line) or is_comment(line) or (declared and number == 0))
    ][:_SAMPLE_LINES]
    if not body:
        raise NoRows(f"{label} has no rows. Write it again, or take it out.")
    sample = [line for _, line in body]
    delimiter = declared[1] if declared else _delimiter(sample, known)
    width, _ = _usual_width(sample, delimiter)
    if delimiter == "\t" and any("\t\t" in line or line[0] == "\t" for line in sample):
        aligned = _usual_width(sample, BLANKS)
        if aligned[1] > _usual_width(sample, delimiter)[1]:
            delimiter, width = BLANKS, aligned[0]
    if delimiter == "\t" and all(re.fullmatch(r"\d+ \d+\t[-\d.\t ]*", line) for line in sample):
        delimiter, width = BLANKS, _usual_width(sample, BLANKS)[0]  # as some of KONECT's files are
    rows = [split(line, delimiter) for line in sample]
    start = _first_line(sample, rows, width, known)
    first, below = rows[start], [row for row in rows[start + 1 :] if len(row) == width]
    if len(first) > width:  # rows whose trailing empty cells were left off
        width = len(first)
        below = [row + [""] * (width - len(row)) for row in below]
    marked = [first[0].lstrip("#% "), *first[1:]]
    padded, others = [""] * (width - len(first)) + marked, [row for row in below if row != first]
    verdict = _is_header(padded, others, known) or _is_header(padded, below, known)
    commented = _commented_header(lines[: body[start][0]], delimiter, width)
    if commented and not any(name.casefold() in known for name in commented):
        commented = None
    in_doubt = verdict is None and not commented
    if verdict is None:
        verdict = len(first) < width or (header_in_doubt and not commented)
    header = marked if verdict else commented
    if header and len(header) == width - 1 and below and not any(row[-1] for row in below):
        header = [*header, ""]  # every row ends with a delimiter
    quotes_text = verdict and sample[start].lstrip().startswith('"')
    is_ruled = verdict and start + 1 < len(body) and _RULE.fullmatch(sample[start + 1])
    last, last_line = body[start + bool(is_ruled)]
    return Dialect(
        delimiter,
        _names(header, width),
        last + verdict * (last_line.count("\n") + 1),
        header,
        quotes_text,
        sample[0] if start else None,
        sample[start] if in_doubt and not verdict else None,
    )


def _first_line(lines: list[str], rows: list[list[str]], width: int, known: Collection[str]) -> int:
    """Where the table starts, below any title."""
    for position, row in enumerate(rows[:_TITLE_LINES]):
        if (
            _is_named(row, known)
            and len(row) >= width - 1
            and (width < 3 or sum(map(bool, row)) > 1)
        ):
            return position
    for position, row in enumerate(rows[:_TITLE_LINES]):
        if len(row) == width - 1 and width > 2 and lines[position].startswith('"'):
            return position  # R's write.table leaves the row names without a heading
        padded_title = width > 1 and not any(row[1:]) and not _NUMBER.fullmatch(row[0])
        if len(row) == width and not padded_title:
            return position
        if all(_NUMBER.fullmatch(field) for field in row):
            return position  # a row, though a faulty one; reading it will say so
    return 0
