"""report.html: one self-contained page that leads with the verdict."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..views import plots, sentences, text
from ..views.markup import Html, facts, pictures, tag, warnings
from ..views.pages import about_run, html_page
from .outcomes import Outcome
from .table import as_table

_MOST_PICTURED = 30  # tests; each picture takes a tenth of a second and 30 kB
_MOST_IN_HEADER = 5  # findings, so that the header fits the first screen
_ORDER = ["error", "failed", "passed", "reported"]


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
        if result.slope:
            parts.append(tag("p", sentences.about_size(result)))
        parts += [*warnings(result.warnings), facts(text.figures(result))]
        parts += (
            [pictures(plots.result_panels(result), f"Picture of {check.name}")] if pictured else []
        )
    return tag("section", *parts)


def _slope(row: dict[str, Any]) -> str:
    if row["slope"] is None:
        return ""
    ends = (
        sentences.number(row[key], row["slope_stderr"])
        for key in ("slope", "slope_low", "slope_high")
    )
    return "{} ({} to {})".format(*ends)


def _screen(name: str, outcomes: Sequence[Outcome]) -> Html:
    rows = as_table(outcomes).sort("pvalue", nulls_last=True).to_dicts()
    head = tag(
        "tr",
        *(
            tag("th", word)
            for word in ("x", "y", "corrected p", "effect", "slope (95% interval)", "verdict")
        ),
    )
    body = []
    for row in rows:
        verdict = row["error"] or ("dependent" if row["dependent"] else "no dependence found")
        figures = (
            "" if row[key] is None else f"{row[key]:.2g}" for key in ("adjusted_pvalue", "effect")
        )
        body.append(
            tag(
                "tr",
                *(tag("td", cell) for cell in (row["x"], row["y"], *figures, _slope(row), verdict)),
            )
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
    return html_page(
        headline(outcomes),
        header,
        *(_test(each, number < _MOST_PICTURED) for number, each in enumerate(singles)),
        *(
            _screen(name, [each for each in outcomes if each.check.screen == name])
            for name in screens
        ),
        about_run(document),
    )
