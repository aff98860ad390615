"""What all periods share: the nodes, the variables, and the basis of the regression."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..inference.given.columns import given_columns, with_absorbed, without_constants
from ..inference.groups import Groups, as_groups
from ..inference.selection import Selection
from ..inference.sizing import require_memory
from ..inference.workspace import Workspace
from ..query.influence import InfluencePlan
from ..query.plan import Plan
from ..stats.basis import fit_regressors
from ..stats.regression import Layout, Regressors
from ..stats.streams import Stream
from ..warning import Doubt
from .coding import Coding, fit_coding
from .tracks import EventTrack, Track, track_of
from .window import Window, find_window

_PILOT_PERIODS = 6  # evenly spaced, from which the samples come
_PILOT_ROWS = 1 << 14  # over those, on which the basis is chosen
# The basis is fitted anew in each period, so it is as coarse as for a quarter of the nodes. With a
# line beside them, the ninety knots that the largest one has along a number leave no bias to see.
_COARSER, _MOST_ROWS = 4, 1 << 14
_ROWS_A_PRODUCT = 25  # for each column of an interaction, which then costs 2% of a standard error


def _rows(nodes: int) -> int:
    return max(min(nodes // _COARSER, _MOST_ROWS), 1)


def _complete(mask: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([mask, *(~np.isnan(each) for each in columns)])


def _first_rows(arrays: Sequence[BlockArray], count: int, stop: int) -> list[np.ndarray]:
    """Of those that have a positive value in the first array, the rows of all others."""
    mask, *others = (array.read(0, stop) for array in arrays)
    rows = np.flatnonzero(mask)[:count]
    return [each[rows] for each in others]


@dataclass(frozen=True, kw_only=True)
class PanelSetting:
    work: Workspace
    plan: InfluencePlan
    nodes: Selection  # that may be tested in some period
    window: Window
    x: Coding
    y: Coding
    series: Sequence[Track]  # in `given`
    doubts: Sequence[Doubt]

    @property
    def tracks(self) -> list[Track]:
        return list(dict.fromkeys([self.y.track, self.x.track, *self.series]))

    @functools.cached_property
    def absorbed(self) -> list[Groups]:
        return [as_groups(*self.work.values(term.fields)) for term in self.plan.fixed.absorbed]

    def past(self, period: int) -> list[tuple[Track, int]]:
        """A node's own values that are given. All nodes at risk of an event have the same past."""
        x, y, before = self.x.track, self.y.track, period - self.plan.lag
        own = [(y, period - self.window.step), (y, before), (x, before)]
        own += [(track, each) for track in self.series for each in (before, period)]
        return [each for each in dict.fromkeys(own) if not (each[0] is y and y.is_event)]

    def at_risk(self, period: int) -> BlockArray:
        if isinstance(y := self.y.track, EventTrack):
            return map_blocks(np.logical_and, self.nodes.mask, y.at_risk(period), elementwise=True)
        return self.nodes.mask

    def complete(self, period: int) -> BlockArray:
        """The nodes at risk that have all of their own values."""
        own = [(self.y.track, period), *self.past(period)]
        gappy = (track.at(each) for track, each in own if track.lacking(each))
        return map_blocks(_complete, self.at_risk(period), *gappy, elementwise=True)

    @functools.cached_property
    def _fixed(self) -> tuple[Layout, list[BlockArray]]:
        """With the numbers and the labels apart."""
        if not self.plan.fixed.given:
            return Layout(0, [], []), []
        layout, (along, *dense) = given_columns(self.work, self.plan.fixed, self.nodes)
        return layout, [*along.split([layout.numbers, len(layout.levels)]), *dense]

    def columns(self, period: int) -> tuple[Layout, list[BlockArray]]:
        """Z. An own earlier number also has a line, since it is often most of the later one."""
        (layout, fixed), past = self._fixed, self.past(period)
        numbers = [track.own(each) for track, each in past if track.levels is None]
        labels = [
            (track.levels, track.own(each)) for track, each in past if track.levels is not None
        ]
        lines = [
            side.number(each)
            for track, each in past
            for side in [next((s for s in (self.y, self.x) if s.track is track), None)]
            if side and side.kernel
        ]
        numbers.append(self.work.graph.degree(self.plan.path[0]))
        along = [*numbers, *fixed[:2], *(array for _, array in labels)]
        layout = replace(
            layout,
            numbers=len(numbers) + layout.numbers,
            levels=[*layout.levels, *(levels for levels, _ in labels)],
            lines=[*layout.lines, *[1] * len(lines)],
        )
        return layout, [hstack([each for each in along if each.width]), *fixed[2:], *lines]

    @functools.cached_property
    def regressors(self) -> Regressors:
        passes, chosen, samples = self.work.passes, _pilots(self.window.periods), []
        count, stop = _PILOT_ROWS // len(chosen), passes.chunk_rows
        for period in chosen:
            layout, z = self.columns(period)
            targets = (self.y.features(period) or [self.y.number(period)])[0]
            arrays = [self.complete(period), targets, *z]
            call = partial(_first_rows, arrays, count, stop)
            samples.append(passes.submit_task("sample", call, (0, stop), reads=arrays).result())
            self.keep([])
        of_y, *sample = (
            a if len(a) else np.zeros((1, a.shape[1])) for a in map(np.vstack, zip(*samples))
        )
        return fit_regressors(
            layout,
            sample,
            targets=of_y,
            raw=[],
            n=_rows(self.nodes.count),
            whole=True,
            rng=Stream.REGRESSION_BASIS.generator(self.plan.fixed.kernel.seed),
        ).with_products_up_to(self.nodes.count / _ROWS_A_PRODUCT)

    def keep(self, periods: Sequence[int]) -> None:
        for track in self.tracks:
            track.keep(periods)


def _pilots(periods: Sequence[int]) -> list[int]:
    places = np.linspace(0, len(periods) - 1, _PILOT_PERIODS).round().astype(int)
    return sorted({periods[k] for k in places})


def _tested(work: Workspace, plan: InfluencePlan, fixed: Plan) -> Selection:
    conditions = work.conditions(fixed)
    conditions[plan.path] = "isolated", work.graph.weighted_degree(plan.path)
    return work.select(conditions)


def set_up(work: Workspace, plan: InfluencePlan) -> PanelSetting:
    names = dict.fromkeys([plan.y, plan.x, *plan.series])
    tracks = {name: track_of(work, name, plan.calendar) for name in names}
    series = [tracks[name] for name in plan.series]
    window = find_window(plan, tracks[plan.y], tracks[plan.x], series)
    require_memory(work, fixed := with_absorbed(work, plan.fixed), _rows(work.passes.rows))
    nodes = _tested(work, plan, fixed)
    fixed, constants = without_constants(work, fixed, nodes)
    pilots = _pilots([window.periods[0] - plan.lag, *window.periods])
    codings = {
        name: fit_coding(tracks[name], pilots, fixed.kernel)
        for name in dict.fromkeys([plan.y, plan.x])
    }
    return PanelSetting(
        work=work,
        plan=replace(plan, fixed=fixed),
        nodes=nodes,
        window=window,
        x=codings[plan.x],
        y=codings[plan.y],
        series=series,
        doubts=[*window.doubts, *constants],
    )
