"""The little language of variables: `age`, `neighbors(age, via=friend)`, `degree()`."""

import itertools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, nearest, quoted, require_choice

TARGET_PREFIX = "target."
MAX_LENGTH = 4000  # characters
MAX_BRACKETS = 8  # that are open at once
_CALL = re.compile(r"\s*+(\w++)\s*+\((.*)\)\s*+", re.DOTALL)
_OPTION = re.compile(r"(\w+)\s*=\s*(.*)", re.DOTALL)
_QUOTES = "\"'`"
_OPTIONS = {"neighbors": ["via", "direction", "hops", "nested"], "degree": ["via", "direction"]}


@dataclass(frozen=True)
class Variable:
    """As the user wrote it; nothing is yet checked against a graph."""

    form: str  # own, neighbors or degree
    name: str = ""  # of an own column
    parts: tuple["Variable", ...] = ()  # what `neighbors` averages
    via: str | None = None
    direction: str | None = None
    hops: int | None = None
    nested: bool = False


class AnyName(Collection[str]):
    """Before the table is open, any text that starts no form may be a column's name."""

    def __contains__(self, name: object) -> bool:
        return (
            isinstance(name, str)
            and name != ""
            and "=" not in name
            and not name.lstrip().startswith(("neighbo", "degree"))
        )

    def __iter__(self) -> Any:
        return iter(())

    def __len__(self) -> int:
        return 0


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _arguments(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    arguments, depth, quote = [""], 0, ""
    for letter in text:
        opens = letter in _QUOTES and arguments[-1].rstrip()[-1:] in ("", "=", "(")
        if quote or opens:
            quote = "" if letter == quote else quote or letter
        elif letter in "()":
            depth += 1 if letter == "(" else -1
        elif letter == "," and not depth:
            arguments.append("")
            continue
        arguments[-1] += letter
    return [argument.strip() for argument in arguments if argument.strip()]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in _QUOTES else text


def as_argument(name: str) -> str:
    """A name as it must be written inside a variable."""
    if re.fullmatch(r"[\w.-]+", name):
        return name
    quote = next((quote for quote in _QUOTES if quote not in name), _QUOTES[0])
    return f"{quote}{name}{quote}"


def _is_within_limits(text: str) -> bool:
    steps = (1 if mark == "(" else -1 for mark in re.findall(r"[()]", text[:MAX_LENGTH]))
    return len(text) <= MAX_LENGTH and max(itertools.accumulate(steps), default=0) <= MAX_BRACKETS


def parse(text: Any, columns: Collection[str]) -> Variable:
    """If a column has exactly this name, the text means that column, whatever it looks like."""
    if not isinstance(text, str):
        raise InputError(f"A variable is a string such as 'neighbors(age)', not {quoted(text)}.")
    if text in columns:
        return Variable("own", text)
    if not _is_within_limits(text):
        raise InputError(
            f"The variable {quoted(text)} is over the limit of {MAX_LENGTH:,} characters or "
            f"{MAX_BRACKETS} levels of brackets. Write it as in neighbors(age)."
        )
    call = _CALL.fullmatch(text)
    form = call[1].lower().replace("neighbours", "neighbors") if call else ""
    if call is None or form not in _OPTIONS:
        if re.match(r"\s*(neighbou?rs|degree)\s*\(", text):
            raise InputError(f"The brackets of {quoted(text)} do not close at its end.")
        if call and nearest(form, _OPTIONS).startswith("Did"):
            raise InputError(
                f"{quoted(text)} is no column and no known form. {nearest(form, _OPTIONS)}"
            )
        return Variable("own", _unquoted(text.strip()))
    parts, options = [], {}
    for argument in [call[2]] if call[2] in columns else _arguments(call[2]):
        if argument not in columns and (option := _OPTION.fullmatch(argument)):
            require_choice(f"An option of {form}()", option[1], _OPTIONS[form])
            options[option[1]] = _unquoted(option[2])
        else:
            parts.append(parse(argument, columns))
    if form == "degree" and parts:
        raise InputError(f"{quoted(text)}: degree() takes only via= and direction=.")
    if form == "neighbors" and (not parts or any(part.form == "neighbors" for part in parts)):
        raise InputError(
            f"{quoted(text)}: neighbors() takes one or more columns, as in neighbors(age). For "
            "neighbours of neighbours, write neighbors(age, hops=2)."
        )
    nested = options.get("nested", "false").lower()
    require_choice("nested", nested, ["true", "false"])
    require_choice("direction", options.get("direction", "out"), ["out", "in", "both"])
    require_choice("hops", options.get("hops", "1"), ["1", "2"])
    hops = int(options["hops"]) if "hops" in options else None
    via, direction = options.get("via"), options.get("direction")
    return Variable(form, "", tuple(parts), via, direction, hops, nested == "true")


def own_variables(texts: Iterable[Any]) -> list[str]:
    """What the neighbours' means among these variables are of, as a node's own variables."""
    names = []
    for text in texts:
        if parse(text, AnyName()).form == "neighbors" and (call := _CALL.fullmatch(text)):
            names += [
                _unquoted(part) for part in _arguments(call[2]) if not _OPTION.fullmatch(part)
            ]
    return names


def mentioned(texts: Iterable[Any]) -> set[str]:
    """Every name that these variables could mean as a column, before any table is open."""
    names = set()
    for text in map(str, texts):
        names |= {text, _unquoted(text.strip())}
        if _is_within_limits(text) and (call := _CALL.fullmatch(text)):
            names |= {call[2]} | mentioned(_arguments(call[2]))
    return names | {name.removeprefix(TARGET_PREFIX) for name in names}
