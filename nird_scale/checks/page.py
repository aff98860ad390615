"""report.html: one self-contained page that leads with the decision."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..api.influence_result import InfluenceResult
from ..api.spillover_result import SpilloverResult
from ..phrases import plural
from ..views import (
    experiment_plots,
    experiment_text,
    influence,
    losses,
    plots,
    screens,
    segments,
    sentences,
    text,
)
from ..views.markup import Html, facts, grid, pictures, tag, warnings
from ..views.pages import about_run, html_page
from .findings import alarms, finding, headline
from .outcomes import STATUSES, Outcome
from .table import as_table

_HEAD = "status", "check", "size (95% interval)", "corrected p", "nodes", "warnings"
_MOST_PICTURED = 30  # tests; each picture takes a tenth of a second and 30 kB
_MOST_IN_HEADER = 4  # findings, so that the header fits the first screen


def _badge(status: str) -> Html | None:
    return None if status == "reported" else tag("span", status, class_=f"badge {status}")


def _verdict(outcome: Outcome) -> list[Html | None]:
    """The finding, with the data that it rests on."""
    basis = tag("p", losses.basis(outcome.result), class_="basis") if outcome.result else None
    return [tag("p", finding(outcome)), basis]


def _worst(outcomes: Sequence[Outcome]) -> str:
    return min((each.status for each in outcomes), key=STATUSES.index)


def _row(outcomes: Sequence[Outcome]) -> list[object]:
    """Of a check, or of all the pairs of a screen."""
    first, status = outcomes[0], _worst(outcomes)
    name = first.check.screen or first.check.name
    grave = ", ".join(dict.fromkeys(w.code for each in outcomes for w in alarms(each)))
    cells = ["", "", ""]
    if first.check.screen is not None:
        found = sum(bool(each.dependent) for each in outcomes)
        cells[0] = f"{found} of {plural(len(outcomes), 'pair')} dependent"
    elif result := first.result:
        measure = "indirect" if isinstance(result, SpilloverResult) else "slope"
        size = f"{measure} {sentences.with_span(first.size)}" if first.size else ""
        size = size or f"effect {getattr(result, 'effect', 0):.2g}"
        cells = [size, f"{first.adjusted_pvalue:.2g}", f"{result.n:,}"]
    return [_badge(status) or status, name, *cells, grave]


def _in_header(outcome: Outcome) -> Html:
    check = outcome.check
    name = None if check.name == check.question else tag("h2", _badge(outcome.status), check.name)
    return tag("div", name, *_verdict(outcome), *warnings(alarms(outcome)), class_="verdict")


def _over_the_runs(outcome: Outcome) -> list[plots.Panel]:
    if outcome.past is None:
        return []
    passed = outcome.status in ("passed", "reported")
    return [partial(plots.history_panel, outcome.past, passed, outcome.check.rule.max_change)]


def _details(outcome: Outcome, *, led: bool, pictured: bool) -> Html:
    """If the header has `led` with this check, its verdict is not repeated."""
    check, result = outcome.check, outcome.result
    parts = [tag("h2", _badge(outcome.status), check.name)]
    if check.name != check.question:
        expected = f" Expected: {check.rule.expect}." if check.rule.expect else ""
        parts.append(tag("p", check.question, expected, class_="quiet"))
    parts += [] if led else filter(None, _verdict(outcome))
    if result is None:
        return tag("section", *parts)
    parts += warnings(w for w in outcome.warnings if not (led and w in alarms(outcome)))
    if isinstance(result, SpilloverResult):
        figures, panels = experiment_text.tables(result), experiment_plots.panels(result)
    elif isinstance(result, InfluenceResult):
        figures, panels = facts(influence.figures(result)), influence.panels(result)
    else:
        figures = tag("div", facts(text.figures(result)), segments.as_html(result))
        panels = [*plots.result_panels(result), *segments.panels(result)]
    drawn = (
        pictures(_over_the_runs(outcome) + panels, f"Picture of {check.name}") if pictured else None
    )
    return tag("section", *parts, drawn, figures)


def _screen(name: str, outcomes: Sequence[Outcome]) -> Html:
    rows, status = as_table(outcomes).to_dicts(), _worst(outcomes)
    return tag(
        "section",
        tag("h2", _badge(status), name),
        tag("p", screens.summary(rows)),
        pictures([partial(plots.heat_panel, rows)], "Heat map of the effects"),
        *screens.as_html(rows),
    )


def _header(outcomes: Sequence[Outcome], table: Html, leading: Sequence[Outcome]) -> Html:
    warned = sum(bool(alarms(each)) for each in outcomes if each not in leading)
    tone = _worst(outcomes)
    if tone == "passed" and any(map(alarms, leading)):
        tone = "warned"
    return tag(
        "header",
        tag("h1", headline(outcomes)),
        table,
        *map(_in_header, leading),
        tag("p", f"Read the warnings on {plural(warned, 'test')} below.") if warned else None,
        class_=tone,
    )


def page(outcomes: Sequence[Outcome], document: dict[str, Any]) -> str:
    ordered = sorted(outcomes, key=lambda each: (STATUSES.index(each.status), not alarms(each)))
    singles = [each for each in ordered if each.check.screen is None or each.changes]
    names = dict.fromkeys(each.check.screen for each in outcomes if each.check.screen is not None)
    notable = [e for e in ordered if e.check.screen is None or e.status in STATUSES[:3]]
    if not any(each.result for each in outcomes) and len({each.error for each in outcomes}) == 1:
        notable = ordered[:1]  # the graph could not be read, and all say the same
    leading = notable[:_MOST_IN_HEADER]
    if len(notable) > 1:  # the table says enough of the others
        leading = [each for each in leading if each.status in STATUSES[:3] or alarms(each)]
    pairs = {name: [each for each in outcomes if each.check.screen == name] for name in names}
    groups = [*([each] for each in singles if each.check.screen is None), *pairs.values()]
    groups.sort(key=lambda group: STATUSES.index(_worst(group)))
    return html_page(
        headline(outcomes),
        _header(outcomes, grid(_HEAD, map(_row, groups)), leading),
        *(
            _details(each, led=each in leading, pictured=number < _MOST_PICTURED)
            for number, each in enumerate(singles)
        ),
        *(_screen(name, group) for name, group in pairs.items()),
        about_run(
            document, randomised=all(isinstance(e.result, SpilloverResult) for e in outcomes)
        ),
    )
