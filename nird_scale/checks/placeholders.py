"""Fills in `${name}` in the strings of a checks file."""

import datetime
import os
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, listed, quoted
from ..files import redact
from ..query.expressions.tokens import TOKEN, closes_its_brackets, is_comment

_NAME = r"[A-Za-z_]\w*"
_PLACEHOLDER = re.compile(rf"\$(\$?)\{{({_NAME})\}}")
_SQL_KEYS = ("where", "focal", "derive", "edge_where")
_BEFORE_A_VALUE = re.compile(r"(?i)([-+*/%|<>=,]|\b(between|like|in\s*\())\s*$")
TABLE_KEYS = ("edges", "nodes", "target_nodes", "attributes", "series")


class Filled(str):
    """A value that was one placeholder and nothing else, so it may stand for a number."""


def _as_text(name: Any, value: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(_NAME, name)):
        raise InputError(
            f"A variable's name is made of letters, digits and _, unlike {quoted(name)}."
        )
    if not isinstance(value, str | int | float | datetime.date | os.PathLike):
        raise InputError(
            f"The variable {name} must be a string, a number, a date or a path, not "
            f"{type(value).__name__}."
        )
    return str(value).lower() if isinstance(value, bool) else str(value)


def _open_quote(sql: str) -> str:
    """The quote mark, if any, that is open at the end of a piece of SQL, or "-" inside a comment."""
    last = TOKEN.findall(sql + " ")[-1]
    return "-" if is_comment(last) else last[0] * (last[0] in "'\"`")


def _is_one_value(sql: str) -> bool:
    """Or a list of them. It must close all that it opens, and join no conditions."""
    words = {token.lower() for token in TOKEN.findall(sql)}
    return closes_its_brackets(sql) and not (words & {"and", "or"} or any(map(is_comment, words)))


def _in_sql(name: str, value: str, before: str) -> str:
    """Inside quotes a value stays text, and after an operator it stays one value. Only where a
    condition may begin can it be one."""
    if (quote := _open_quote(before)) == "-":
        return ""
    if quote:
        return value.replace(quote, 2 * quote)
    if _BEFORE_A_VALUE.search(before) and not _is_one_value(value):
        raise InputError(
            f"${{{name}}} stands for one value in SQL, but is {quoted(value)}, which would change the "
            f"condition. To use it as text, write '${{{name}}}'."
        )
    return " " * (before.endswith("-") and value.startswith("-")) + value


class Placeholders:
    def __init__(self, variables: Mapping[str, Any] | None) -> None:
        if not isinstance(variables, Mapping | None):
            raise InputError(f"variables must be a dict, not {type(variables).__name__}.")
        self.values = {name: _as_text(name, value) for name, value in (variables or {}).items()}
        self.unused = set(self.values)
        self.secret: set[str] = set()  # those that may be part of a password

    def _value(self, match: re.Match[str], is_sql: bool) -> str:
        escaped, name = match.groups()
        if escaped:
            return match[0][1:]
        if name not in self.values:
            hint = f"You set only {listed(self.values)}. " if self.values else ""
            raise InputError(
                f"${{{name}}} has no value. {hint}Give it one with --set {name}=VALUE "
                f"(variables= in Python), or write $${{{name}}} for the text itself."
            )
        self.unused.discard(name)
        if not is_sql:
            return self.values[name]
        return _in_sql(name, self.values[name], match.string[: match.start()])

    def fill(self, value: Any, is_sql: bool = False, is_secret: bool = False) -> Any:
        if isinstance(value, dict):
            return {
                key: item
                if key in TABLE_KEYS and isinstance(item, dict)  # data, in a suite made in Python
                else self.fill(
                    item, is_sql or key in _SQL_KEYS, is_secret or key == "storage_options"
                )
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [self.fill(item, is_sql, is_secret) for item in value]
        if not isinstance(value, str):
            return value
        text = _PLACEHOLDER.sub(lambda match: self._value(match, is_sql), value)
        names = (found[2] for found in _PLACEHOLDER.finditer(value))
        self.secret |= {n for n in names if is_secret or self.values.get(n, "") not in redact(text)}
        return Filled(text) if _PLACEHOLDER.fullmatch(value) else text
