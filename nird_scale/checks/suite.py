"""Reads a checks file, and finds every fault in it before any heavy work."""

import os
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError, nearest, quoted, require_choice
from ..files import Location
from ..query.conditions import columns_in
from ..query.options import Options, check_options
from ..query.variables import as_list, parse
from ..runtime.budget import parse_memory
from ..runtime.options import ExecutionOptions
from ..stats.corrections import CORRECTIONS
from .outcomes import Check
from .screening import pairs

_NAME, _NAMES, _NUMBER = (str, int), (str, int, list), (int, float)
_EXECUTION = {
    "scheduler": str,
    "workers": int,
    "memory": _NAME,
    "scratch": str,
    "progress": bool,
    "storage_options": dict,
}
_FILES = dict.fromkeys(["edges", "nodes", "target_nodes", "attributes"], (str, list)) | {
    "store": str
}
READING = dict.fromkeys(["source", "target", "weight", "relation"], _NAME) | {
    "id": _NAMES,
    "categorical": _NAMES,
    "columns": (str, list),
    "directed": bool,
}
_SHARED = {
    "where": str,
    "null": str,
    "permutations": int,
    "features": int,
    "bandwidth": _NUMBER,
    "method": str,
    "seed": int,
    "alpha": _NUMBER,
    "min_effect": _NUMBER,
}
_TEST = _SHARED | dict.fromkeys(["x", "y", "given"], (str, list)) | {"name": str, "expect": str}
_TOP = _SHARED | _EXECUTION | {"graph": dict, "test": list, "screen": list, "correction": str}
_KINDS = {
    str: "a string",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


@dataclass(frozen=True)
class Suite:
    graph: dict[str, Any]
    execution: ExecutionOptions
    checks: list[Check]
    correction: str


def _check_keys(table: Any, known: dict[str, Any], place: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table of keys.")
    for key, value in table.items():
        if key not in known:
            raise InputError(f"{place} has the unknown key {quoted(key)}. {nearest(key, known)}")
        if type(value) not in (
            kinds := known[key] if isinstance(known[key], tuple) else (known[key],)
        ):
            wanted = (
                f"written [[{key}]]"
                if key in ("test", "screen")
                else " or ".join(map(_KINDS.__getitem__, kinds))
            )
            raise InputError(
                f"{key} in {place} must be {wanted}, not {_KINDS.get(type(value), 'a date')}."
            )


class _AnyName(Collection[str]):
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


def _checks(entry: Any, shared: dict[str, Any], kind: str, number: int) -> list[Check]:
    place = f"[[{kind}]] number {number}"
    _check_keys(entry, _TEST, place)
    keys = shared | entry
    rule = {key: keys.pop(key) for key in ("expect", "alpha", "min_effect") if key in keys}
    name, seed = keys.pop("name", f"{kind} {number}"), keys.pop("seed", 0)
    options = Options(
        **keys | {side: as_list(keys.get(side)) for side in ("x", "y", "given")}, rng=seed
    )
    try:
        check = Check(name, options, **rule)
        checks = (pairs(check) if kind == "screen" else []) or [check]
        for each in checks:
            check_options(each.options)
            for variable in (*each.options.x, *each.options.y, *each.options.given):
                parse(variable, _AnyName())
        if options.where is not None:
            columns_in(options.where)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return checks


def _beside(file: Location, path: Any) -> Any:
    if isinstance(path, list):
        return [_beside(file, each) for each in path]
    if not isinstance(path, str):
        raise InputError(f"A path must be a string, not {quoted(path)}.")
    if "://" in path or os.path.isabs(os.path.expanduser(path)):
        return path
    return f"{os.path.dirname(file.url)}/{path}"


def _suite(document: dict[str, Any], file: Location) -> Suite:
    _check_keys(document, _TOP, "The top level")
    graph = document.get("graph", {})
    _check_keys(graph, _FILES | READING | _EXECUTION | {"derive": dict}, "[graph]")
    for name, text in graph.get("derive", {}).items():
        columns_in(text, f"the column {name}")
    if "edges" not in graph:
        if "store" not in graph:
            raise InputError("[graph] needs edges, or the store of a prepared graph.")
        for_attributes = {"id", "categorical", "columns"} if "attributes" in graph else set()
        if fixed := graph.keys() & {"nodes", "target_nodes", *READING} - for_attributes:
            raise InputError(
                f"{min(fixed)} in [graph] goes with edges. A store is fixed when it is prepared."
            )
    run = {key: value for key, value in (document | graph).items() if key in _EXECUTION}
    execution = ExecutionOptions(client=run.pop("scheduler", None), **run)
    if execution.memory is not None:
        parse_memory(execution.memory)
    if execution.scratch is not None:
        execution = replace(execution, scratch=_beside(file, execution.scratch))
    require_choice(
        "correction", correction := document.get("correction", "holm"), list(CORRECTIONS)
    )
    shared = {key: value for key, value in document.items() if key in _SHARED}
    checks = [
        check
        for kind in ("test", "screen")
        for number, entry in enumerate(document.get(kind, []), 1)
        for check in _checks(entry, shared, kind, number)
    ]
    names = [check.name for check in checks]
    if not names:
        raise InputError("It has no [[test]] and no [[screen]], so there is nothing to check.")
    if len(set(names)) < len(names):
        raise InputError(f"Two tests are named {quoted(max(names, key=names.count))}.")
    graph = {
        key: _beside(file, v) if key in _FILES else v
        for key, v in graph.items()
        if key not in _EXECUTION
    }
    return Suite(graph, execution, checks, correction)


def read_suite(file: Location) -> Suite:
    try:
        return _suite(tomllib.loads(file.read().decode("utf-8-sig")), file)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from None
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
