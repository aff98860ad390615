"""Each set of options is declared once, as a dataclass. Calls, flags and keys fill it by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T")

_OUTSIDE_PYTHON = {"client": "scheduler", "rng": "seed"}  # these take objects in Python


def outside_name(option: str) -> str:
    """Its name as a flag, and as a key of a checks file."""
    return _OUTSIDE_PYTHON.get(option, option)


def from_arguments(kind: type[T], arguments: Mapping[str, Any]) -> T:
    """The options of this kind among a public function's `locals()`. Signatures stay written out,
    for `help()` and for editors, and a test holds their defaults to the dataclass's."""
    return kind(**{name: arguments[name] for name in names_of(kind) if name in arguments})


def from_flags(kind: type[T], flags: Any) -> T:
    given = vars(flags)
    names = (name for name in names_of(kind) if outside_name(name) in given)
    return kind(**{name: given[outside_name(name)] for name in names})


def names_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]
