"""Loads a checks file, or takes a dict of the same shape."""

import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, StorageFault
from ..files import Location
from ..runtime.options import ExecutionOptions
from .keys import TABLES
from .placeholders import Placeholders

_MOST_FAULTY_LINES = 20  # that are passed over in search of the storage options


def _plain(value: Any, key: Any = None) -> Any:
    """In the types that TOML has. A key whose value is None is not set."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if not isinstance(value, Mapping) or key in TABLES:
        return value
    keeps_none = key == "storage_options"
    return {k: _plain(v, k) for k, v in value.items() if v is not None or keeps_none}


def _text(file: Location) -> str:
    try:
        data = file.read()
    except StorageFault:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from None
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {file} is not UTF-8. Save the file as UTF-8.") from None


def load(source: Location | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(source, Mapping):
        return _plain(source)
    try:
        return tomllib.loads(_text(source))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{source} has lists that are nested too deeply.") from None


def _without_faulty_lines(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    for _ in range(_MOST_FAULTY_LINES):
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            number = re.search(r"at line (\d+)", str(error))
            if "storage_options" in lines.pop(int(number[1]) - 1 if number else -1):
                break
    raise InputError("Its storage_options cannot be read.")


def storage_of(source: Location | Mapping[str, Any], variables: Any) -> ExecutionOptions:
    """The storage options alone, even of a file with faults elsewhere."""
    if isinstance(source, Mapping):
        document = load(source)
    else:
        text = _text(source) if source.exists() else ""
        document = _without_faulty_lines(text) if "storage_options" in text else {}
    options = document.get("storage_options")
    with contextlib.suppress(KeyError, TypeError):
        options = document["graph"]["storage_options"]
    if not isinstance(options, dict | None):
        raise InputError("Its storage_options are not a table.")
    return ExecutionOptions(storage_options=options and Placeholders(variables).fill(options))
