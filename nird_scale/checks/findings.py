"""The outcomes of checks in plain sentences."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..api.influence_result import InfluenceResult
from ..api.spillover_result import SpilloverResult
from ..errors import quoted
from ..phrases import percent, plural
from ..views import experiment_sentences, influence, losses, sentences, text
from ..warning import CodedWarning
from .outcomes import Outcome

_TO_PASS = 1.96 + 1.28  # standard errors in a margin that a zero effect passes 80% of the time


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]


def _about_data(outcome: Outcome, result: Any) -> list[str]:
    rule, faults = outcome.check.rule, []
    if rule.too_few(result.n):
        faults.append(
            f"Only {result.n:,} nodes were tested, and min_nodes asks for {rule.min_nodes:,}."
        )
    if rule.too_much_missing(result._lack.share):
        faults.append(
            f"{losses.lacking(result._lack)}, and max_missing allows {percent(rule.max_missing or 0)}."
        )
    if codes := dict.fromkeys(each.code for each in outcome.forbidden):
        faults.append(
            f"fail_on does not allow the warning{'s' * (len(codes) > 1)} {', '.join(codes)}."
        )
    allowed = f"max_change = {rule.max_change} allows {percent(rule.max_change or 0)}"
    return faults + [f"{change.words}, and {allowed}." for change in outcome.changes]


def _about_settings(outcome: Outcome, has_failed: bool) -> list[str]:
    """A check may be answering another question than the runs before it. Variables are meant to
    change, so they are named only if it fails."""
    found = outcome.past.other_settings if outcome.past else {}
    found = {name: both for name, both in found.items() if has_failed or name[0] != "$"}
    clauses = [
        f"{name} is {'not set' if now is None else quoted(now)}, where earlier runs had "
        + ("none" if before is None else quoted(before))
        for name, (before, now) in found.items()
    ]
    words = [f"The set-up has changed: {'; '.join(clauses)}."] * bool(found)
    if outcome.changes and (variables := [name for name in found if name.startswith("$")]):
        words.append(f'To keep a history for each value, write history = "history/{variables[0]}".')
    return words


def _about_history(outcome: Outcome) -> str:
    past, most = outcome.past, outcome.check.rule.max_change
    if past is None or most is None:
        return ""
    if past.now.is_accepted:
        return "This run was accepted, so later ones are compared with it."
    if not past.standard:
        when = f"on a day before {past.now.day}" if past.now.day else "before"
        return f"This check has not passed {when}, so there was nothing to compare with."
    runs = f"{len(past.standard)} passing runs" if len(past.standard) > 1 else "passing run"
    if outcome.changes:
        return f"That is against the last {runs}. If the change is real, run again with --accept."
    if most >= 1:
        return (
            f"{past.of_size.words} against the last {runs}. max_change = {most} allows even a fall to "
            "zero, since it is a share: 20% is 0.2."
        )
    if past.of_size.exceeds(most):
        return f"{past.of_size.words} against the last {runs}, which chance could explain."
    return f"It is in line with the last {runs}."


def _about_margin(outcome: Outcome) -> list[str]:
    rule, size = outcome.check.rule, outcome.size
    if rule.margin is None or size is None:
        return []
    standing, margin = rule.standing(size), f"the margin of ±{rule.margin:g}"
    if standing == "inside":
        return [f"The effect is inside {margin}."]
    if standing == "beyond":
        too = "" if rule.expect == "dependent" else "too "
        return [f"The effect is {too}large: its whole interval lies outside {margin}."]
    weak = f"The data is too weak to tell whether the effect is inside {margin}."
    if (
        abs(size.value) > rule.margin
        and sentences.excludes_zero(size)
        and rule.expect != "dependent"
    ):
        return [
            f"The effect may well be too large: its estimate is outside {margin}, though the data is too weak to be sure."
        ]
    if (factor := (_TO_PASS * size.stderr / rule.margin) ** 2) <= 1 or rule.expect == "dependent":
        return [weak]
    times = f"{math.ceil(factor):,}" if factor < 1e6 else "a million or more"
    return [weak, f"Even with no effect, it would take about {times} times as many nodes to pass."]


def _about_evidence(outcome: Outcome, result: Any) -> str:
    rule, pvalue = outcome.check.rule, outcome.adjusted_pvalue
    is_trial = isinstance(result, SpilloverResult)
    p = f"{'p' if pvalue == result.pvalue else 'corrected p'} = {pvalue:.2g}"
    words_of = influence if isinstance(result, InfluenceResult) else sentences
    claim = experiment_sentences.spilling(result) if is_trial else words_of.dependence(result)
    if not outcome.significant:
        words = f"there is no evidence at level {rule.alpha:g} that {claim} ({p})."
    elif outcome.dependent:
        strength = "" if outcome.size else f", effect {result.effect:.2g}"
        words = f"there is evidence that {claim} ({p}{strength})."
    else:
        words = (
            f"there is evidence that {claim} ({p}), but the effect of {result.effect:.2g} is "
            f"below the {rule.min_effect:g} that matters."
        )
    return _capital(sentences.opening(result.where, words))


def _about_size(outcome: Outcome, result: Any) -> list[str]:
    """How large the effect is or, if none was found, how large a one could have been missed."""
    is_open = not outcome.significant and outcome.check.rule.standing(outcome.size) is None
    if isinstance(result, InfluenceResult):
        size = influence.could_have_missed(result) if is_open else influence.about_size(result)
        return [*[influence.about_placebo(result)] * outcome.significant, size]
    if not isinstance(result, SpilloverResult):
        if is_open or not (outcome.significant or outcome.size):
            return [sentences.could_have_missed(result)]
        return [f"On average, {sentences.about_size(result)}"] if outcome.size else []
    size = (
        experiment_sentences.spillover_missed(result)
        if is_open
        else experiment_sentences.about_indirect(result)
    )
    return [_capital(size), experiment_sentences.about_launch(result)]


def finding(outcome: Outcome) -> str:
    """Why the check passed or failed, then the evidence and the size."""
    if outcome.error or (result := outcome.result) is None:
        return f"The test could not run. {outcome.error}"
    told, faults = [_about_history(outcome)], _about_data(outcome, result)
    has_failed = outcome.status in ("failed", "warned")
    settings = _about_settings(outcome, has_failed)
    parts = settings * has_failed + faults + told * bool(outcome.changes) + _about_margin(outcome)
    parts += [
        _about_evidence(outcome, result),
        *_about_size(outcome, result),
        sentences.about_placebos(result),
        *told * (not outcome.changes),
        *settings * (not has_failed),
    ]
    return " ".join(filter(None, parts))


def alarms(outcome: Outcome) -> list[CodedWarning]:
    """The warnings that belong next to the verdict, since it may mean little."""
    return [
        warning for warning in outcome.warnings if warning.grave or warning in outcome.forbidden
    ]


def headline(outcomes: Sequence[Outcome]) -> str:
    count = Counter(each.status for each in outcomes)
    gated = plural(sum(each.check.rule.gates for each in outcomes), "test")
    faults = [f"{count['failed']} of {gated} did not come out as expected"] * bool(count["failed"])
    faults += [f"{plural(count['error'], 'test')} could not run"] * bool(count["error"])
    if faults:
        return f"Failed: {', and '.join(faults)}."
    doubts = [f"{count['warned']} of {gated} did not come out as expected"] * bool(count["warned"])
    if alarmed := sum(each.status == "passed" and bool(alarms(each)) for each in outcomes):
        doubts.append(f"{plural(alarmed, 'test')} passed on weak grounds")
    if doubts:
        return f"Passed with warnings: {', and '.join(doubts)}."
    if count["passed"]:
        return f"Passed: {gated} came out as expected."
    found = sum(bool(each.dependent) for each in outcomes)
    if len(outcomes) == 1:
        return "A dependence was found." if found else "No dependence was found."
    return f"A dependence was found in {found} of {plural(len(outcomes), 'test')}."


def as_lines(outcome: Outcome) -> list[str]:
    """For a terminal or a log. A sentence is never broken, so that it can be searched for."""
    name = outcome.check.screen or outcome.check.name
    below = [losses.basis(outcome.result)] if outcome.result else []
    below += [f"{word}: {warning}" for word, warning in text.marked(outcome.warnings)]
    return [f"{outcome.status.upper():<9}{name}: {finding(outcome)}", *(" " * 9 + b for b in below)]
