"""Tells a graph file from a table, and reads it."""

from collections.abc import Callable

from ...errors import InputError
from ...files import Location
from ..decode import detect_encoding, open_bytes
from ..foreign import format_of
from .marked_up import read_gexf, read_gml, read_graphml
from .matrices import read_matrix_market
from .network import Network
from .pajek import read_pajek
from .spatial import read_gal, read_gwt

_OF_BYTES: dict[str, Callable[[bytes], Network]] = {"GraphML": read_graphml, "GEXF": read_gexf}
_OF_TEXT: dict[str, Callable[[str], Network]] = {
    "GML": read_gml,
    "Pajek": read_pajek,
    "Matrix Market": read_matrix_market,
    "GAL": read_gal,
    "GWT": read_gwt,
}
_TABLES = (".parquet", ".pq", ".parq", ".orc", ".xlsx", ".arrow", ".feather")
_OPENING_BYTES = 1 << 16


def _format(file: Location, by_suffix: bool) -> tuple[str | None, str]:
    """With the encoding. XML may be one long line, so the file is not read by lines."""
    try:
        encoding = detect_encoding(file)
        with open_bytes(file) as stream:
            text = stream.read(_OPENING_BYTES).decode(encoding, errors="replace")
    except InputError:  # it is no text, and reading it as a table will say what it is
        return None, ""
    return format_of(file, text.replace("\r", "\n"), by_suffix=by_suffix), encoding


def from_file(file: Location, *, by_suffix: bool) -> Network | None:
    if file.name.lower().endswith(_TABLES) or not file.exists() or file.is_folder():
        return None
    name, encoding = _format(file, by_suffix)
    if name not in _OF_BYTES and name not in _OF_TEXT:
        return None
    with open_bytes(file) as stream:
        data = stream.read()
    try:
        if name in _OF_BYTES:
            return _OF_BYTES[name](data)
        text = data.decode(encoding, errors="backslashreplace")
        return _OF_TEXT[name](text.replace("\r\n", "\n").replace("\r", "\n"))
    except MemoryError:
        raise
    except Exception as error:  # the parsers raise all kinds on a faulty file
        why = "a line is cut short" if isinstance(error, IndexError) else str(error).rstrip(".")
        raise InputError(f"{file} cannot be read as {name}: {why[:300]}.") from None
