"""openlineage.json: the checks as OpenLineage's facet of data-quality assertions."""

from collections.abc import Sequence
from typing import Any

from ..api.spillover_result import SpilloverResult
from ..version import __version__
from .findings import finding
from .outcomes import Outcome

_FACET = "DataQualityAssertionsDatasetFacet"
_SCHEMA = f"https://openlineage.io/spec/facets/1-1-0/{_FACET}.json#/$defs/{_FACET}"


def _assertion(outcome: Outcome, columns: Sequence[str]) -> dict[str, Any]:
    check, (y, *others) = outcome.check, outcome.check.asked.y or [""]
    found = {
        "assertion": check.rule.expect or "sound_data",
        "success": outcome.status == "passed",
        "severity": "error" if outcome.status == "error" else check.rule.severity,
        "name": check.name,
        "description": check.question,
        "actual": finding(outcome),
    }
    if isinstance(outcome.result, SpilloverResult):
        found["description"] = f"Does {outcome.result.treatment} spill over to the neighbours' {y}?"
    return found | ({"column": y} if y in columns and not others else {})


def facet(outcomes: Sequence[Outcome], document: dict[str, Any]) -> dict[str, Any]:
    """A check without a rule asserts nothing, and is left out unless it could not run."""
    columns = list(document["graph"]["columns"]) if document["graph"] else []
    assertions = [_assertion(each, columns) for each in outcomes if each.status != "reported"]
    head = {"_producer": f"pkg:generic/nird-scale@{__version__}", "_schemaURL": _SCHEMA}
    return {"dataQualityAssertions": head | {"assertions": assertions}}
