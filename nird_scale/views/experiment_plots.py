"""Pictures of an experiment."""

from functools import partial
from typing import Any

import numpy as np

from .experiment_sentences import is_partial, outcome_of
from .plots import BLUE, GREY, RED, Panel, few_ticks, grow, key_below, set_labels, wrapped

_NAMES = {
    "direct": "own treatment\n(direct)",
    "indirect": "all neighbours\n(indirect)",
    "total": "everyone\n(total)",
}
_TAIL = 0.005  # of an arm's nodes at either end, which count as beyond the data
_BARS_HEIGHT = 0.14  # of the panel


def _within_data(nodes: np.ndarray) -> np.ndarray:
    below = np.cumsum(nodes) / max(nodes.sum(), 1)
    return (below > _TAIL) & (np.r_[0, below[:-1]] < 1 - _TAIL)


def _response(result: Any, axes: Any) -> None:
    curves = result._responses
    names = [f"own {result.treatment} = {arm}" for arm in result.arms]
    tallest = max([1, *(curve.nodes.max() for curve in curves)])
    for name, curve, colour in zip(names if len(curves) > 1 else ["fitted"], curves, (BLUE, RED)):
        share, seen = 100 * curve.share, _within_data(curve.nodes)
        low, high = curve.mean - curve.reach, curve.mean + curve.reach
        axes.fill_between(share, low, high, color=colour, alpha=0.15, lw=0)
        axes.plot(share, curve.mean, ":", color=colour, lw=1.4)
        axes.plot(share[seen], curve.mean[seen], color=colour, lw=2, label=wrapped(name, 24, 1))
        bars = {"color": colour, "alpha": 0.35, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.bar(share, _BARS_HEIGHT * curve.nodes / tallest, share[1] * 0.9, **bars)
    axes.set_xlim(-3, 103)
    outcome = f"{outcome_of(result)}, adjusted"
    set_labels(axes, "The fitted curve (95% bands)", "treated neighbours (%)", outcome)
    if not curves:
        axes.text(0.5, 0.5, "the design cannot show a curve", ha="center", transform=axes.transAxes)
        return
    bottom = min((curve.mean - curve.reach).min() for curve in curves)
    top = max((curve.mean + curve.reach).max() for curve in curves)
    axes.plot([], [], ":", color=GREY, label="beyond the data")
    axes.fill_between([], [], color=GREY, alpha=0.6, lw=0, label="bars: where the nodes are")
    if top > bottom:
        axes.set_ylim(bottom - 1.5 * _BARS_HEIGHT * (top - bottom), top + 0.04 * (top - bottom))
    key_below(axes)


def _bar(axes: Any, estimate: Any, height: float, colour: str, **options: Any) -> None:
    reach = [[estimate.value - estimate.low], [estimate.high - estimate.value]]
    axes.errorbar(estimate.value, height, xerr=reach, fmt="o", color=colour, ms=5, **options)


def _forest(axes: Any, title: str, result: Any, rows: list[tuple[str, Any, Any]]) -> None:
    """Each row has a name, and the straight line's and the curve's estimates if it has them."""
    labels = ["straight line", "curve"]
    for row, (_, *pair) in enumerate(rows):
        for side, (estimate, colour) in enumerate(zip(pair, (BLUE, RED))):
            if estimate:
                _bar(axes, estimate, row + 0.3 * side - 0.15, colour, label=labels[side])
                labels[side] = "_"
    axes.axvline(0, color=GREY, lw=1)
    axes.set_yticks(range(len(rows)), [name for name, *_ in rows], fontsize=9)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    few_ticks(axes)
    set_labels(axes, title, f"change in {outcome_of(result)}, with 95% intervals", "")
    key_below(axes)


def _pair(result: Any, name: str) -> tuple[Any, Any]:
    return getattr(result, name), getattr(result.curve, name, None)


def _effects(result: Any, axes: Any) -> None:
    names = _NAMES | ({"total": "all enrolled\n(total)"} if is_partial(result) else {})
    rows = [(label, *_pair(result, name)) for name, label in names.items() if getattr(result, name)]
    if result.naive:
        _bar(axes, result.naive, 0, GREY)
        rows.insert(0, ("ordinary A/B\n(naive)", None, None))
    _forest(axes, "The effect of treating", result, rows)


def _segments(result: Any, axes: Any) -> None:
    rows = [(wrapped(name, 20, 1), *_pair(part, "total")) for name, part in result.segments.items()]
    _forest(axes, wrapped(f"Total, by {result.by}", 24, 1), result, rows)
    grow(axes, 0, 1.5 + 0.3 * len(rows))


def panels(result: Any) -> list[Panel]:
    drawn = (_response, _effects, _segments) if result.segments else (_response, _effects)
    return [partial(panel, result) for panel in drawn]
