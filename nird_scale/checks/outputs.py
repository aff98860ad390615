"""The result files. Each appears whole or not at all."""

import contextlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from ..files import Location
from ..views import losses
from ..views.markup import legible
from ..views.text import marked
from .findings import finding
from .folders import remove_files, remove_leftovers, require_writable
from .lineage import facet
from .outcomes import Outcome
from .page import page
from .table import as_table

FILES = ("results.json", "junit.xml", "results.parquet", "report.html", "openlineage.json")
_TAGS = {"error": "error", "failed": "failure", "warned": "skipped", "reported": "skipped"}
_LEADS = {
    "error": "",
    "failed": "{}",
    "warned": "Failed, with severity warn. {}",
    "reported": "No expectation. ",
}


def clear(out: Location) -> None:
    """Remove an earlier run's files: if this one is killed, they must not pass for its own."""
    require_writable(out, "results", FILES)
    remove_leftovers(out, out.children())


@contextlib.contextmanager
def withdrawn_on_failure(out: Location | None) -> Iterator[None]:
    """If a run breaks at its very end, no file may say that it passed."""
    try:
        yield
    except BaseException:
        if out is not None:
            with contextlib.suppress(OSError):
                remove_files(out, FILES)
        raise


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
        "skipped": count["reported"] + count["warned"],
    }
    suite = element(root, "testsuite", name="nird-scale", timestamp=document["created"], **totals)
    properties = element(suite, "properties")
    for name, value in (
        document["versions"] | {i["path"]: i["fingerprint"] for i in document["inputs"]}
    ).items():
        element(properties, "property", name=name, value=value)
    for each in outcomes:
        case = element(suite, "testcase", classname="nird-scale", name=each.check.name)
        words = finding(each) + (f" {losses.basis(each.result)}" if each.result else "")
        if each.status != "passed":
            expected = "" if each.as_expected else f"Expected {each.check.rule.expect}. "
            lead = _LEADS[each.status].format(expected)
            element(case, _TAGS[each.status], message=lead + words)
        element(case, "system-out", f"{words}\n{each.result or each.check.question}")
        if warnings := each.warnings:
            element(case, "system-err", "\n".join(map(": ".join, marked(warnings))))
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def write(out: Location, outcomes: Sequence[Outcome], document: dict[str, Any]) -> None:
    """The page is the slowest to make, and results.json is what tells that the run is complete."""
    import pyarrow.parquet as pq

    (out / "report.html").write(page(outcomes, document).encode())
    about = {key: value for key, value in document.items() if key != "tests"}
    with (out / "results.parquet").create() as file:
        pq.write_table(
            as_table(outcomes)
            .to_arrow()
            .replace_schema_metadata({"nird_scale": json.dumps(about)}),
            file,
        )
    (out / "junit.xml").write(_junit(outcomes, document))
    (out / "openlineage.json").write(json.dumps(facet(outcomes, document), indent=2).encode())
    (out / "results.json").write(json.dumps(document, indent=2, allow_nan=False).encode())
