"""The keys of a checks file, and the kinds of value that each takes."""

import contextlib
import datetime
import json
from typing import Any

from ..errors import InputError, nearest, quoted
from .placeholders import TABLE_KEYS, Filled

KINDS = ("test", "spillover", "influence", "screen")
_NAME, _NAMES, _NUMBER = (str, int), (str, int, list), (int, float)
EXECUTION = {
    "scheduler": str,
    "workers": int,
    "memory": _NAME,
    "scratch": str,
    "progress": bool,
    "storage_options": dict,
}
TABLES = dict.fromkeys(TABLE_KEYS, (str, list))
READING = dict.fromkeys(["source", "weight", "relation"], _NAME) | {
    "target": _NAMES,
    "id": _NAMES,
    "categorical": _NAMES,
    "columns": (str, list),
    "directed": bool,
    "edge_where": str,
}
SERIES = {"time": _NAME, "period": _NAME, "aggregate": str}
GRAPH = TABLES | READING | SERIES | EXECUTION | {"store": str, "derive": dict}
_OF_ALL = {
    "where": str,
    "permutations": int,
    "placebos": int,
    "seed": int,
    "alpha": _NUMBER,
    "margin": _NUMBER,
    "min_nodes": int,
    "max_missing": _NUMBER,
    "severity": str,
    "fail_on": (str, list),
    "max_change": _NUMBER,
}
DEFAULTS = _OF_ALL | {
    "null": str,
    "features": int,
    "bandwidth": _NUMBER,
    "method": str,
    "min_effect": _NUMBER,
}
_ENTRY = {"name": str, "expect": str, "given": (str, list)}
_TEST = DEFAULTS | _ENTRY | dict.fromkeys("xy", (str, list))
_DESIGN = [
    "treatment",
    "outcome",
    "strata",
    "clusters",
    "by",
    "via",
    "direction",
    "focal",
    "per",
    "weighting",
    "unenrolled",
    "saturation",
]
_ARMS = dict.fromkeys(["control", "treated"], (str, int, float, bool)) | {"rate": _NUMBER}
_OVER_TIME = (
    {key: kinds for key, kinds in _OF_ALL.items() if key not in ("permutations", "placebos")}
    | dict.fromkeys(["x", "y", "via", "direction"], str)
    | dict.fromkeys(["start", "end"], (str, int, datetime.date))
    | {"period": _NAME, "lag": int, "min_effect": _NUMBER}
)
ENTRIES = {
    "influence": _OVER_TIME | _ENTRY,
    "test": _TEST | {"by": str},
    "screen": _TEST | {"given_own": bool},
    "spillover": _OF_ALL | _ENTRY | _ARMS | dict.fromkeys(_DESIGN, str) | {"hops": int},
}
TOP = (
    DEFAULTS
    | EXECUTION
    | dict.fromkeys(KINDS, list)
    | {"graph": dict, "correction": str, "history": str}
)
_WORDS = {
    str: "a string",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
    datetime.date: "a date",
}
_EXAMPLES = {int: "100", float: "0.05", bool: "true"}


def _checked(key: str, value: Any, kinds: tuple[type, ...], place: str) -> Any:
    if isinstance(value, Filled):
        value = str(value)
        if str not in kinds:
            with contextlib.suppress(ValueError, RecursionError):
                value = json.loads(value)
    is_frame = key in TABLES and not isinstance(value, int | float | datetime.date | datetime.time)
    if type(value) in kinds or is_frame:
        return value
    shown = tuple(kind for kind in kinds if kind is not int or float not in kinds)
    wanted = f"written [[{key}]]" if key in KINDS else " or ".join(_WORDS[kind] for kind in shown)
    found = _WORDS.get(type(value), f"a {type(value).__name__}")
    is_quoted = isinstance(value, str) and {int, bool} & set(kinds)
    remedy = f" Write it without quotes, as in {key} = {_EXAMPLES[shown[0]]}." if is_quoted else ""
    raise InputError(f"{key} in {place} must be {wanted}, not {found}.{remedy}")


def checked(table: Any, known: dict[str, Any], place: str) -> dict[str, Any]:
    """The table, with any placeholder that stands for a number turned into one."""
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table of keys.")
    for key in (key for key in table if key not in known):
        raise InputError(f"{place} has the unknown key {quoted(key)}. {nearest(str(key), known)}")
    kinds = {key: each if isinstance(each, tuple) else (each,) for key, each in known.items()}
    return {key: _checked(key, value, kinds[key], place) for key, value in table.items()}
