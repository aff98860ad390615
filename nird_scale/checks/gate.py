"""Runs a checks file, and says whether its expectations hold."""

import datetime
import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ..api.graph import Graph, stored_of
from ..api.reading import load, open_graph
from ..ingest.options import ReadOptions
from ..query.required import RequiredColumns
from ..runtime.executor import connected
from ..runtime.options import ExecutionOptions, PathLike
from ..store.manifest import fingerprint
from ..version import __version__
from . import outputs
from .evaluation import evaluate, failure
from .families import corrected
from .outcomes import Outcome
from .page import headline
from .suite import READING, Suite, read_suite
from .table import as_table

if TYPE_CHECKING:
    import polars as pl

_LIBRARIES = ("numpy", "scipy", "pyarrow", "polars", "dask")


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What `run_checks` found. It prints as a line for each test."""

    _outcomes: Sequence[Outcome]
    _provenance: dict[str, Any] = field(compare=False)

    @property
    def exit_code(self) -> int:
        """0: all is well. 1: an expectation failed. 2: a test had bad input. 3: the run broke."""
        codes = {"failed": 1, "error": 2}
        return max(3 if each.broke else codes.get(each.status, 0) for each in self._outcomes)

    @property
    def passed(self) -> bool:
        """Every test ran, and every expectation holds."""
        return self.exit_code == 0

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> "pl.DataFrame":
        """What results.parquet holds."""
        return as_table(self._outcomes)

    def to_dict(self) -> dict[str, Any]:
        """What results.json holds."""
        tests = [outcome.to_dict() for outcome in self._outcomes]
        return {
            "format_version": 1,
            "passed": self.passed,
            "exit_code": self.exit_code,
            "tests": tests,
        } | self._provenance

    def __repr__(self) -> str:
        lines = []
        for each in self._outcomes:
            lines.append(
                f"{each.status.upper():<9}{each.check.screen or each.check.name}: {each.finding}"
            )
            lines += [
                f"{'':9}warning: {warning}"
                for warning in (each.result.warnings if each.result else ())
            ]
        return "\n".join([*lines, headline(self._outcomes)])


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
    keys = suite.graph
    reading = ReadOptions(**{name: keys[name] for name in READING if name in keys})
    if "edges" not in keys:
        graph = open_graph(keys["store"], **vars(execution))
    else:
        own = reading
        if "attributes" in keys:  # a declared column may be in either table
            own = replace(reading, lenient=True)
        elif "store" not in keys:
            own = RequiredColumns(
                [check.options for check in suite.checks], keys.get("derive", {})
            ).narrow(reading)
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
    return graph.with_columns(derived) if derived else graph


def run_checks(
    path: PathLike,
    out: PathLike | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: PathLike | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> CheckReport:
    """Run the tests of a TOML file, as `nird-scale run` does.

    Args:
        path: The checks file. Paths in it are relative to it.
        out: A folder for results.parquet, results.json, junit.xml and report.html.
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
    given = ExecutionOptions(
        client=client,
        workers=workers,
        memory=memory,
        scratch=scratch,
        progress=progress,
        storage_options=storage_options,
    )
    suite = read_suite(given.locate(path))
    execution, graph = suite.execution.overridden(given), None
    if out is not None:
        outputs.clear(execution.locate(out))
    try:
        with connected(execution) as live:
            graph = _graph(suite, live)
            outcomes = corrected(evaluate(stored_of(graph), suite.checks, live), suite.correction)
    except Exception as error:
        outcomes = [failure(check, error) for check in suite.checks]
    report = CheckReport(outcomes, provenance(graph, suite.correction))
    if out is not None:
        outputs.write(execution.locate(out), outcomes, report.to_dict())
    return report
