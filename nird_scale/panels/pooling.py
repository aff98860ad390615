"""Goes through the periods in turn, and keeps only sums. Its memory does not grow with their number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..errors import InputError
from ..inference.diagnostics.missing import Lack
from ..inference.features.centred import Features
from ..inference.variance.degree_classes import degree_classes
from ..inference.variance.hac import operator_moments
from ..inference.variance.inner_products import Basis, InnerProducts
from ..kernels import scale_rows, side_by_side
from ..query.plan import Term
from ..stats.moments import column_sums, self_cross
from ..stats.panel import PeriodMoments, PooledMoments
from .period import PeriodColumns, residuals_of
from .setting import PanelSetting

LINE_SCORES = 4  # xy and xx, of the slope and of the placebo


@dataclass(frozen=True, kw_only=True)
class PeriodTest:
    """A period's own figures."""

    period: int
    nodes: int
    used: float
    total: float
    noise: float
    scores: np.ndarray  # the Gram matrix of the `LINE_SCORES`


@dataclass(frozen=True, kw_only=True)
class Pool:
    columns: PeriodColumns
    moments: PooledMoments
    periods: Sequence[PeriodTest]
    scores: np.ndarray  # the Gram matrix of each node's sums: of u ⊗ v, and of the `LINE_SCORES`
    nodes: int  # that were tested in some period
    lack: Lack

    def only(self, number: int) -> "Pool":
        """It has the lines, and no kernel test."""
        own = self.periods[number]
        return replace(self, moments=self.moments.only(number), periods=[own], scores=own.scores)


def _line_scores(columns: PeriodColumns, rows: np.ndarray) -> np.ndarray:
    pairs = [scale_rows(rows[:, [y, x]], rows[:, x, None]) for x, y in columns.lines]
    return side_by_side(pairs)


def _added(
    columns: PeriodColumns,
    rows: np.ndarray,
    mask: np.ndarray,
    lines: np.ndarray,
    *before: np.ndarray,
) -> np.ndarray:
    """Each node's scores so far, after the number of its periods."""
    products = (scale_rows(rows[:, columns.v], u[:, None]) for u in rows[:, columns.u].T)
    scores = side_by_side([mask, *products, lines], np.float32)
    return np.add(scores, before[0], out=scores) if before else scores


def _own_sums(
    count: int, classes: np.ndarray, mask: np.ndarray, rows: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, ...]:
    squares = np.square(rows, dtype=float)
    fourth = column_sums(np.square(squares, out=squares))
    return np.bincount(classes[mask], minlength=count), fourth, self_cross(lines)


def _node_sums(scores: np.ndarray) -> tuple[int, np.ndarray]:
    return int(np.count_nonzero(scores[:, 0])), self_cross(scores.astype(float))[1:, 1:]


def _lack(setting: PanelSetting, missing: int, tested: int) -> Lack:
    """The larger of two shares, as in `lack_of`."""
    periods, x, unit = setting.window.periods, setting.x.track, "nodes and periods"
    missing += setting.nodes.dropped.get("missing", 0) * len(periods)
    names = [track.name for track in setting.tracks if any(map(track.lacking, periods))]
    fixed = (name for term in setting.plan.fixed.terms for name in term.columns)
    names += [name for name in fixed if setting.work.stored.columns[name].missing]
    lacking = sum(x.lacking(each - setting.plan.lag) for each in periods)
    return max(
        Lack(missing, missing + tested, tuple(names), unit=unit),
        Lack(lacking, setting.work.passes.rows * len(periods), (x.name,), True, unit),
        key=lambda lack: lack.share,
    )


def pool(setting: PanelSetting) -> Pool:
    work, plan, everyone = setting.work, setting.plan, setting.nodes
    passes, columns = work.passes, PeriodColumns(setting.x.width, setting.y.width)
    basis = Basis.of(replace(plan.fixed, x=(Term((), plan.path),)))
    classes = degree_classes(work, basis.step, everyone).result()
    gram = InnerProducts.of(work, basis, everyone).submit().result()
    adjacent = everyone.total(passes, work.graph.mean(plan.path) @ everyone.mask.astype(np.float32))

    def moments_of(array: BlockArray) -> np.ndarray:
        return operator_moments(
            work, basis, classes, Features(array, np.ones(array.width))
        ).result()

    periods, moments, missing = list[PeriodTest](), list[PeriodMoments](), 0
    scores, halves, ahead = list[BlockArray](), list[BlockArray](), setting.window.periods
    for place, period in enumerate(ahead):
        setting.keep([period - plan.lag, period - setting.window.step])
        found, nodes = residuals_of(setting, period)
        missing += nodes.dropped.get("missing", 0)
        if found is None:
            continue
        R, share = found.array, nodes.count / everyone.count
        pairs = max(share**2, found.adjacent / max(adjacent.result(), 1))
        lines = map_blocks(partial(_line_scores, columns), R, width=LINE_SCORES)
        width = 1 + max(columns.a, 1) * max(columns.b, 1) + LINE_SCORES
        scores = [map_blocks(partial(_added, columns), R, nodes.mask, lines, *scores, width=width)]
        if not halves or (len(halves) == 1 and 2 * place >= len(ahead) - 1):
            halves.append(pairs**-0.25 * R)
            first = len(periods)
        else:
            halves[-1] += pairs**-0.25 * R
        sums = partial(_own_sums, len(classes.counts))
        own = passes.submit("add up", sums, classes.array, nodes.mask, R, lines)
        passes.store("add up", [R, *scores, halves[-1]])
        counts, fourth, own_scores = own.result()
        moments.append(
            PeriodMoments(moments=moments_of(R), pairs=pairs, counts=counts, fourth=fourth)
        )
        periods.append(
            PeriodTest(
                period=period,
                nodes=nodes.count,
                used=found.used,
                total=found.total,
                noise=found.noise,
                scores=own_scores,
            )
        )
        del found, R, lines
    setting.keep([])
    if not periods:
        raise InputError(
            "No period has enough nodes that are at risk and have all values, beside what is given. "
            "Check for gaps in the series, or give fewer variables."
        )
    count, of_nodes = passes.reduce("add up", _node_sums, scores.pop())
    return Pool(
        columns=columns,
        moments=PooledMoments(
            walks=len(basis.walks) + 1,
            gram=gram,
            periods=moments,
            halves=moments_of(hstack(halves)) if len(halves) > 1 else None,
            first=first,
        ),
        periods=periods,
        scores=of_nodes,
        nodes=count,
        lack=_lack(setting, missing, sum(each.nodes for each in periods)),
    )
