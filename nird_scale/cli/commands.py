"""What each command does. Results go to stdout, and all else to stderr."""

import contextlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from ..api.graph import Graph
from ..api.independence import independence_test
from ..api.reading import load, open_graph
from ..api.result import IndependenceResult
from ..api.spillover import spillover as analyse
from ..checks.families import corrected
from ..checks.gate import provenance, run_checks
from ..checks.outcomes import Check, Outcome
from ..checks.page import page
from ..errors import InputError
from ..files import Location
from ..ingest.options import ReadOptions
from ..query.experiment import ExperimentOptions
from ..query.options import Options, check_options
from ..query.required import RequiredColumns
from ..runtime.executor import connected
from ..runtime.options import ExecutionOptions
from ..views import text
from ..views.pages import experiment_page
from .describe import describe

_READING = ("source", "target", "id", "weight", "directed", "relation", "categorical")
_TEST = ("x", "y", "given", "where", "null", "permutations", "features", "bandwidth", "method")


def _execution(flags: Namespace) -> ExecutionOptions:
    return ExecutionOptions(
        client=flags.scheduler,
        workers=flags.workers,
        memory=flags.memory,
        scratch=flags.scratch,
        progress=flags.progress,
        storage_options=flags.storage_options,
    )


def _show(flags: Namespace, data: Any, words: Any) -> int:
    print(json.dumps(data, indent=2, allow_nan=False) if flags.json else words)
    return 0


def _read(flags: Namespace, execution: ExecutionOptions, test: Options | None = None) -> Graph:
    """For one test, only its columns are read; else the graph is kept in a store."""
    reading = ReadOptions(**{name: getattr(flags, name) for name in _READING})
    reading = (
        RequiredColumns([test], dict(flags.derive)).narrow(reading)
        if test
        else replace(reading, columns=flags.columns)
    )
    return load(
        flags.edges,
        flags.nodes,
        target_nodes=flags.target_nodes,
        store=None if test else flags.out,
        reading=reading,
        execution=execution,
    )


def _write_report(file: Location, graph: Graph, result: IndependenceResult) -> None:
    options = Options(result.x, result.y, result.given, result.where)
    check = Check(text.question(result.x, result.y, result.given, result.where), options)
    file.write(
        page(corrected([Outcome(check, result)], "none"), provenance(graph, "none")).encode()
    )


@contextlib.contextmanager
def _graph_for(flags: Namespace, test: Options) -> Iterator[tuple[Graph, Location | None]]:
    """The graph that the flags name, with any derived columns, and the file for a report."""
    if (flags.graph is None) == (flags.edges is None):
        raise InputError("Give either --edges (with --nodes) or --graph.")
    if flags.graph is not None:
        for name in ("nodes", "target_nodes", *_READING):
            if getattr(flags, name) is not None:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} goes with --edges. A store is fixed when it is prepared.")
    check_options(test)
    report = flags.report and _execution(flags).locate(flags.report)
    if report and report.is_folder():
        raise InputError(f"--report needs the name of a file, and {report} is a folder.")
    with connected(_execution(flags)) as execution:
        if flags.graph is None:
            graph = _read(flags, execution, test)
        else:
            graph = open_graph(flags.graph, **vars(execution))
        for name, expression in flags.derive:
            graph = graph.with_columns({name: expression})
        yield graph, report


def test(flags: Namespace) -> int:
    options = Options(**{name: getattr(flags, name) for name in _TEST}, rng=flags.seed)
    with _graph_for(flags, options) as (graph, report):
        result = independence_test(graph, **vars(options))
    _show(flags, result.to_dict(), result)
    if report:
        _write_report(report, graph, result)
    return 0


def spillover(flags: Namespace) -> int:
    names = [field.name for field in fields(ExperimentOptions) if field.name != "rng"]
    options = ExperimentOptions(**{name: getattr(flags, name) for name in names}, rng=flags.seed)
    with _graph_for(flags, options.as_test()) as (graph, report):
        result = analyse(graph, **vars(options))
    _show(flags, result.to_dict(), result)
    if report:
        report.write(experiment_page(result, provenance(graph, "none")).encode())
    return 0


def run(flags: Namespace) -> int:
    report = run_checks(flags.checks, flags.out, **vars(_execution(flags)))
    document = report.to_dict()
    for error in dict.fromkeys(test["error"] for test in document["tests"] if test["error"]):
        print(f"nird-scale: {error}", file=sys.stderr)
    _show(flags, document, report)
    return report.exit_code


def prepare(flags: Namespace) -> int:
    facts = _read(flags, _execution(flags)).info()
    return _show(flags, facts, describe(facts))


def info(flags: Namespace) -> int:
    facts = open_graph(flags.store, storage_options=flags.storage_options).info()
    return _show(flags, facts, describe(facts))


def simulate(flags: Namespace) -> int:
    from ..simulate.experiment import Experiment, write_experiment

    plan = Experiment(
        flags.model, flags.nodes, flags.edges, flags.spillover, flags.seed, flags.clusters
    )
    plan = replace(plan, edges=write_experiment(plan, flags.out, _execution(flags)))
    truth = "depends" if plan.spillover else "does not depend"
    words = (
        f"Wrote {plan.nodes:,} nodes and {plan.edges:,} edges to {_execution(flags).locate(flags.out)}.\n"
        f"Given treated, spend {truth} on neighbors(treated). The true effects, which are also "
        f"in truth.json, are: {', '.join(f'{k} {v:g}' for k, v in plan.effects.items())}."
    )
    return _show(flags, plan.to_dict(), words)
