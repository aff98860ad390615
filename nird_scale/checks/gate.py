"""Runs a checks file, and says whether its expectations hold."""

import datetime
import importlib.metadata
import itertools
import logging
import platform
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ..api.graph import Graph, stored_of
from ..api.reading import load, open_graph
from ..errors import InputError
from ..files import Location
from ..ingest.options import ReadOptions
from ..options import from_arguments
from ..query.options import Options
from ..query.required import RequiredColumns
from ..runtime.executor import connected
from ..runtime.options import ExecutionOptions, PathLike
from ..store.manifest import fingerprint
from ..version import __version__
from ..views import screens, text
from . import findings, outputs
from .document import storage_of
from .evaluation import evaluate, failure
from .families import corrected
from .history import History
from .keys import SERIES
from .outcomes import Check, Outcome
from .pairs import all_pairs, is_open
from .suite import Suite, read_suite
from .table import as_table, record

if TYPE_CHECKING:
    import polars as pl

_LIBRARIES = ("numpy", "scipy", "pyarrow", "polars", "dask")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What `run_checks` found. It prints as a few sentences for each test."""

    _outcomes: Sequence[Outcome]
    _provenance: dict[str, Any] = field(compare=False)

    @property
    def exit_code(self) -> int:
        """0: all is well. 1: an expectation failed. 2: a test had bad input. 3: the run broke."""
        codes = {"failed": 1, "error": 2}
        return max(3 if each.broke else codes.get(each.status, 0) for each in self._outcomes)

    @property
    def passed(self) -> bool:
        """Every test ran, and none with the severity "error" failed."""
        return self.exit_code == 0

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> "pl.DataFrame":
        """What results.parquet holds."""
        return as_table(self._outcomes)

    def to_dict(self) -> dict[str, Any]:
        """What results.json holds."""
        tests = [record(outcome) for outcome in self._outcomes]
        return {
            "format_version": 1,
            "passed": self.passed,
            "exit_code": self.exit_code,
            "tests": tests,
        } | self._provenance

    def __repr__(self) -> str:
        lines = []
        for screen, group in itertools.groupby(self._outcomes, lambda each: each.check.screen):
            outcomes = list(group)
            if screen is not None and any(each.result for each in outcomes):
                table = screens.as_text(as_table(outcomes).to_dicts(), whole=True)
                lines.append(f"SCREEN   {screen}: {textwrap.indent(table, ' ' * 9).lstrip()}")
                outcomes = [each for each in outcomes if each.status != "reported"]
            lines += [line for each in outcomes for line in findings.as_lines(each)]
        return text.harmless("\n".join([*lines, findings.headline(self._outcomes)]))


def provenance(graph: Graph | None, correction: str) -> dict[str, Any]:
    """An input's fingerprint is of its size and modification mark; its bytes are not read again."""
    versions = {"nird-scale": __version__, "python": platform.python_version()}
    stamps = stored_of(graph).inputs if graph else {}
    return {
        "correction": correction,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": versions | {name: importlib.metadata.version(name) for name in _LIBRARIES},
        "inputs": [
            {"path": path, "bytes": stamp[0], "fingerprint": fingerprint(stamp)}
            for path, stamp in stamps.items()
        ],
        "graph": graph and graph.info(),
    }


def _read(suite: Suite, execution: ExecutionOptions) -> Graph:
    if "prepared" in (keys := suite.graph):
        return keys["prepared"]
    reading = from_arguments(ReadOptions, keys)
    if "edges" not in keys:
        graph = open_graph(keys["store"], **vars(execution))
    else:
        own = reading
        if "attributes" in keys:  # a declared column may be in either table
            own = replace(reading, lenient=True)
        elif not keys.keys() & {"store", "series"} and not any(map(is_open, suite.checks)):
            asked = (check.options for check in suite.checks)
            tests = [each if isinstance(each, Options) else each.as_test() for each in asked]
            own = RequiredColumns(tests, keys.get("derive", {})).narrow(reading)
        graph = load(
            keys["edges"],
            keys.get("nodes"),
            target_nodes=keys.get("target_nodes"),
            store=keys.get("store"),
            reading=own,
            execution=execution,
        )
    if "attributes" not in keys:
        return graph
    from ..ingest.attach import attach

    return Graph(
        attach(
            stored_of(graph),
            keys["attributes"],
            reading=replace(reading, lenient="edges" in keys),
            execution=execution,
        )
    )


def _graph(suite: Suite, execution: ExecutionOptions) -> Graph:
    graph, derived = _read(suite, execution), suite.graph.get("derive")
    if "series" in suite.graph:
        grouping = {key: value for key, value in suite.graph.items() if key in SERIES}
        graph = graph.with_series(suite.graph["series"], **grouping)
    return graph.with_columns(derived) if derived else graph


def _outcomes(graph: Graph, suite: Suite, execution: ExecutionOptions) -> list[Outcome]:
    stored, refused = stored_of(graph), []
    checks: list[Check] = []
    for check in suite.checks:
        try:
            checks += all_pairs(stored, check) if is_open(check) else [check]
        except InputError as error:
            refused.append(failure(check, error))
    return corrected(evaluate(stored, checks, execution), suite.correction) + refused


def _log_verdicts(outcomes: Sequence[Outcome]) -> None:
    """What leaves the exit code at 0 is logged as a warning, lest nobody see it."""
    for each in (each for each in outcomes if each.check.rule.gates):
        level = logging.WARNING if each.status == "warned" else logging.INFO
        word = "failed, with severity warn" if each.status == "warned" else each.status
        _log.log(level, "%r: %s. %s", each.check.name, word, findings.finding(each))
        for alarm in findings.alarms(each) if each.status == "passed" else ():
            _log.warning("%r passed on weak grounds. %s", each.check.name, alarm)
    _log.info("%s", findings.headline(outcomes))


def clear_results(out: PathLike, source: Any, variables: Any, given: ExecutionOptions) -> None:
    """It comes before all else, so that no fault can leave an earlier run's results in place."""
    if not given.locate(out).local and given.storage_options is None:
        try:
            checks = source if isinstance(source, Mapping) else given.locate(source)
            given = storage_of(checks, variables)
        except InputError as error:
            raise InputError(
                f"Any earlier results in {given.locate(out)} are still there, since the way to "
                f"reach it depends on the checks file. {error}"
            ) from None
    outputs.clear(given.locate(out))


def run_checks(
    path: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    variables: Mapping[str, Any] | None = None,
    accept: bool = False,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> CheckReport:
    """Run the tests of a TOML file, as `nird-scale run` does.

    Args:
        path: The checks file, whose paths are relative to it. Or a dict with the same keys, whose
            paths are relative to the working directory, and whose tables may be data frames. Its
            "graph" may also be a `Graph`.
        out: A folder for results.parquet, results.json, junit.xml, openlineage.json and
            report.html. Those of an earlier run are removed first.
        variables: The value of each `${name}` in the checks.
        accept: Take this run's figures as they are, whatever `max_change` says. If it passes,
            later runs are no longer compared with those before it.
        client, workers, memory, scratch, progress, storage_options: As in `read_graph`. They
            override the file's.

    Returns:
        A report, which is true if every test ran and every expectation holds.

    Raises:
        InputError: If the file itself is faulty. A test that cannot run raises nothing: it has
            the status "error", and the report has not `passed`.

    Examples:
        >>> report = ns.run_checks("data/checks.toml", "results")
        >>> report.passed, report.exit_code
        (True, 0)
    """
    given = from_arguments(ExecutionOptions, locals())
    if out is not None:
        clear_results(out, path, variables, given)
    source: Location | Mapping[str, Any] = path if isinstance(path, Mapping) else given.locate(path)
    suite = read_suite(source, variables)
    execution, graph = suite.execution.overridden(given), None
    if accept and suite.history is None:
        raise InputError("accept is for checks that have a history, and these have none.")
    history = suite.history and History(execution.locate(suite.history), suite, accept=accept)
    try:
        with connected(execution) as live:
            graph = _graph(suite, live)
            outcomes = _outcomes(graph, suite, live)
        outcomes = history.compared(outcomes, graph) if history else outcomes
    except Exception as error:
        outcomes = [failure(check, error) for check in suite.checks]
    report = CheckReport(outcomes, provenance(graph, suite.correction))
    with outputs.withdrawn_on_failure(folder := None if out is None else execution.locate(out)):
        if folder:
            outputs.write(folder, outcomes, report.to_dict())
            _log.info("The results are in %s.", folder)
        if history:  # last, so that a run that breaks cannot become the standard
            history.add(outcomes, report.to_dict())
    _log_verdicts(outcomes)
    return report
