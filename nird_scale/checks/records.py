"""The folder to which each run adds a file. docs/store.md has their format.

A file appears whole, under a name of its own, and is never changed. So neither a crash nor another
run at the same time can lose anything.
"""

import datetime
import itertools
import json
import logging
import re
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from more_itertools import chunked

from ..errors import StorageFault, listed
from ..files import Location
from ..stats.estimates import Estimate
from ..store.manifest import fingerprint
from ..warning import CodedWarning
from .changes import Figures
from .days import Days, days_of
from .folders import append, remove_leftovers, require_writable
from .outputs import FILES

FORMAT, FORMAT_VERSION = "nird-scale history", 1
_AT_ONCE, _THREADS = 64, 16  # files, since on a URL each is a request
_NAME = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{12}(?:-(\d{4}-\d\d-\d\d))?\.json")
_ARCHIVED = re.compile(r"(?i)InvalidObjectState|storage class|archived")  # as S3 and Azure say it
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    created: str
    days: Days
    has_all_days: bool  # earlier releases kept only the latest
    inputs: str | None  # a fingerprint of the files and the variables, which a rerun shares
    checks: dict[str, Figures]


def _parsed(document: dict[str, Any]) -> Record:
    head = [document.pop(key) for key in ("format", "format_version", "checksum")]
    if head != [FORMAT, FORMAT_VERSION, fingerprint(document)]:
        raise ValueError
    days = days_of(document.get("days") or [document.get("day") or ""])
    checks = {
        each["key"]: Figures(
            created=document["created"],
            nodes=each["nodes"],
            edges=document["edges"],
            measure=each["measure"],
            size=Estimate(**each["size"]),
            day=days[0] if days else None,
            passed=each["status"] in ("passed", "reported"),
            run_passed=document["passed"],
            is_accepted=document["accepted"],
            settings=document["settings"] | each["settings"] if "settings" in document else None,
        )
        for each in document["checks"]
    }
    return Record(document["created"], days, "days" in document, document["inputs"], checks)


class Records:
    def __init__(self, folder: Location) -> None:
        require_writable(folder, "history")
        self._folder, self._damaged, self._archived = folder, list[str](), list[str]()

    def _read(self, name: str) -> Record | None:
        try:
            return _parsed((self._folder / name).read_json())
        except FileNotFoundError:  # old ones may be deleted at any time
            pass
        except StorageFault as error:
            if not _ARCHIVED.search(str(error).replace(str(self._folder), "")):
                raise
            self._archived.append(name)
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            self._damaged.append(name)
        return None

    def ever_more(self, days: Days) -> Iterator[list[Record]]:
        """Ever longer lists, which begin with the runs that are nearest before some days."""
        remove_leftovers(self._folder, names := self._folder.children())
        dated, others = list[tuple[Any, str]](), list[tuple[Any, str]]()
        for name in (name for name in names if name.endswith(".json") and name not in FILES):
            found = _NAME.fullmatch(name)
            if not (days and found and found[1]):
                others.append((not found, name))  # our own names sort by time
            elif found[1] <= days[0]:
                dated.append((found[1], name))
        groups = (chunked(sorted(each, reverse=True), _AT_ONCE) for each in (dated, others))
        runs: list[Record] = []
        with ThreadPoolExecutor(_THREADS) as pool:
            for some in itertools.zip_longest(*groups, fillvalue=()):
                runs += filter(
                    None, pool.map(self._read, (name for _, name in itertools.chain(*some)))
                )
                yield runs

    def warnings(self) -> list[CodedWarning]:
        reasons = {
            "they are damaged or of a later format: {}. Delete them, or upgrade nird-scale": self._damaged,
            "they are archived: {}. Delete them, or keep the history out of the archive": self._archived,
        }
        found = [
            f"In the history {self._folder}, these were skipped, since {why.format(listed(sorted(names), 5))}."
            for why, names in reasons.items()
            if names
        ]
        for words in found:
            _log.warning("%s", words)
        return [CodedWarning("damaged_history", words) for words in found]

    def add(self, created: datetime.datetime, days: Days, body: Mapping[str, Any]) -> None:
        moment = created.isoformat(timespec="microseconds")
        body = {"created": moment, "day": days[0] if days else None, "days": days, **body}
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": fingerprint(body)}
        name = f"{created:%Y%m%dT%H%M%S%f}Z-{uuid.uuid4().hex[:12]}"
        name += f"-{days[0][:10]}" if days else ""
        append(self._folder / f"{name}.json", json.dumps({**head, **body}).encode())
