"""What each command does. Results go to stdout, and all else to stderr.

What only some commands need is imported by them, since start-up is much of a short run.
"""

import contextlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..api.graph import Graph, stored_of
from ..api.independence import analysis_of
from ..api.reading import load, open_graph
from ..errors import InputError
from ..ingest.options import ReadOptions
from ..options import from_flags, names_of
from ..query.options import Options, check_options
from ..query.required import RequiredColumns
from ..query.variables import as_list
from ..runtime.executor import connected
from ..runtime.options import ExecutionOptions
from ..views import graphs, text
from .stale import cleared_report


def _execution(flags: Namespace) -> ExecutionOptions:
    return from_flags(ExecutionOptions, flags)


def _show(flags: Namespace, data: Any, words: Any) -> int:
    print(json.dumps(data, indent=2, allow_nan=False) if flags.json else text.harmless(str(words)))
    return 0


def _read(
    flags: Namespace, execution: ExecutionOptions, tests: list[Options], store: Any = None
) -> Graph:
    """If `tests` are given, only their columns are read."""
    reading = from_flags(ReadOptions, flags)
    if tests:
        reading = RequiredColumns(tests, dict(flags.derive)).narrow(reading)
    return load(
        flags.edges,
        flags.nodes,
        target_nodes=flags.target_nodes,
        store=store,
        reading=reading,
        execution=execution,
    )


@contextlib.contextmanager
def _graph_for(flags: Namespace, tests: list[Options]) -> Iterator[Graph]:
    """The graph that the flags name, with any derived columns."""
    if (flags.graph is None) == (flags.edges is None):
        raise InputError("Give either --edges (with --nodes) or --graph.")
    if flags.graph is not None:
        for name in ("nodes", "target_nodes", *names_of(ReadOptions)):
            if getattr(flags, name, None) is not None:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} goes with --edges. A store is fixed when it is prepared.")
    for test in tests:
        check_options(test)
    with connected(_execution(flags)) as execution:
        if flags.graph is None:
            graph = _read(flags, execution, [] if flags.attributes else tests)
        else:
            graph = open_graph(flags.graph, **vars(execution))
        for table in flags.attributes:
            graph = graph.with_attributes(table)
        for name, expression in flags.derive:
            graph = graph.with_columns({name: expression})
        yield graph


def _test_options(flags: Namespace) -> Options:
    options = from_flags(Options, flags)
    return replace(options, x=as_list(flags.x), y=as_list(flags.y), given=as_list(flags.given))


def _page_of_one(graph: Graph, options: Any, result: Any) -> bytes:
    from ..checks.families import corrected
    from ..checks.gate import provenance
    from ..checks.outcomes import Check, Outcome
    from ..checks.page import page

    outcomes = corrected([Outcome(Check(Check("", options).question, options), result)], "none")
    return page(outcomes, provenance(graph, "none")).encode()


def test(flags: Namespace) -> int:
    report, options = cleared_report(flags), _test_options(flags)
    with _graph_for(flags, [options]) as graph:
        analysis = analysis_of(stored := stored_of(graph), options, with_curves=report is not None)
        result = analysis.run(stored, ExecutionOptions())
    _show(flags, result.to_dict(), result)
    if report:
        report.write(_page_of_one(graph, options, result))
    return 0


def influence(flags: Namespace) -> int:
    from ..api.influence import analysis_of as over_time
    from ..query.influence import InfluenceOptions

    report = cleared_report(flags)
    options = replace(from_flags(InfluenceOptions, flags), given=as_list(flags.given))
    if bool(flags.series) != (flags.time is not None) or (flags.aggregate and not flags.series):
        raise InputError("--series and --time go together, and --aggregate goes with them.")
    with _graph_for(flags, [] if flags.series else [options.as_test()]) as graph:
        if flags.series:
            grouping = {name: getattr(flags, name) for name in ("time", "period", "aggregate")}
            graph = graph.with_series(flags.series, **grouping)
        result = over_time(stored := stored_of(graph), options).run(stored, ExecutionOptions())
    _show(flags, result.to_dict(), result)
    if report:
        report.write(_page_of_one(graph, options, result))
    return 0


def screen(flags: Namespace) -> int:
    from ..checks.gate import provenance
    from ..checks.outcomes import Check
    from ..checks.page import page
    from ..checks.pairs import is_open, pairs
    from ..checks.rules import Rule
    from ..checks.screening import screened
    from ..checks.table import as_table
    from ..views import screens

    report, options = cleared_report(flags), _test_options(flags)
    rule = Rule(alpha=flags.alpha, min_effect=flags.min_effect)
    check = Check("screen", options, rule, "screen", flags.given_own)
    tests = [] if is_open(check) else [each.asked for each in pairs(check)]
    with _graph_for(flags, tests) as graph:
        outcomes = screened(graph, check, flags.correction, ExecutionOptions())
    if all(each.error for each in outcomes):
        raise InputError(f"No pair could be tested. {outcomes[0].error}")
    rows = as_table(outcomes)[screens.COLUMNS].to_dicts()
    _show(flags, rows, screens.as_text(rows, whole=True))
    if report:
        report.write(page(outcomes, provenance(graph, flags.correction)).encode())
    return 0


def spillover(flags: Namespace) -> int:
    from ..api.spillover import analysis_of as experiment_of
    from ..query.experiment import ExperimentOptions

    report = cleared_report(flags)
    options = from_flags(ExperimentOptions, flags)
    with _graph_for(flags, [options.as_test()]) as graph:
        options = replace(options, given=as_list(options.given))
        analysis = experiment_of(
            stored := stored_of(graph), options, with_curves=report is not None
        )
        result = analysis.run(stored, ExecutionOptions())
    _show(flags, result.to_dict(), result)
    if report:
        from ..checks.gate import provenance
        from ..views.pages import experiment_page

        report.write(experiment_page(result, provenance(graph, "none")).encode())
    return 0


def design(flags: Namespace) -> int:
    from ..api.design import planned
    from ..planning.table import require_free
    from ..query.design import DesignOptions
    from .follow_up import analysis_command

    report, options = cleared_report(flags), from_flags(DesignOptions, flags)
    if flags.out is not None:
        require_free(_execution(flags).locate(flags.out))
    with _graph_for(flags, [options.as_test()]) as graph:
        plan = planned(stored_of(graph), replace(options, rng=flags.seed or 0), ExecutionOptions())
        if flags.out is not None:
            plan.assign(flags.out, rng=flags.seed)
    command = analysis_command(flags, plan.options)
    then = "Add --out to draw the assignment. " * (flags.out is None)
    then += "After the experiment, run this with the later outcome:"
    _show(flags, plan.to_dict() | {"command": command}, f"{plan}\n{then}\n  {command}")
    if report:
        from ..checks.gate import provenance
        from ..views.designs import page

        report.write(page(plan, provenance(graph, "none"), command).encode())
    return 0


def run(flags: Namespace) -> int:
    from ..checks.gate import run_checks

    report = run_checks(
        flags.checks,
        flags.out,
        variables=dict(flags.set),
        accept=flags.accept,
        **vars(_execution(flags)),
    )
    document = report.to_dict()
    for error in dict.fromkeys(t["error"] for t in document["tests"] if t["status"] == "error"):
        print(f"nird-scale: {text.harmless(error)}", file=sys.stderr)
    _show(flags, document, report)
    return report.exit_code


def prepare(flags: Namespace) -> int:
    facts = _read(flags, _execution(flags), [], flags.out).info()
    return _show(flags, facts, graphs.as_text(facts))


def info(flags: Namespace) -> int:
    facts = open_graph(flags.store, storage_options=flags.storage_options).info()
    return _show(flags, facts, graphs.as_text(facts))


def simulate(flags: Namespace) -> int:
    from ..simulate.churn import Churn
    from ..simulate.experiment import Experiment, write_experiment

    months = 12 if flags.months is None and (flags.influence or flags.alike) else flags.months
    plan = Experiment(
        flags.model,
        flags.nodes,
        flags.edges,
        flags.spillover,
        flags.seed,
        flags.clusters,
        flags.response,
        None if months is None else Churn(months, flags.influence, flags.alike),
    )
    plan = replace(plan, edges=write_experiment(plan, flags.out, _execution(flags)))
    truth = "depends" if plan.spillover else "does not depend"
    words = (
        f"Wrote {plan.nodes:,} nodes and {plan.edges:,} edges to {_execution(flags).locate(flags.out)}.\n"
        f"Given treated, spend {truth} on neighbors(treated). The true effects, which are also "
        f"in truth.json, are: {', '.join(f'{k} {v:g}' for k, v in plan.effects.items())}."
    )
    if plan.churn:
        words += (
            f"\nOver {months} months, the true slope of churned_on and of visits is {flags.influence:g}."
            + " Neighbours share a hidden trait." * flags.alike
        )
    return _show(flags, plan.to_dict(), words)
