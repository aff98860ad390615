"""An experiment's figures, as lines of text and as tables."""

from typing import Any

from ..phrases import plural
from ..warning import CodedWarning
from . import experiment_sentences, markup, sentences, text
from .experiment_sentences import in_percent, is_partial
from .sentences import in_words

_EFFECTS = ("direct", "indirect", "total", "lift")


def _design(result: Any) -> str:
    unit = f"by {result.clusters}" if result.clusters else "node by node"
    if result.saturation:
        unit = f"in two stages, at the {result.saturation} of each {result.clusters}"
    within = f" within each {result.strata}" if result.strata else ""
    control, treated = (
        f"{arm} ({plural(result.counts[arm], 'node')})" if result.counts else arm
        for arm in result.arms
    )
    clauses = [f"{result.treatment} = {treated} against {control}, randomised {unit}{within}"]
    clauses += ["nodes without an arm count as untreated"] * (result.unenrolled == "control")
    clauses += [f"followed over {result.hops} steps"] * (result.hops > 1)
    clauses += [f"adjusted for {', '.join(result.given)}"] * bool(result.given)
    clauses += ["nodes weighted by precision"] * (result.weighting == "precision")
    return "; ".join(clauses)


def _meanings(result: Any) -> dict[str, str]:
    inside = " in the experiment" * is_partial(result)
    unlinked = f"; it is 0 for the {plural(result._unlinked, 'node')} without any in the experiment"
    return {
        "naive": "treated minus control, as in an ordinary A/B analysis",
        "direct": "from a node's own treatment",
        "indirect": f"from treating all its neighbours{inside} rather than none"
        + unlinked * bool(result._unlinked),
        "total": f"from treating everyone{inside} rather than no one",
        "lift": "total over the level with nobody treated",
    }


def _figure(effects: Any, name: str) -> str:
    """Of a result or a curve. It is empty if there is none."""
    estimate = getattr(effects, name, None)
    return (in_percent if name == "lift" else in_words)(estimate) if estimate else ""


def _of_curve(curve: Any) -> list[tuple[str, str]]:
    return [(name, figure) for name in _EFFECTS if (figure := _figure(curve, name))]


def curve_summary(curve: Any) -> str:
    return text.laid_out(
        "The effects without the assumption of a straight line:", _of_curve(curve), ()
    )


def _effects(result: Any) -> list[tuple[str, str]]:
    meanings = _meanings(result)
    if experiment_sentences.extrapolates_wrongly(result):
        meanings["indirect"] = "if the slope near the treated share held from none to all"
        meanings["total"] = "along a straight line, which here is not the effect of a launch"
    found = {name: _figure(result, name) for name in meanings}
    lines = [(name, f"{figure}, {meanings[name]}") for name, figure in found.items() if figure]
    of_curve = ", ".join(map(" ".join, _of_curve(result.curve)))
    return lines + [("curve", of_curve)] * bool(of_curve)


def _segments(result: Any) -> list[tuple[str, str]]:
    lines = []
    for name, part in result.segments.items():
        facts = [f"indirect {in_words(part.indirect)}", f"total {in_words(part.total)}"]
        facts += [f"the curve's total {in_words(part.curve.total)}"] if part.curve else []
        lines.append(("segment", f"{result.by} = {name}: {', '.join(facts)}, {part.n:,} nodes"))
    return lines


def _facts(result: Any) -> list[tuple[str, str]]:
    test = (
        f"from an exact test of spillover over {result.permutations:,} assignments"
        if result.focal
        else "from a test for spillover of any shape"
    )
    detectable = sentences.number(result.detectable, result.indirect.stderr)
    return [
        ("p-value", f"{result.pvalue:.3g}, {test}"),
        ("detectable", f"{detectable}, the indirect effect that would be found 80% of the time"),
        ("design", _design(result)),
        *text.about_method(result),
        *text.about_nodes(result),
        *text.about_placebos(result),
    ]


def warnings(result: Any) -> list[CodedWarning]:
    """The result's own, and any further kinds that its segments have."""
    own = {(each.code, each.grave) for each in result.warnings}
    return [
        *result.warnings,
        *(
            warning.after(f"Where {result.by} = {name}: ")
            for name, part in result.segments.items()
            for warning in part.warnings
            if (warning.code, warning.grave) not in own
        ),
    ]


def summary(result: Any) -> str:
    figures = *_effects(result), *_facts(result), *_segments(result)
    return text.laid_out(experiment_sentences.about_experiment(result), figures, warnings(result))


def _cell(effects: Any, name: str) -> str:
    return _figure(effects, name).replace("95% interval ", "")


def tables(result: Any) -> markup.Html:
    """The effects, any segments, and the other figures."""
    effects = [
        (name, _cell(result, name), _cell(result.curve, name), meaning)
        for name, meaning in _meanings(result).items()
        if _cell(result, name) or _cell(result.curve, name)
    ]
    head = "effect", "straight line (95% interval)", "curve (95% interval)", "meaning"
    segments = [
        (
            name,
            f"{part.n:,}",
            *(_cell(part, each) for each in _EFFECTS[1:3]),
            _cell(part.curve, "total"),
            f"{part.pvalue:.2g}",
        )
        for name, part in result.segments.items()
    ]
    by = result.by, "nodes", "indirect", "total", "the curve's total", "p-value"
    return markup.tag(
        "div",
        markup.grid(head, effects),
        markup.grid(by, segments) if segments else None,
        markup.facts(_facts(result)),
        class_="tables",
    )
