"""Turns a checks file into checks, and finds every fault in it before any heavy work."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from ..api.graph import Graph
from ..calendars import MAX_PERIODS
from ..errors import InputError, listed, quoted, require_choice, require_count
from ..files import Location
from ..query.conditions import columns_in
from ..query.experiment import ExperimentOptions, check_experiment
from ..query.influence import InfluenceOptions
from ..query.options import Options, check_options
from ..query.variables import AnyName, as_list, parse
from ..runtime.budget import parse_memory
from ..runtime.options import ExecutionOptions
from ..stats.corrections import CORRECTIONS
from . import keys
from .days import moment_of
from .document import load
from .outcomes import AnyOptions, Check
from .pairs import is_open, pairs
from .placeholders import Placeholders
from .rules import Rule

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Suite:
    graph: dict[str, Any]
    execution: ExecutionOptions
    checks: list[Check]  # a screen that lacks x or y is one check, until the columns are known
    correction: str
    history: str | None
    variables: Mapping[str, str]
    shown: Mapping[str, str]  # the variables that are in use, and are no secrets


def _options(kind: str, given: dict[str, Any]) -> AnyOptions:
    lists = ("x", "y", "given") if kind in ("test", "screen") else ("given",)
    given = given | {name: as_list(given.get(name)) for name in lists}
    given["rng"] = given.pop("seed", 0)
    if kind == "influence":
        if "y" not in given:
            raise InputError("It needs y, the name of a series or of a column of dates.")
        require_count("lag", given.get("lag", 1), 1, MAX_PERIODS - 1)
        return InfluenceOptions(**given)
    if kind != "spillover":
        return Options(**given)
    for name in ("treatment", "outcome"):
        if name not in given:
            raise InputError(f"It needs {name}, the name of a column.")
    check_experiment(options := ExperimentOptions(**given))
    return options


def _vet(check: Check) -> None:
    test = check.options if isinstance(check.options, Options) else check.options.as_test()
    if is_open(check):
        test = replace(test, x=test.x or ["degree()"], y=test.y or ["degree()"])
    check_options(replace(test, x=test.x[:1], y=test.y[:1]) if is_open(check) else test)
    for item in (*test.x, *test.y, *test.given):
        for variable in as_list(item) if is_open(check) else [item]:
            parse(variable, AnyName())
    if test.where is not None:
        columns_in(test.where)


def _checks(entry: Any, defaults: dict[str, Any], kind: str, number: int) -> list[Check]:
    place, known = f"[[{kind}]] number {number}", keys.ENTRIES[kind]
    entry = keys.checked(entry, known, place)
    implied = {"expect": "independent"} if "margin" in entry else {}
    given = {key: value for key, value in defaults.items() if key in known} | implied | entry
    rule = {field.name: given.pop(field.name) for field in fields(Rule) if field.name in given}
    name = given.pop("name", f"{kind} {number}")
    screen, given_own = name if kind == "screen" else None, given.pop("given_own", False)
    try:
        check = Check(name, _options(kind, given), Rule(**rule), screen, given_own)
        checks = pairs(check) if kind == "screen" and not is_open(check) else [check]
        for each in checks:
            _vet(each)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return checks


def _inside(folder: str | None, path: Any) -> Any:
    """A suite that was made in Python has no folder, and may hold frames in place of paths."""
    if folder is None:
        return path
    if isinstance(path, list):
        return [_inside(folder, each) for each in path]
    if not isinstance(path, str):
        raise InputError(f"A path must be a string, not {quoted(path)}.")
    is_whole = "://" in path or os.path.isabs(os.path.expanduser(path))
    return path if is_whole else f"{folder}/{path}"


def _vet_graph(graph: dict[str, Any]) -> None:
    for name, text in graph.get("derive", {}).items():
        columns_in(text, f"the column {name}")
    if "edge_where" in graph:
        columns_in(graph["edge_where"], "edge_where")
    if "series" in graph and "time" not in graph:
        raise InputError("series in [graph] needs time, the column of its dates or whole numbers.")
    if "series" not in graph and (alone := graph.keys() & keys.SERIES):
        raise InputError(f"{min(alone)} in [graph] goes with series, a long table.")
    if "edges" in graph:
        return
    if "store" not in graph:
        raise InputError("[graph] needs edges, or the store of a prepared graph.")
    for_attributes = {"id", "categorical", "columns"} if "attributes" in graph else set()
    if fixed := graph.keys() & {"nodes", "target_nodes", *keys.READING} - for_attributes:
        raise InputError(
            f"{min(fixed)} in [graph] goes with edges. A store is fixed when it is prepared."
        )


def _suite(document: dict[str, Any], folder: str | None, variables: Placeholders) -> Suite:
    prepared = document.pop("graph") if isinstance(document.get("graph"), Graph) else None
    document = keys.checked(document, keys.TOP, "The top level")
    graph = keys.checked(document.get("graph", {}), keys.GRAPH, "[graph]")
    if prepared is None:
        _vet_graph(graph)
    run = {key: value for key, value in (document | graph).items() if key in keys.EXECUTION}
    execution = ExecutionOptions(client=run.pop("scheduler", None), **run)
    if execution.memory is not None:
        parse_memory(execution.memory)
    if execution.scratch is not None:
        execution = replace(execution, scratch=_inside(folder, execution.scratch))
    correction = document.get("correction", "holm")
    require_choice("correction", correction, list(CORRECTIONS))
    defaults = {key: value for key, value in document.items() if key in keys.DEFAULTS}
    checks = [
        check
        for kind in keys.KINDS
        for number, entry in enumerate(document.get(kind, []), 1)
        for check in _checks(entry, defaults, kind, number)
    ]
    names = [check.name for check in checks]
    if not names:
        raise InputError(
            "It has no [[test]], [[spillover]], [[influence]] or [[screen]], so there is nothing to check."
        )
    if len(set(names)) < len(names):
        raise InputError(f"Two tests are named {quoted(max(names, key=names.count))}.")
    graph = {
        key: _inside(folder, value) if key in (*keys.TABLES, "store") else value
        for key, value in graph.items()
        if key not in keys.EXECUTION
    }
    if "history" not in document and any(c.rule.max_change is not None for c in checks):
        raise InputError(
            'max_change compares with earlier runs, so it needs a folder for them. Add history = "history" '
            "at the top level."
        )
    history = _inside(folder, document["history"]) if "history" in document else None
    shown = {
        n: v for n, v in variables.values.items() if n not in variables.secret | variables.unused
    }
    graph = graph if prepared is None else {"prepared": prepared}
    return Suite(graph, execution, checks, correction, history, variables.values, shown)


def read_suite(source: Location | Mapping[str, Any], variables: Mapping[str, Any] | None) -> Suite:
    placeholders, document = Placeholders(variables), load(source)
    file = source if isinstance(source, Location) else None
    try:
        folder = os.path.dirname(file.url) if file else None
        suite = _suite(placeholders.fill(document), folder, placeholders)
    except InputError as error:
        raise InputError(f"{file or 'The checks'}: {error}") from None
    unused = [
        n for n in placeholders.unused if not (suite.history and moment_of(suite.variables[n]))
    ]
    if unused:
        _log.warning("The checks do not use the variable %s.", listed(sorted(unused)))
    return suite
