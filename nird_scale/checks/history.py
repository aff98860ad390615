"""Which earlier runs a check is compared with."""

import datetime
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, asdict, fields, replace
from typing import Any

from ..api.graph import Graph, stored_of
from ..api.spillover_result import SpilloverResult
from ..files import Location
from ..options import outside_name
from ..query.variables import mentioned
from ..stats.estimates import with_interval
from ..store.manifest import fingerprint
from .changes import RECENT, Figures, Past
from .days import Days, days_of, is_like_a_date
from .keys import READING, SERIES
from .outcomes import Check, Outcome
from .records import Record, Records
from .suite import Suite

_SHOWN = 60  # runs in the report's picture
# What makes a question. The options that are not here change only how it is answered.
# These count only if they are set, so that the checks in older histories keep their keys.
_LATER = {"hops": 1, "unenrolled": "outside", "period": None, "lag": 1}
_ASKED = "x y given where bandwidth treatment outcome control treated per weighting via direction"
_OF_GRAPH = [key for key in READING | SERIES if key != "columns"]


def _is_same_day(run: Record, days: Days) -> bool:
    return bool(days) and run.days == (days if run.has_all_days else days[:1])


def _nights(key: str, runs: Iterable[Record], days: Days) -> list[tuple[bool, list[Figures]]]:
    """Up to these days, from the latest back: whether it is this very night, and a check's figures
    in each of its runs, the last first."""

    def night_of(run: Record) -> Days:
        return days if _is_same_day(run, days) else run.days

    found: dict[Any, list[Figures]] = {}
    earlier = (run for run in runs if key in run.checks and (not days or night_of(run) <= days))
    for run in sorted(earlier, key=lambda run: (days and night_of(run), run.created), reverse=True):
        found.setdefault(night_of(run) or run.inputs or run.created, []).append(run.checks[key])
    return [(night == days, figures) for night, figures in found.items()]


def _standard(nights: Sequence[tuple[bool, list[Figures]]]) -> tuple[list[Figures], bool]:
    """The last passing run of each earlier night, and whether nights before those could add no more.

    An accepted run ends the search, also if it is of this very night.
    """
    found = []
    for is_tonight, runs in nights:
        passing = [each for each in runs if each.passed and each.run_passed]
        is_accepted = any(each.is_accepted for each in passing)
        found += passing[:1] if is_accepted or not is_tonight else []
        if is_accepted or len(found) == RECENT:
            return found, True
    return found, False


class History:
    def __init__(self, folder: Location, suite: Suite, *, accept: bool) -> None:
        self._records, self._suite, self._accept = Records(folder), suite, accept
        self._created = datetime.datetime.now(datetime.UTC)
        self._dates = {n: v for n, v in sorted(suite.variables.items()) if is_like_a_date(v)}
        self._days = days_of(self._dates.values())
        self._settings: dict[str, Any] = {}  # those of all checks
        self._lengths: dict[str, int] = {}  # of the graph's vectors

    def _undated(self, value: Any) -> str:
        """As JSON, in which a date that a variable filled in is the same on every night."""
        text = json.dumps(value, default=str)
        for name, day in self._dates.items():
            text = text.replace(day, f"${{{name}}}")
        return text

    def _of_run(self, graph: Graph) -> dict[str, Any]:
        """A store, or a graph that was passed in, shows only some of how it was read."""
        suite, manifest = self._suite, stored_of(graph).manifest
        found: dict[str, Any] = {"weight": manifest.weighted, "directed": manifest.directed}
        found["edge_where"] = manifest.edge_where
        found |= {key: suite.graph[key] for key in _OF_GRAPH if key in suite.graph}
        found |= {f"derive.{name}": text for name, text in suite.graph.get("derive", {}).items()}
        variables = {f"${{{n}}}": v for n, v in suite.shown.items() if n not in self._dates}
        return {key: value for key, value in found.items() if value} | variables

    def _of_check(self, check: Check) -> dict[str, Any]:
        asked, test = {*_ASKED.split(), *_LATER}, check.asked
        used = mentioned([*test.x, *test.y, *test.given])
        lengths = {f"the length of {n}": k for n, k in self._lengths.items() if n in used}
        return lengths | {
            outside_name(each.name): value
            for each in fields(check.options)
            if each.name not in asked
            and each.default is not MISSING
            and (value := getattr(check.options, each.name)) != each.default
        }

    def _figures(self, outcome: Outcome, edges: int) -> Figures:
        result: Any = outcome.result
        is_trial = isinstance(result, SpilloverResult)
        measure, size = ("indirect", result.indirect) if is_trial else ("slope", result.slope)
        if size is None:
            variance = result._effect_stderr**2
            measure, size = "effect", with_interval(result.effect, variance, math.inf)
        return Figures(
            created=self._created.isoformat(timespec="microseconds"),
            nodes=result.n,
            edges=edges,
            measure=measure,
            size=size,
            day=self._days[0] if self._days else None,
            is_accepted=self._accept,
            settings=self._settings | json.loads(self._undated(self._of_check(outcome.check))),
        )

    def _key(self, check: Check, measure: str) -> str:
        asked = [getattr(check.options, name, None) for name in _ASKED.split()]
        asked += [
            [name, value]
            for name, default in _LATER.items()
            if (value := getattr(check.options, name, default)) != default
        ]
        return fingerprint(self._undated([check.name, measure, *asked]))

    def compared(self, outcomes: Sequence[Outcome], graph: Graph) -> list[Outcome]:
        """The same outcomes, each with its past."""
        self._settings = json.loads(self._undated(self._of_run(graph)))
        self._lengths = {n: c.length for n, c in stored_of(graph).columns.items() if c.length}
        now = {each: self._figures(each, graph.n_edges) for each in outcomes if each.result}
        keys = {each: self._key(each.check, figures.measure) for each, figures in now.items()}
        runs: list[Record] = []
        for runs in self._records.ever_more(self._days):
            if all(_standard(_nights(key, runs, self._days))[1] for key in keys.values()):
                break
        warnings = self._records.warnings()

        def past(outcome: Outcome) -> Past:
            nights = _nights(keys[outcome], runs, self._days)
            shown = [figures[0] for is_tonight, figures in nights if not is_tonight][:_SHOWN]
            standard = _standard(nights)[0]
            return Past(now=now[outcome], runs=shown[::-1], standard=standard, warnings=warnings)

        return [replace(each, past=past(each)) if each in now else each for each in outcomes]

    def add(self, outcomes: Sequence[Outcome], document: dict[str, Any]) -> None:
        """`document` is what results.json holds."""
        checks = [
            {
                "key": self._key(each.check, each.past.now.measure),
                "name": each.check.name,
                "status": each.status,
                "nodes": each.past.now.nodes,
                "measure": each.past.now.measure,
                "size": asdict(each.past.now.size),
                "settings": json.loads(self._undated(self._of_check(each.check))),
            }
            for each in outcomes
            if each.past
        ]
        inputs = document["inputs"]
        body = {
            "inputs": fingerprint([inputs, self._suite.variables]) if inputs else None,
            "passed": document["passed"],
            "accepted": self._accept,
            "edges": document["graph"] and document["graph"]["edges"],
            "settings": self._settings,
            "checks": checks,
        }
        self._records.add(self._created, self._days, body)
