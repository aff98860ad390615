"""Which periods can be tested: those that the data cover whole, and that have a past."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..calendars import Calendar
from ..errors import InputError, quoted
from ..phrases import plural
from ..query.influence import InfluencePlan
from ..warning import Doubt
from .tracks import SeriesTrack, Track

_NEAR = 4  # periods at either end, which show how long the data may pause


@dataclass(frozen=True)
class Window:
    periods: list[int]  # of the outcome
    step: int  # from one period with values to the next
    skipped: list[int]  # between those, for lack of values
    doubts: list[Doubt]


def _is_cut(periods: np.ndarray, ticks: np.ndarray, uncovered: int) -> bool:
    """Whether the data stop for longer at an edge than they pause anywhere near it. Data with one
    time in each period are snapshots, which stand for all of it."""
    return len(set(periods)) < len(ticks) and uncovered > np.diff(ticks).max()


def _covered(plan: InfluencePlan, name: str, ticks: np.ndarray) -> tuple[range, list[int]]:
    """The periods that the data cover whole, and those at the ends that they cover in part."""
    calendar = plan.calendar
    start, stop = (
        (-math.inf if plan.start is None else plan.start),
        (math.inf if plan.stop is None else plan.stop),
    )
    is_inside, periods = (start <= ticks) & (ticks < stop), calendar.period_of(ticks)
    if not is_inside.any():
        raise InputError(
            f"{quoted(name)} has no time from start to end: it runs from "
            f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}."
        )
    first, last = (int(each) for each in periods[is_inside][[0, -1]])
    calendar.require_few(first, last, name, "set start and end")
    opening, closing = calendar.start_of(first), calendar.start_of(last + 1)
    head, tail = (is_inside & (abs(periods - edge) < _NEAR) for edge in (first, last))
    early = _is_cut(periods[head], ticks[head], ticks[head][0] - opening + 1)
    late = _is_cut(periods[tail], ticks[tail], closing - ticks[tail][-1])
    # A bound that cuts off rows of a period leaves a part of it, and one beyond it vouches for it.
    early = first in periods[~is_inside] or (early and not -math.inf < start <= opening)
    late = last in periods[~is_inside] or (late and not closing <= stop < math.inf)
    return range(first + early, last + 1 - late), [first] * bool(early) + [last] * bool(late)


def _too_few(plan: InfluencePlan, y: Track, have: set[int], step: int, cut: str) -> InputError:
    calendar = plan.calendar
    span = f", from {calendar.label(min(have))} to {calendar.label(max(have))}" if have else ""
    remedy = "Set a shorter period or lag, or give data that cover more time."
    if step > 1 and plan.lag % step:
        remedy = f"Its values are {step} periods apart, so set lag to {step}."
    return InputError(
        f"There are too few periods. {quoted(y.name)} covers {plural(len(have), 'whole period')}{span}"
        f"{cut}, and a test needs one in which x and y have values, as they do "
        f"{plural(plan.lag, 'period')} earlier. {remedy}"
    )


def labels(calendar: Calendar, periods: Sequence[int]) -> list[str]:
    return [calendar.label(each) for each in sorted(set(periods))]


def find_window(plan: InfluencePlan, y: Track, x: Track, given: Sequence[Track]) -> Window:
    """An event x is taken to be recorded for as long as y is."""
    has, cut = dict[Track, set[int]](), list[int]()
    for track in (y, x, *given):
        ticks = np.union1d(y.ticks, track.ticks) if track.is_event else track.ticks
        whole, ends = _covered(plan, track.name, ticks)
        has[track] = set(whole).intersection(
            track.layer.counts if isinstance(track, SeriesTrack) else whole
        )
        cut += ends
    step, lag = int(np.gcd.reduce(np.diff(sorted(has[y] & has[x])).astype(int))) or 1, plan.lag
    needs = [(track, back) for track in (x, *given) for back in (0, lag)] + [(x, step)]
    needs += [(y, back) for back in ((0,) if y.is_event else (0, step, lag))]
    periods = [t for t in sorted(has[y]) if all(t - back in has[each] for each, back in needs)]
    names = labels(plan.calendar, cut)
    if not periods:
        raise _too_few(plan, y, has[y], step, f" (and {' and '.join(names)} in part)" * bool(cut))
    skipped = sorted(set(range(periods[0], periods[-1], step)) - set(periods))
    return Window(periods, step, skipped, [Doubt("partial_period", periods=names)] * bool(cut))
