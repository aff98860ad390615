"""The four result files. Each appears whole or not at all."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from ..errors import InputError, StorageFault
from ..files import Location
from ..views.markup import legible
from .outcomes import Outcome
from .page import page
from .table import as_table

FILES = ("results.parquet", "junit.xml", "report.html", "results.json")


def clear(out: Location) -> None:
    """Remove an earlier run's files: if this one is killed, they must not pass for its own."""
    try:
        if not out.is_folder() and out.exists():
            raise InputError(f"{out} is a file. Name a folder for the results.")
        (probe := out / ".nird-scale-probe").write(b"1")
        probe.remove()
    except StorageFault:
        raise
    except OSError as error:
        raise InputError(f"Cannot write results in {out}: {error.strerror or error}.") from None
    for name in FILES:
        if not (out / name).is_folder():
            (out / name).remove()


def _junit(outcomes: Sequence[Outcome], document: dict[str, Any]) -> bytes:
    def element(parent: Any, tag: str, text: object = "", **attributes: object) -> Any:
        added = ElementTree.SubElement(parent, tag, {k: legible(v) for k, v in attributes.items()})
        added.text = legible(text)
        return added

    root, count = ElementTree.Element("testsuites"), Counter(each.status for each in outcomes)
    totals = {
        "tests": len(outcomes),
        "failures": count["failed"],
        "errors": count["error"],
        "skipped": count["reported"],
    }
    suite = element(root, "testsuite", name="nird-scale", timestamp=document["created"], **totals)
    properties = element(suite, "properties")
    for name, value in (
        document["versions"] | {i["path"]: i["fingerprint"] for i in document["inputs"]}
    ).items():
        element(properties, "property", name=name, value=value)
    for each in outcomes:
        case = element(suite, "testcase", classname="nird-scale", name=each.check.name)
        if tag := {"failed": "failure", "error": "error", "reported": "skipped"}.get(each.status):
            lead = {
                "failed": f"Expected {each.check.expect}. ",
                "reported": "No expectation. ",
            }.get(each.status, "")
            element(case, tag, message=lead + each.finding)
        element(case, "system-out", each.result or each.check.question)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def write(out: Location, outcomes: Sequence[Outcome], document: dict[str, Any]) -> None:
    import pyarrow.parquet as pq

    about = {key: value for key, value in document.items() if key != "tests"}
    with (out / "results.parquet").create() as file:
        pq.write_table(
            as_table(outcomes)
            .to_arrow()
            .replace_schema_metadata({"nird_scale": json.dumps(about)}),
            file,
        )
    (out / "results.json").write(json.dumps(document, indent=2, allow_nan=False).encode())
    (out / "junit.xml").write(_junit(outcomes, document))
    (out / "report.html").write(page(outcomes, document).encode())
