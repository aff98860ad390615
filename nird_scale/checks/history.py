"""The folder to which each run adds a file. docs/store.md has their format.

A file appears whole, under a name of its own, and is never changed. So neither a crash nor another
run at the same time can lose anything.
"""

import datetime
import json
import logging
import math
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from typing import Any

from more_itertools import chunked

from ..api.spillover_result import SpilloverResult
from ..errors import StorageFault, listed
from ..files import Location
from ..stats.estimates import Estimate, with_interval
from ..store.manifest import fingerprint
from ..warning import CodedWarning
from .changes import RECENT, Figures, Past
from .outcomes import Check, Outcome
from .outputs import FILES, require_writable

FORMAT, FORMAT_VERSION = "nird-scale history", 1
_SHOWN = 60  # runs in the report's picture
_AT_ONCE, _THREADS = 64, 16  # files, since on a URL each is a request
_NAME = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{12}\.json")
_DAY = re.compile(r"\d{4}([-/]?)\d\d\1\d\d([T ][\d:.]+(Z|[-+][\d:]+)?)?")
# What makes a question. The options that are not here change only how its p-value is found.
# These count only if they are set, so that the checks in older histories keep their keys.
_LATER = {"hops": 1, "unenrolled": "outside", "period": None, "lag": 1}
_ASKED = "x y given where bandwidth treatment outcome control treated per weighting via direction"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Record:
    created: str
    inputs: str | None  # a fingerprint of the files and the variables, which a rerun shares
    checks: dict[str, Figures]


def _parsed(document: dict[str, Any]) -> _Record:
    head = [document.pop(key) for key in ("format", "format_version", "checksum")]
    if head != [FORMAT, FORMAT_VERSION, fingerprint(document)]:
        raise ValueError
    checks = {
        each["key"]: Figures(
            created=document["created"],
            nodes=each["nodes"],
            edges=document["edges"],
            measure=each["measure"],
            size=Estimate(**each["size"]),
            day=document.get("day"),
            passed=each["status"] in ("passed", "reported"),
            run_passed=document["passed"],
            is_accepted=document["accepted"],
        )
        for each in document["checks"]
    }
    return _Record(document["created"], document["inputs"], checks)


def _standard(key: str, runs: Sequence[_Record]) -> tuple[list[Figures], bool]:
    """From the newest run back, and whether earlier runs could add no more. Of a night that was
    run again, only the last passing run counts."""
    found: dict[str, Figures] = {}
    for run in runs:
        if (figures := run.checks.get(key)) and figures.passed and figures.run_passed:
            found.setdefault(run.inputs or run.created, figures)
            if figures.is_accepted or len(found) == RECENT:
                return list(found.values()), True
    return list(found.values()), False


class History:
    def __init__(self, folder: Location, variables: Mapping[str, str], *, accept: bool) -> None:
        require_writable(folder, "history")
        self._folder, self._variables, self._accept = folder, variables, accept
        self._created = datetime.datetime.now(datetime.UTC)
        self._days = {name: day for name, day in sorted(variables.items()) if _DAY.fullmatch(day)}
        self._day = max(self._days.values(), default=None)
        self._damaged: list[str] = []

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
            day=self._day,
            is_accepted=self._accept,
        )

    def _key(self, check: Check, measure: str) -> str:
        """A date that a variable filled in does not make it another check."""
        asked = [getattr(check.options, name, None) for name in _ASKED.split()]
        asked += [
            [name, value]
            for name, default in _LATER.items()
            if (value := getattr(check.options, name, default)) != default
        ]
        text = json.dumps([check.name, measure, *asked], default=str)
        for name, day in self._days.items():
            text = text.replace(day, f"${{{name}}}")
        return fingerprint(text)

    def _read(self, name: str) -> _Record | None:
        try:
            return _parsed((self._folder / name).read_json())
        except FileNotFoundError:  # old ones may be deleted at any time
            return None
        except StorageFault:
            raise
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            self._damaged.append(name)
            return None

    def _more_runs(self) -> Iterator[list[_Record]]:
        """Ever longer lists, the newest run first. Our own names sort by time."""
        names = [n for n in self._folder.children() if n.endswith(".json") and n not in FILES]
        names.sort(key=lambda name: (not _NAME.fullmatch(name), name), reverse=True)
        runs: list[_Record] = []
        with ThreadPoolExecutor(_THREADS) as pool:
            for some in chunked(names, _AT_ONCE):
                runs += filter(None, pool.map(self._read, some))
                yield sorted(runs, key=lambda run: run.created, reverse=True)

    def _warnings(self) -> list[CodedWarning]:
        if not self._damaged:
            return []
        words = (
            f"In the history {self._folder}, these were skipped, since they are damaged or of a later "
            f"format: {listed(sorted(self._damaged))}. Delete them, or upgrade nird-scale."
        )
        _log.warning("%s", words)
        return [CodedWarning("damaged_history", words)]

    def compared(self, outcomes: Sequence[Outcome], edges: int) -> list[Outcome]:
        """The same outcomes, each with its past."""
        now = {each: self._figures(each, edges) for each in outcomes if each.result}
        keys = {each: self._key(each.check, figures.measure) for each, figures in now.items()}
        runs: list[_Record] = []
        for runs in self._more_runs():
            if all(_standard(key, runs)[1] for key in keys.values()):
                break
        warnings = self._warnings()

        def past(outcome: Outcome) -> Past:
            key = keys[outcome]
            earlier = [run.checks[key] for run in runs if key in run.checks][:_SHOWN]
            return Past(
                now=now[outcome],
                runs=earlier[::-1],
                standard=_standard(key, runs)[0],
                warnings=warnings,
            )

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
            }
            for each in outcomes
            if each.past
        ]
        inputs = document["inputs"]
        body = {
            "created": self._created.isoformat(timespec="microseconds"),
            "day": self._day,
            "inputs": fingerprint([inputs, self._variables]) if inputs else None,
            "passed": document["passed"],
            "accepted": self._accept,
            "edges": document["graph"] and document["graph"]["edges"],
            "checks": checks,
        }
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": fingerprint(body)}
        name = f"{self._created:%Y%m%dT%H%M%S%f}Z-{uuid.uuid4().hex[:12]}.json"
        (self._folder / name).write_json(head | body)
