"""The errors for bad input and for faults of storage, and the phrases that error messages share."""

import difflib
import importlib
import numbers
from collections.abc import Iterable, Sequence
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file or column, the value and the remedy."""


class Unfit(InputError):
    """The machine or a worker cannot run the job. The data is sound, so finished work is kept."""


class StorageFault(OSError):
    """A server refused or failed a request, a store is busy or workers keep dying. The same job may succeed later."""

    def __str__(self) -> str:
        return str(self.strerror)


def quoted(value: object, limit: int = 80) -> str:
    """A user's value, quoted, with control characters escaped and a long one cut short."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def sql_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def listed(names: Iterable[object], limit: int = 20) -> str:
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(quoted(name) for name in names[:limit]) + more


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the names closest to a mistyped one, or else all of them."""
    known = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=3)
    if close:
        return f"Did you mean {' or '.join(quoted(by_folded[match]) for match in close)}?"
    return f"Choose from {listed(known)}." if known else "There are none to choose from."


def require_choice(option: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} cannot be {quoted(value)}. {nearest(str(value), choices)}")


def require_count(option: str, value: object, least: int, most: int) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if least <= count <= most:
            return count
    raise InputError(
        f"{option} must be a whole number from {least:,} to {most:,}, not {quoted(value)}."
    )


def matching_name(name: str, known: Iterable[str]) -> str:
    """The name itself, unless it is unknown and just one known name differs from it only in case or blanks."""
    if name in (known := dict.fromkeys(known)):
        return name
    folded = name.casefold().split()
    alike = [each for each in known if each.casefold().split() == folded]
    return alike[0] if len(alike) == 1 else name


def from_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unfit(
            f"{purpose} needs {module.split('.')[0]}. Install nird-scale with the extra: [{extra}]."
        ) from None
