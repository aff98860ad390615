"""Pictures of an experiment."""

from functools import partial
from typing import Any

from .experiment_sentences import extrapolates_wrongly, outcome_of
from .plots import BLUE, GREY, RED, Panel, few_ticks, grow, key_below, set_labels, wrapped

_NAMES = {
    "naive": "ordinary A/B\n(naive)",
    "direct": "own treatment\n(direct)",
    "indirect": "all neighbours\n(indirect)",
    "total": "everyone\n(total)",
}


def _response(result: Any, axes: Any) -> None:
    for arm, curve, colour in zip(result.arms, result._responses, (BLUE, RED)):
        name = wrapped(f"own {result.treatment} = {arm}", 24, 1)
        low, high = curve.mean - curve.reach, curve.mean + curve.reach
        axes.fill_between(100 * curve.share, low, high, color=colour, alpha=0.18, lw=0)
        axes.plot(100 * curve.share, curve.mean, "o-", color=colour, ms=4, lw=1.4, label=name)
    if not any(len(curve.share) for curve in result._responses):
        axes.text(0.5, 0.5, "too few nodes to draw", ha="center", transform=axes.transAxes)
    axes.set_xlim(-3, 103)
    outcome = f"{outcome_of(result)}, adjusted"
    set_labels(axes, "Outcome by exposure (95% bands)", "treated neighbours (%)", outcome)
    key_below(axes)


def _bar(axes: Any, estimate: Any, height: float, colour: str, **options: Any) -> None:
    reach = [[estimate.value - estimate.low], [estimate.high - estimate.value]]
    axes.errorbar(estimate.value, height, xerr=reach, fmt="o", color=colour, ms=5, **options)


def _forest(axes: Any, title: str, result: Any, names: list[str]) -> None:
    axes.axvline(0, color=GREY, lw=1)
    axes.set_yticks(range(len(names)), names, fontsize=9)
    axes.set_ylim(len(names) - 0.5, -0.5)
    few_ticks(axes)
    set_labels(axes, title, f"change in {outcome_of(result)}, with 95% intervals", "")


def _effects(result: Any, axes: Any) -> None:
    for row, name in enumerate(_NAMES):
        _bar(axes, getattr(result, name), row, {"naive": GREY, "total": RED}.get(name, BLUE))
    title = (
        "If the response were a line" if extrapolates_wrongly(result) else "The effect of treating"
    )
    _forest(axes, title, result, list(_NAMES.values()))


def _segments(result: Any, axes: Any) -> None:
    for row, part in enumerate(result.segments.values()):
        for name, shift, colour in (("indirect", -0.15, BLUE), ("total", 0.15, RED)):
            _bar(axes, getattr(part, name), row + shift, colour, label=None if row else name)
    names = [wrapped(name, 20, 1) for name in result.segments]
    _forest(axes, wrapped(f"By {result.by}", 18, 1), result, names)
    key_below(axes)
    grow(axes, 0, 1.5 + 0.3 * len(names))


def panels(result: Any) -> list[Panel]:
    drawn = (_response, _effects, _segments) if result.segments else (_response, _effects)
    return [partial(panel, result) for panel in drawn]
