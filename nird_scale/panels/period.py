"""One period: the neighbours' earlier x and the node's y, less their regression on what is given.

The placebo has the neighbours' x of the same period in place of the earlier one, which is then given too.
If x is y, a node's own x is in both of its sides, and the regression would link the two. That is
exclusion bias, which is taken out as in `inference.given.exclusion`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks, random_signs
from ..arrays.passes import Future
from ..inference.given.absorbing import count_groups
from ..inference.given.regression import NoFreedom, Regression
from ..inference.selection import Selection, select
from ..inference.slope.missing import noise_from_gaps
from ..inference.workspace import LEAST_NODES
from ..stats.moments import self_cross, solve_gram
from ..stats.streams import Probes
from .setting import PanelSetting

# The probes add about leverage / probes to the placebo's variance, in proportion.
_PROBES_A_LEVERAGE, _MOST_PROBES = 50, 16
_DETERMINED = 1e-11  # the variance that rounding leaves of a standardised column


class PeriodColumns(NamedTuple):
    """Where each part stands in a period's residuals. With only 0 and 1, the number is the feature."""

    a: int  # features of x
    b: int  # of y

    @property
    def u(self) -> slice:
        return slice(max(self.a, 1))

    @property
    def v(self) -> slice:
        return slice(self.a + 2, self.a + 2 + max(self.b, 1))

    @property
    def lines(self) -> list[tuple[int, int]]:
        """x and y of the slope, and of the placebo."""
        return [(self.a + k, self.a + self.b + 2 + k) for k in range(2)]

    @property
    def width(self) -> int:
        return self.a + self.b + 4


@dataclass(frozen=True, kw_only=True)
class PeriodResiduals:
    array: BlockArray  # as `PeriodColumns` says; zero outside the tested nodes
    nodes: Selection
    used: float  # degrees of freedom
    total: float  # of y
    noise: float  # what missing neighbours add to the sum of squares of x
    adjacent: float  # the sum over the tested nodes of the share of their neighbours that is tested


def _present(*columns: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([~np.isnan(each) for each in columns])


def _holders(setting: PanelSetting, *periods: int) -> BlockArray | None:
    """The nodes with an x in all of these periods. None if all have."""
    track = setting.x.track
    gappy = [track.at(each) for each in periods if track.lacking(each)]
    return map_blocks(_present, *gappy, dtype=np.float32, elementwise=True) if gappy else None


def _combinations(
    gram: np.ndarray, columns: PeriodColumns, earlier: int, probes: int
) -> np.ndarray:
    """What gives `PeriodColumns` from the residuals of: the `earlier` means, of which the slope's are
    first; the same period's mean; the own x; y's features and y; and the probes. `gram` is of those,
    and then of the probes' means and the probes as they were."""
    unit, a, b = np.eye(len(gram)), columns.a, columns.b
    given = unit[:, :earlier]
    left = unit - given @ solve_gram(gram[:earlier, :earlier], gram[:earlier])
    mean, own, y = earlier, earlier + 1, earlier + 2 + b
    after, around, before = np.split(np.arange(y + 1, y + 1 + 3 * probes), 3)
    bias = np.trace(gram[around] @ (left[:, after] - unit[:, before]))
    share = bias / max(np.trace(gram[before] @ left[:, after]), 1)
    placebo = left[:, mean] - share * left[:, own]
    if left[:, mean] @ gram @ left[:, mean] < _DETERMINED * gram[before, before].mean():
        placebo = 0 * placebo
    found = [unit[:, : a + 1], placebo, unit[:, own + 1 : y + 1], left[:, y]]
    return np.column_stack(found)[: y + 1]


def residuals_of(setting: PanelSetting, period: int) -> tuple[PeriodResiduals | None, Selection]:
    """None if too few nodes can be tested."""
    work, plan, x, y = setting.work, setting.plan, setting.x, setting.y
    passes, path, before = work.passes, plan.path, period - plan.lag
    recent, A = period - setting.window.step, work.graph.walks(path)
    for side, each in ((x, before), (x, recent), (x, period), (y, period)):
        side.track.values(each)

    # The placebo's means are over the neighbours with both values. A neighbour who lacked the
    # earlier one would let the later stand in for it.
    has, has_both = _holders(setting, before), _holders(setting, recent, period)
    weight, weight_of_both = (A @ each if each else None for each in (has, has_both))
    P, Q = work.graph.mean(path, weight), work.graph.mean(path, weight_of_both)
    free = setting.regressors.width + sum(each.count for each in setting.absorbed)
    count = min(math.ceil(_PROBES_A_LEVERAGE * free / setting.nodes.count), _MOST_PROBES)
    signs = random_signs(passes.rows, Probes.PERIODS + period - setting.window.periods[0], count)
    now, last, probes = (
        each * has_both if has_both else each
        for each in (x.number(period), x.number(recent), signs)
    )
    earlier = [P @ each for each in (*x.features(before), x.number(before))]
    earlier += [Q @ last] if has_both or recent != before else []
    complete = setting.complete(period)
    mean, around, adjacent = (
        Q @ now,
        Q @ probes,
        work.graph.mean(path) @ complete.astype(np.float32),
    )
    passes.compute_products([*earlier, mean, around, adjacent])

    conditions = [("past", setting.at_risk(period)), ("missing", complete)]
    nodes = select(passes, conditions + ([("missing", weight)] if weight else []))
    if nodes.count < LEAST_NODES:
        return None, nodes
    mask, noise = nodes.mask, Future(float)
    if has and weight:
        noise = noise_from_gaps(work, path, mask, x.number(before), has, weight)
    total, linked = nodes.total(passes, y.track.at(period)), nodes.total(passes, adjacent)
    absorbed = count_groups(work, setting.absorbed, nodes)
    regression = Regression(work, nodes, setting.regressors, setting.columns(period)[1], absorbed)
    try:
        left, used = regression.residuals(
            hstack([*earlier, mean, now, *y.features(period), y.number(period), probes])
        )
    except NoFreedom:
        return None, nodes
    gram = passes.reduce("placebo", self_cross, hstack([left, around * mask, probes * mask]))
    columns = PeriodColumns(x.width, y.width)
    matrix = _combinations(gram, columns, sum(each.width for each in earlier), count)
    found = PeriodResiduals(
        array=(left.columns(0, len(matrix)) @ matrix).persist(),
        nodes=nodes,
        used=used,
        total=total.result(),
        noise=noise.result() * (1 - used / nodes.count),
        adjacent=linked.result(),
    )
    return found, nodes
