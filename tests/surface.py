"""Describes the public surface of the installed package, for comparison with released ones.

`python -m tests.surface` prints the description that a release adds to tests/fixtures/released.
"""

import argparse
import contextlib
import inspect
import io
import json
import shutil
import tempfile
from pathlib import Path

import polars as pl

import nird_scale as ns
import nird_scale.causal
import nird_scale.testing
from nird_scale.cli.main import main
from nird_scale.cli.parser import build_parser

from . import references

ROOT = Path(__file__).parent.parent
MADE_BY_THE_PACKAGE = (ns.Graph, ns.CheckReport)  # users never call their constructors
FIXTURE_TESTS = [
    {"x": "neighbors(price, via=bought)", "y": "city"},
    {"x": "neighbors(price)", "y": "age", "method": "exact"},
    {"x": "neighbors(age, day, flag, hops=2)", "y": "city"},
    {"x": "neighbors(price)", "y": "age", "given": ["flag"], "null": "network"},
    {"x": "neighbors(price, via=saw)", "y": "flag", "where": "age > 35", "null": "binned"},
    {"x": "neighbors(city)", "y": "price", "rng": 7},
    {"x": ["neighbors(price, nested=true)", "degree()"], "y": "day", "bandwidth": 0.5},
]


def signatures():
    """For each public callable, its parameters as [name, kind, default]."""
    found = {}
    for module in (ns, nird_scale.testing, nird_scale.causal):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                members = (each for each in vars(value).items() if each[0][0] != "_")
                found |= {f"{name}.{member}": item for member, item in members}
            opaque = value in MADE_BY_THE_PACKAGE or value is ns.InputError
            found[name] = None if opaque else value
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in (inspect.signature(value).parameters.values() if callable(value) else ())
            if each.name[0] != "_"
        ]
        for name, value in found.items()
    }


def flags():
    """For each command, what each of its flags and arguments takes."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "default": action.default,
                "required": action.required,
                "nargs": action.nargs,
                "repeats": isinstance(action, argparse._AppendAction),
                "choices": sorted(action.choices or ()),
            }
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def command(*words):
    """The exit code and the output of the command."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            return main([str(word) for word in words]), out.getvalue()
        except SystemExit as stop:
            return stop.code, out.getvalue()


def typed_keys(value, path=""):
    """Every key of a JSON value with its type, as in "tests[].pvalue: float"."""
    found = set() if value is None else {f"{path}: {type(value).__name__}"}
    if isinstance(value, list):
        return found.union(*(typed_keys(item, f"{path}[]") for item in value))
    if isinstance(value, dict):
        names = (f"{path}.{key}".lstrip(".") for key in value)
        return found.union(
            *({name} | typed_keys(v, name) for name, v in zip(names, value.values()))
        )
    return found


def outputs(folder):
    """The keys of each command's JSON, and the columns of each table."""
    files = "--edges", ROOT / "data/edges.parquet", "--nodes", ROOT / "data/nodes.parquet"
    runs = {
        "prepare": (*files, "--out", folder / "store"),
        "info": (folder / "store",),
        "test": (*files, "-x", "neighbors(age)", "-y", "spend", "--where", "age > 30"),
        "spillover": (*files, "--treatment", "treated", "--outcome", "spend", "--by", "region"),
        "screen": (*files, "-x", "neighbors(age)", "-y", "spend"),
        "run": (ROOT / "data/checks.toml", "--out", folder / "checks"),
        "simulate": ("--out", folder / "simulated", "--nodes", 100),
    }
    found = {
        name: typed_keys(json.loads(command(name, *words, "--json")[1]))
        for name, words in runs.items()
    }
    found["results.json"] = typed_keys(json.loads((folder / "checks/results.json").read_text()))
    found["result files"] = {file.name for file in (folder / "checks").iterdir()}
    tables = {
        "screen": ns.screen(ns.open_graph(folder / "store"), "neighbors(age)", "spend"),
        "results.parquet": pl.read_parquet(folder / "checks/results.parquet"),
        "simulated nodes": pl.read_parquet(folder / "simulated/nodes.parquet"),
    }
    columns = {
        name: [f"{column}: {kind}" for column, kind in table.schema.items()]
        for name, table in tables.items()
    }
    return {"keys": {name: sorted(keys) for name, keys in found.items()}, "columns": columns}


def fixture_answers(folder):
    """The statistic and the counts of some tests on the store of format 1."""
    graph = ns.open_graph(shutil.copytree(ROOT / "tests/fixtures/format-1/store", folder / "old"))
    results = (ns.independence_test(graph, **test) for test in FIXTURE_TESTS)
    return [{"statistic": r.statistic, "n": r.n, "dropped": r.dropped} for r in results]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        described = {"signatures": signatures(), "flags": flags(), **outputs(Path(temporary))}
        described["answers"] = fixture_answers(Path(temporary))
    results = {name: references.figures(references.run(name)[0]) for name in references.JOBS}
    print(json.dumps(described | {"results": results}, indent=1))
