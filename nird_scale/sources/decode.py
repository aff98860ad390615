"""The bytes of a text file as blocks of whole UTF-8 lines, whatever they were saved as."""

import bz2
import codecs
import contextlib
import errno
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa

from ..errors import InputError, listed
from ..files import Location
from .foreign import refuse_binary

MAX_LINE_BYTES = 4 << 20  # a line is held whole, so a file without line ends must be refused
FALLBACK_ENCODING = "cp1252"  # what Excel writes in western locales
_HEAD_BYTES = 1 << 20  # on which the encoding is judged
_LONGEST_QUOTED = 1 << 16  # bytes of a quoted value that holds line ends
_READ_AHEAD = 1 << 22  # bytes; on a URL each read is a request
_PACKED = (
    b"\x1f\x8b",
    b"BZh",
    b"\xfd7zXZ",
    b"\x28\xb5\x2f\xfd",
    b"\x04\x22\x4d\x18",
    b"PK\x03\x04",
)
_UNPACKING_ERRORS = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _only_member(handle: IO[bytes], file: Location) -> IO[bytes]:
    archive = zipfile.ZipFile(handle)
    if "[Content_Types].xml" in archive.namelist():
        raise InputError(f"{file} is an Office file, but no .xlsx workbook. Save the sheet as CSV.")
    if "mimetype" in archive.namelist():
        raise InputError(f"{file} is an OpenDocument file. Save the sheet as .xlsx or CSV.")
    members = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if len(members) != 1:
        raise InputError(f"{file} holds {listed(members)}. Unpack it and name the file to read.")
    if archive.getinfo(members[0]).flag_bits & 1:
        raise InputError(f"{file} has a password. Unpack it and name the file to read.")
    return archive.open(members[0])


class _Inflating(io.RawIOBase):
    """A zlib stream, which is what Hadoop's default codec writes."""

    def __init__(self, handle: IO[bytes]) -> None:
        self._handle, self._inflater = handle, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data:
            packed = self._inflater.unused_data or self._inflater.unconsumed_tail
            packed = packed or self._handle.read(1 << 16)
            if self._inflater.eof:
                if not packed:
                    return 0
                self._inflater = zlib.decompressobj()
            data = self._inflater.decompress(packed, len(buffer))
            if not (data or packed or self._inflater.eof):
                raise EOFError("it ends too early")
        buffer[: len(data)] = data
        return len(data)


@contextlib.contextmanager
def open_bytes(file: Location) -> Iterator[Any]:
    """Open a file, undoing any compression that its first bytes show."""
    with file.open() as raw:
        handle: Any = raw if file.local else io.BufferedReader(raw, _READ_AHEAD)
        magic = handle.read(10)
        handle.seek(0)
        try:
            if magic.startswith(b"\x1f\x8b"):
                yield gzip.open(handle)
            elif magic.startswith(b"BZh") and magic[4:] == b"1AY&SY":
                yield bz2.open(handle)
            elif magic.startswith(b"\xfd7zXZ"):
                yield lzma.open(handle)
            elif magic.startswith(b"\x28\xb5\x2f\xfd"):
                yield pa.CompressedInputStream(handle, "zstd")
            elif magic.startswith(b"\x04\x22\x4d\x18"):
                yield pa.CompressedInputStream(handle, "lz4")
            elif magic.startswith(b"PK\x03\x04"):
                yield _only_member(handle, file)
            elif file.name.endswith(".deflate"):
                yield io.BufferedReader(_Inflating(handle))
            else:
                yield handle
        except (EOFError, OSError, NotImplementedError, *_UNPACKING_ERRORS) as error:
            if getattr(error, "errno", None) not in (None, errno.EINVAL):  # a zip seeks too far
                raise
            raise InputError(f"{file} is cut off or damaged: {error}") from None


def detect_encoding(file: Location) -> str:
    with open_bytes(file) as stream:
        head = stream.read(_HEAD_BYTES)
    refuse_binary(file, head)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[257:262] == b"ustar":
        raise InputError(f"{file} is a tar archive. Unpack it and name the file to read.")
    if b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        # In UTF-16, Latin text has a NUL in every other byte, and hardly any in between.
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(
            f"{file} has NUL bytes, so it is neither text, Parquet nor Arrow. Save it as one of those."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < _HEAD_BYTES)
    except UnicodeDecodeError:
        return FALLBACK_ENCODING
    return "utf-8"


def _keep_byte(error: UnicodeError) -> tuple[str, int]:
    """Five bytes have no letter in Windows-1252; keep them distinct, as Windows does."""
    assert isinstance(error, UnicodeDecodeError)
    return chr(error.object[error.start]), error.start + 1


codecs.register_error("nird_scale.keep", _keep_byte)


def _last_break(data: bytes, quoted: bool) -> int:
    """The position after the last line end; with `quoted`, the last one outside quotes."""
    end = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end) if quoted else 0
    cut = end
    while quotes % 2 and cut and end - cut < _LONGEST_QUOTED:
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    return end if quotes % 2 else cut  # a lone quote, as in 5'11", opens nothing


def _safe_cut(file: Location, near: int) -> int | None:
    """The start of a line near a position, unless a quoted value may span lines around there."""
    window = file.read(near - _LONGEST_QUOTED, 2 * _LONGEST_QUOTED)
    lines, cut = window.split(b"\n")[1:-1], window.find(b"\n", _LONGEST_QUOTED) + 1
    if not cut or not lines or any(line.count(b'"') % 2 for line in lines):
        return None
    return near - _LONGEST_QUOTED + cut


def byte_ranges(
    file: Location, encoding: str, size: int, first: int
) -> list[tuple[int, int | None]]:
    """Ranges of whole lines, of about `size` bytes, that can be read apart. The first has at least
    `first` bytes. Compressed text and UTF-16 can only be read from the start."""
    nears = range(max(size, first + _LONGEST_QUOTED), (file.size or 0) - size // 2, size)
    if not nears or encoding in ("utf-32", "utf-16", "utf-16-le", "utf-16-be"):
        return [(0, None)]
    if file.name.endswith(".deflate") or file.read(0, 8).startswith(_PACKED):
        return [(0, None)]
    cuts = sorted({cut for near in nears if (cut := _safe_cut(file, near))})
    return list(zip([0, *cuts], [*cuts, None]))


def line_blocks(
    file: Location,
    encoding: str,
    size: int,
    quoted: bool = True,
    span: tuple[int, int | None] = (0, None),
) -> Iterator[bytes]:
    """Blocks of about `size` bytes that end at a line end, with every line end as LF."""
    position, stop = span
    errors = "nird_scale.keep" if encoding == FALLBACK_ENCODING else "strict"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    rest = b""
    with open_bytes(file) as stream:
        if position:
            stream.seek(position)
        while True:
            raw = stream.read(size if stop is None else min(size, stop - position))
            position += len(raw)
            try:
                data = rest + decoder.decode(raw, final=not raw).encode()
            except UnicodeError as error:
                raise InputError(
                    f"{file} starts as {encoding} and goes on as something else ({error}). "
                    "Save it as UTF-8."
                ) from None
            held = b"\r" if raw and data.endswith(b"\r") else b""
            if b"\r" in data:
                data = data[: len(data) - len(held)].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if not raw:
                if data := data.rstrip(b"\x1a"):
                    yield data if data.endswith(b"\n") else data + b"\n"
                return
            cut = _last_break(data, quoted)
            rest = data[cut:] + held
            if len(rest) > MAX_LINE_BYTES or data.find(b"\n") > MAX_LINE_BYTES:
                raise InputError(
                    f"{file} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                    "Is it a table, with one row a line?"
                )
            if cut:
                yield data[:cut]
