"""Keeps a missing value missing when `least` or `greatest` caps it.

SQL skips the nulls among their arguments, so `least(spend, 100)` would be 100 where spend is missing.
Here they are null wherever all the arguments that use a column are.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

_TOKENS = re.compile(
    r"""'[^']*'|"[^"]*"|`[^`]*`|/\*.*?\*/|--[^\n]*|\b(?:least|greatest)\s*\(|.""", re.I | re.S
)
_CALL = re.compile(r"(?i)(least|greatest)\s*\(")


@dataclass
class _Bracket:
    opening: str
    arguments: list[str] = field(default_factory=lambda: [""])


def keeping_nulls(text: str, uses_column: Callable[[str], bool]) -> tuple[str, bool]:
    """The rewritten expression, and whether one column can still stand in for another in it.

    The text must be valid SQL.
    """
    if not _CALL.search(text):
        return text, False
    opened, stands_in = [_Bracket("")], False
    for token in _TOKENS.findall(text):
        if token in "([" or _CALL.fullmatch(token):
            opened.append(_Bracket(token))
        elif token == ",":
            opened[-1].arguments.append("")
        elif token in ")]" and len(opened) > 1:
            closed = opened.pop()
            whole = closed.opening + ",".join(closed.arguments) + token
            if len(closed.opening) > 1:
                columns = list(filter(uses_column, closed.arguments))
                stands_in |= len(columns) > 1
                if 0 < len(columns) < len(closed.arguments):
                    has_value = " OR ".join(f"({each}) IS NOT NULL" for each in columns)
                    whole = f"(CASE WHEN {has_value} THEN {whole} END)"
            opened[-1].arguments[-1] += whole
        else:
            opened[-1].arguments[-1] += token
    return ",".join(opened[0].arguments), stands_in
