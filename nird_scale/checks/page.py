"""report.html: one self-contained page that leads with the verdict."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..views import plots, text
from ..views.markup import Html, facts, pictures, tag, warnings
from .outcomes import Outcome
from .table import as_table

_MOST_PICTURED = 30  # tests; each picture takes a tenth of a second and 30 kB
_MOST_INPUTS = 6  # files that are listed; results.json has them all
_MOST_IN_HEADER = 5  # findings, so that the header fits the first screen
_ORDER = ["error", "failed", "passed", "reported"]
_CORRECTIONS = {"holm": "Holm", "bh": "Benjamini-Hochberg", "none": "none"}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff; max-width: 62rem;
  margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.25; margin: 0 0 .5rem }
h2 { font-size: 1.15rem; margin: 0 }
header { border-left: .4rem solid var(--tone); background: #f5f7fa; padding: 1rem }
header p, section p { margin: .4rem 0 }
section { border-top: 1px solid #d9dee4; margin-top: 1.5rem; padding-top: 1rem }
.passed { --tone: #15703b } .failed { --tone: #b3261e } .error { --tone: #8a5300 }
.reported { --tone: #52606d }
.badge { background: var(--tone); color: #fff; border-radius: .25rem; padding: .1rem .45rem;
  font-size: .8rem; margin-right: .5rem; vertical-align: .1rem; white-space: nowrap }
.warning { background: #fff6dd; padding: .5rem .75rem }
.quiet, th { color: #52606d }
table { border-collapse: collapse; font-size: .92rem }
th, td { text-align: left; vertical-align: top; padding: .1rem 1rem .1rem 0 }
th { font-weight: normal; white-space: nowrap }
.wide { overflow-x: auto } .wide td { white-space: nowrap }
.pictures { display: flex; flex-wrap: wrap; gap: 1rem; margin-top: 1rem }
img { max-width: 100%; height: auto }
"""


def _tests(count: int) -> str:
    return f"{count} test{'s' * (count != 1)}"


def headline(outcomes: Sequence[Outcome]) -> str:
    count = Counter(each.status for each in outcomes)
    expected = sum(each.check.expect is not None for each in outcomes)
    faults = [f"{count['failed']} of {_tests(expected)} did not come out as expected"] * bool(
        count["failed"]
    )
    faults += [f"{_tests(count['error'])} could not run"] * bool(count["error"])
    if faults:
        return f"Failed: {', and '.join(faults)}."
    if expected:
        return f"Passed: {_tests(expected)} came out as expected."
    found = sum(bool(each.dependent) for each in outcomes)
    if len(outcomes) == 1:
        return "A dependence was found." if found else "No dependence was found."
    return f"A dependence was found in {found} of {_tests(len(outcomes))}."


def _title(status: str, name: str) -> Html:
    return tag(
        "h2", tag("span", status, class_=f"badge {status}") if status != "reported" else None, name
    )


def _test(outcome: Outcome, pictured: bool) -> Html:
    check, result = outcome.check, outcome.result
    parts: list[Html | None] = [_title(outcome.status, check.name)]
    parts += [tag("p", check.question, class_="quiet")] if check.name != check.question else []
    parts.append(tag("p", f"Expected {check.expect}. " if check.expect else None, outcome.finding))
    if result is not None:
        parts += [*warnings(result.warnings), facts(text.figures(result))]
        parts += (
            [pictures(plots.result_panels(result), f"Picture of {check.name}")] if pictured else []
        )
    return tag("section", *parts)


def _screen(name: str, outcomes: Sequence[Outcome]) -> Html:
    rows = as_table(outcomes).sort("pvalue", nulls_last=True).to_dicts()
    head = tag("tr", *(tag("th", word) for word in ("x", "y", "corrected p", "effect", "verdict")))
    body = []
    for row in rows:
        verdict = row["error"] or ("dependent" if row["dependent"] else "no dependence found")
        figures = (
            "" if row[key] is None else f"{row[key]:.2g}" for key in ("adjusted_pvalue", "effect")
        )
        body.append(
            tag("tr", *(tag("td", cell) for cell in (row["x"], row["y"], *figures, verdict)))
        )
    given = outcomes[0].check.options.given
    return tag(
        "section",
        _title(min((each.status for each in outcomes), key=_ORDER.index), name),
        tag(
            "p",
            f"A dependence was found in {sum(bool(row['dependent']) for row in rows)} of {len(rows)} pairs",
            f", given {', '.join(given)}." if given else ".",
        ),
        *warnings(dict.fromkeys(warning for row in rows for warning in row["warnings"] or [])),
        pictures(
            [partial(plots.heat_panel, as_table(outcomes).to_dicts())], "Heat map of the effects"
        ),
        tag("div", tag("table", head, *body), class_="wide"),
    )


def _about(document: dict[str, Any]) -> Html:
    graph, rows = document["graph"], []
    if graph:
        kind = "directed" if graph["directed"] else "undirected"
        rows += [("graph", f"{graph['nodes']:,} nodes, {graph['edges']:,} {kind} edges")]
        rows += [("left out", text.counts(graph["dropped"]) or "nothing")]
    inputs = document["inputs"]
    rows += [
        ("input", f"{each['path']} ({each['bytes']:,} bytes, {each['fingerprint']})")
        for each in inputs[:_MOST_INPUTS]
    ]
    rows += (
        [("input", f"and {len(inputs) - _MOST_INPUTS:,} more files")]
        if len(inputs) > _MOST_INPUTS
        else []
    )
    rows += [("correction", _CORRECTIONS[document["correction"]]), ("made", document["created"])]
    rows += [
        (
            "versions",
            ", ".join(f"{name} {version}" for name, version in document["versions"].items()),
        )
    ]
    return tag(
        "section",
        tag("h2", "The graph and the run"),
        facts(rows),
        pictures([partial(plots.degree_panel, graph)], "Degree distribution") if graph else None,
        tag(
            "p",
            "A dependence is not a cause: neighbours may be alike because alike people become "
            "neighbours. And finding no dependence does not prove that there is none.",
            class_="quiet",
        ),
        None
        if plots.available()
        else tag("p", "Install the plot extra for pictures.", class_="quiet"),
    )


def page(outcomes: Sequence[Outcome], document: dict[str, Any]) -> str:
    ordered = sorted(outcomes, key=lambda each: _ORDER.index(each.status))
    singles = [each for each in ordered if each.check.screen is None]
    screens = dict.fromkeys(each.check.screen for each in outcomes if each.check.screen is not None)
    faults = [each for each in ordered if each.status in _ORDER[:2]]
    warned = sum(bool(each.result and each.result.warnings) for each in outcomes)
    header = tag(
        "header",
        tag("h1", headline(outcomes)),
        *(
            tag(
                "p",
                tag("b", f"{e.check.name}: ") if e.check.name != e.check.question else None,
                e.finding,
            )
            for e in (faults or singles)[:_MOST_IN_HEADER]
        ),
        tag("p", f"Read the warnings on {_tests(warned)} below.") if warned else None,
        class_="failed" if faults else ordered[0].status,
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", headline(outcomes)),
        tag("style", Html(_STYLE)),
    )
    body = tag(
        "body",
        header,
        *(_test(each, number < _MOST_PICTURED) for number, each in enumerate(singles)),
        *(
            _screen(name, [each for each in outcomes if each.check.screen == name])
            for name in screens
        ),
        _about(document),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
