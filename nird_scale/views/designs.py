"""A comparison of designs as text, as a picture and as a page."""

from functools import partial
from typing import Any

from ..phrases import percent, plural
from . import markup, text
from .markup import Html, tag
from .pages import about_run, html_page
from .plots import BLUE, GREY, RED, Panel, key_below, set_labels, wrapped
from .sentences import number

_HEAD = "design", "clusters", "purity", "standard error", "detectable", ""


def _outcome(plan: Any) -> str:
    name, level = plan._asked.outcome, plan._outcome_level
    return name if level is None else f"the share with {name} = {level}"


def _size(row: dict[str, Any], name: str) -> str:
    lift = row[f"{name}_lift"]
    return number(row[name]) + (f" ({number(100 * lift, 100 * lift)}%)" if lift else "")


def reason(plan: Any) -> str:
    best, (by_node, *others) = plan.best, plan._rows
    finds = f"has an 80% chance to find a change in {_outcome(plan)} of {_size(best, 'detectable')} from a launch"
    if best == by_node:
        tried = [row for row in others if row["sound"]]
        if not tried:
            return f"Randomise by node, since no design of clusters could be scored. That {finds}."
        rival = min(tried, key=lambda row: row["stderr"])
        return (
            f"Randomise by node: that {finds}, where the best design of clusters needs "
            f"{_size(rival, 'detectable')}, since its clusters differ more than their purity gains."
        )
    how = best["design"] if best["design"].startswith("by ") else f"by {best['design']}"
    against = (
        f", where randomising by node needs {_size(by_node, 'detectable')}"
        if by_node["sound"]
        else ""
    )
    return (
        f"Randomise {how}: {best['purity']:.0%} of a node's neighbours then share its cluster, so the "
        f"experiment {finds}{against}."
    )


def _cells(plan: Any) -> list[list[str]]:
    def cells(row: dict[str, Any]) -> list[str]:
        start = [row["design"], f"{row['clusters']:,}"]
        if row["stderr"] is None:
            return [*start, "", "", "", "cannot be analysed"]
        uneven = f"too uneven: they count as {row['effective']:.0f}" * (not row["sound"])
        remark = "recommended" if row == plan.best else uneven
        return [
            *start,
            f"{row['purity']:.2f}",
            _size(row, "stderr"),
            _size(row, "detectable"),
            remark,
        ]

    return list(map(cells, plan._rows))


def _facts(plan: Any) -> list[tuple[str, str]]:
    asked, nodes = plan._asked, plural(plan._rows[0]["clusters"], "node")
    options = ", ".join(f"{name}={value!r}" for name, value in plan.options.items())
    given = f", and given like {', '.join(asked.given)}" if asked.given else ""
    drawn = [("assignment", f"drawn with the seed {plan.assignment_seed}")]
    return [
        (
            "enrolled",
            f"{nodes}{f' where {asked.where}' * bool(asked.where)}, {percent(asked.rate)} treated",
        ),
        ("analysis", f"spillover needs {options}{given}"),
        *drawn * (plan.assignment_seed is not None),
    ]


def summary(plan: Any) -> str:
    table = text.aligned([_HEAD, *_cells(plan)])
    return text.laid_out(reason(plan), _facts(plan), plan.warnings, table)


def _tables(plan: Any) -> Html:
    return tag("div", markup.grid(_HEAD, _cells(plan)), markup.facts(_facts(plan)), class_="tables")


def notebook(plan: Any) -> Html:
    return markup.notebook(reason(plan), _tables(plan), plan.warnings)


def _panel(plan: Any, name: str, title: str, label: str, axes: Any) -> None:
    rows = [row for row in plan._rows if row[name] is not None]
    made = [row for row in rows if not row["design"].startswith("by ")]

    def draw(some: list[dict[str, Any]], style: str, **options: Any) -> None:
        if some:
            axes.plot(
                [row["clusters"] for row in some],
                [row[name] for row in some],
                style,
                clip_on=False,
                **options,
            )

    draw(made, "o-", color=BLUE, label="clusters of neighbours")
    for row, marker in zip((row for row in rows if row not in made), "sD^vP<>X" * len(rows)):
        draw(
            [row],
            marker,
            color=GREY if row is plan._rows[0] else BLUE,
            label=wrapped(row["design"], 20, 1),
        )
    draw([plan.best], "o", color=RED, mfc="none", ms=13, mew=1.6, label="recommended")
    axes.set_xscale("log")
    axes.margins(0.1)
    axes.set_ylim(0, 1.12 * max([1e-9, *(row[name] for row in rows)]))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    set_labels(axes, title, "clusters", label)
    key_below(axes)


def panels(plan: Any) -> list[Panel]:
    return [
        partial(
            _panel,
            plan,
            "detectable",
            "The launch effect that can be found",
            f"change in {_outcome(plan)}",
        ),
        partial(_panel, plan, "purity", "Purity", "share of neighbours in a node's own cluster"),
    ]


def page(plan: Any, document: dict[str, Any], command: str) -> str:
    grave = [each for each in plan.warnings if each.grave]
    title = f"The design to take: {plan.best['design']}."
    return html_page(
        title,
        tag(
            "header",
            tag("h1", title),
            tag("p", reason(plan)),
            *markup.warnings(grave),
            class_="reported",
        ),
        tag(
            "section",
            *markup.warnings(each for each in plan.warnings if not each.grave),
            markup.pictures(panels(plan), "Picture of the designs"),
            _tables(plan),
            tag(
                "p", "After the experiment, run this with the later outcome: ", tag("code", command)
            ),
        ),
        about_run(document, randomised=True),
    )
