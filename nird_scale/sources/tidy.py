"""Turns a block of lines into plain CSV: without comments, repeated headers or backslash escapes."""

import functools
import re

from ..errors import InputError, quoted
from .dialect import BLANKS, Dialect, split, strictly

NOT_A_ROW = re.compile(rb"^[ \t]*+(?:(?:#++|%++|//)(?:[ \t].*)?|[,;|\t ]*+)\n", re.MULTILINE)
_MAY_NOT_BE_A_ROW = re.compile(rb"\n[#%/ \t,;|]")
_BOM = "\ufeff".encode()
_MOST_ALTERNATIVES = 64  # column names that a repeated header may begin with


def _single_blanks(block: bytes) -> bytes:
    """Turn runs of blanks into one blank, and trim the lines."""
    if not any(mark in b"\n" + block for mark in (b"\t", b"  ", b" \n", b"\n ")):
        return block
    if b'"' in block:
        block = re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b" ", block)
    else:
        block = re.sub(rb"  +", b" ", block.replace(b"\t", b" "))
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")


def _without_comments(block: bytes, dialect: Dialect) -> bytes:
    """Below the header, `# of kids,c` has the fields of a row and is taken for one."""

    def kept(match: re.Match[bytes]) -> bytes:
        fields = split(match[0].decode().strip("\n"), dialect.delimiter)
        is_row = dialect.delimiter != BLANKS and len(fields) == len(dialect.names) > 1
        return match[0] if is_row and any(fields[1:]) else b""

    return NOT_A_ROW.sub(kept, block) if _MAY_NOT_BE_A_ROW.search(b"\n" + block) else block


@functools.lru_cache(16)
def _like_header(names: tuple[str, ...], delimiter: str) -> re.Pattern[bytes]:
    first = "|".join(map(re.escape, names[:_MOST_ALTERNATIVES]))
    mark = re.escape(delimiter)
    lead = f'[#%"\t {mark}]*+'
    return re.compile(f'\n{lead}(?:{first})(?=["\t {mark}\n]).*'.encode(), re.IGNORECASE)


def _without_headers(block: bytes, dialect: Dialect, label: str) -> bytes:
    """Files that were joined end to end repeat their header."""
    names = [name.casefold() for name in dialect.header or () if name]
    longest = max(dialect.header or [""], key=len).encode().lower()
    if not names or longest not in block.lower():
        return block

    def kept(match: re.Match[bytes]) -> bytes:
        line = match[0].decode().strip("\n").lstrip("#% ")
        found = [field.casefold() for field in split(line, dialect.delimiter) if field]
        if found != names and sorted(found) == sorted(names):
            raise InputError(
                f"{label} repeats its header with the columns in another order: {quoted(line)}. "
                "Keep the parts as files of their own, and name their folder."
            )
        return b"" if found == names else match[0]

    pattern = _like_header(tuple(filter(None, dialect.header or ())), dialect.delimiter)
    return pattern.sub(kept, b"\n" + block)[1:]


def as_line(fields: list[str], delimiter: str) -> str:
    def cell(field: str) -> str:
        needs_quotes = '"' in field or delimiter in field or "\n" in field
        return '"' + field.replace('"', '""') + '"' if needs_quotes else field

    return delimiter.join(map(cell, fields))


def _unescaped(block: bytes, dialect: Dialect) -> bytes:
    """A line is read with backslash escapes only if it makes no sense without."""
    delimiter, width = dialect.delimiter, len(dialect.names)
    marks = '\\"', "\\" + delimiter
    if b"\\" not in block or not any(mark.encode() in block for mark in marks):
        return block

    def plain(line: str) -> str:
        if any(mark in line for mark in marks):
            usual, escaped = (strictly(line, delimiter, escaped=how) for how in (False, True))
            if len(usual or ()) != width and escaped and len(escaped) == width:
                return as_line(escaped, delimiter)
        return line

    return "\n".join(map(plain, block.decode().split("\n"))).encode()


def tidied(block: bytes, dialect: Dialect, label: str) -> bytes:
    if not block.isascii():
        block = (b"\n" + block).replace(b"\n" + _BOM, b"\n")[1:]
    block = _without_headers(_without_comments(block, dialect), dialect, label)
    if dialect.delimiter == BLANKS:
        return _unescaped(_single_blanks(block), dialect)
    block, delimiter = _unescaped(block, dialect), dialect.delimiter.encode()
    if delimiter + b' "' in block:  # a blank before a quote would turn it into a letter
        outside = rb'("[^"]*")|(?<=' + re.escape(delimiter) + rb') +(?=")'
        block = re.sub(outside, lambda match: match[1] or b"", block)
    return block
