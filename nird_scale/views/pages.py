"""Self-contained HTML pages: what all of them share, and the page of an experiment."""

from functools import partial
from typing import Any

from ..phrases import left_out
from . import experiment_plots, experiment_sentences, experiment_text, losses, plots, sentences
from .markup import Html, facts, pictures, tag, warnings

DOCTYPE = "<!doctype html>"
_MOST_INPUTS = 6  # files that are listed; results.json has them all
_CORRECTIONS = {"holm": "Holm", "bh": "Benjamini-Hochberg", "none": "none"}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff; max-width: 62rem;
  margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.25; margin: 0 0 .5rem }
h2 { font-size: 1.15rem; margin: 0 }
header { border-left: .4rem solid var(--tone); background: #f5f7fa; padding: 1rem }
header p, section p { margin: .4rem 0 }
section { border-top: 1px solid #d9dee4; margin-top: 1.5rem; padding-top: 1rem }
.passed { --tone: #15703b } .failed { --tone: #b3261e } .error { --tone: #b3261e }
.warned { --tone: #8a5300 } .reported { --tone: #52606d }
.badge { background: var(--tone); color: #fff; border-radius: .25rem; padding: .1rem .45rem;
  font-size: .8rem; margin-right: .5rem; vertical-align: .1rem; white-space: nowrap }
.verdict { margin-top: .9rem } .verdict h2 { font-size: 1rem } .basis { font-weight: 600 }
.warning { background: #fff6dd; padding: .5rem .75rem }
.quiet, .note, th { color: #52606d }
table { border-collapse: collapse; font-size: .92rem }
th, td { text-align: left; vertical-align: top; padding: .1rem 1rem .1rem 0 }
th { font-weight: normal; white-space: nowrap }
.wide { overflow-x: auto } .wide td { white-space: nowrap }
.tables > * { margin-top: 1rem } .tables thead th { border-bottom: 1px solid #d9dee4 }
.tables .wide td:last-child { white-space: normal; overflow-wrap: normal }
header table { width: 100% } header td { border-top: 1px solid #d9dee4; padding-block: .25rem }
header .wide td:nth-child(2) { white-space: normal; min-width: 10rem }
.pictures { display: flex; flex-wrap: wrap; gap: 1rem; margin-top: 1rem }
img { max-width: 100%; height: auto }
"""


def html_page(title: str, *body: Html | None) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    return f"{DOCTYPE}\n{tag('html', head, tag('body', *body), lang='en')}\n"


def about_run(document: dict[str, Any], *, randomised: bool = False) -> Html:
    graph, rows = document["graph"], []
    if graph:
        kind = "directed" if graph["directed"] else "undirected"
        rows += [("graph", f"{graph['nodes']:,} nodes, {graph['edges']:,} {kind} edges")]
        rows += [("edges where", graph["edge_where"])] * bool(graph["edge_where"])
        rows += [("left out", left_out(graph["dropped"]) or "nothing")]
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
        None
        if randomised
        else tag(
            "p",
            "A dependence is not a cause: neighbours may be alike because alike people become "
            "neighbours. And finding no dependence does not prove that there is none.",
            class_="quiet",
        ),
        None
        if plots.available()
        else tag("p", "Install the plot extra for pictures.", class_="quiet"),
    )


def experiment_page(result: Any, document: dict[str, Any]) -> str:
    found, every = result.pvalue <= sentences.LEVEL, experiment_text.warnings(result)
    title = "The treatment spills over." if found else "No spillover was found."
    return html_page(
        title,
        tag(
            "header",
            tag("h1", title),
            tag("p", experiment_sentences.about_experiment(result)),
            tag("p", losses.basis(result), class_="basis"),
            *warnings(each for each in every if each.grave),
            class_="reported",
        ),
        tag(
            "section",
            *warnings(each for each in every if not each.grave),
            pictures(experiment_plots.panels(result), "Picture of the effects"),
            experiment_text.tables(result),
        ),
        about_run(document, randomised=True),
    )
