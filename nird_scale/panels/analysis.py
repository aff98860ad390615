"""One analysis over time, from its plan to its findings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, quoted
from ..inference import policy
from ..inference.components.kernel import mixture_null
from ..inference.diagnostics.extremes import about_outcome
from ..inference.diagnostics.inputs import about_columns
from ..inference.diagnostics.missing import Lack, about_missing
from ..inference.policy import Placed, Tail
from ..inference.slope.estimate import about_x
from ..inference.variance import Variance
from ..inference.workspace import Workspace
from ..query.influence import InfluencePlan
from ..stats import hsic
from ..stats.estimates import LEVEL, Estimate, with_interval
from ..warning import Doubt
from .pooling import LINE_SCORES, Pool, pool
from .setting import PanelSetting, set_up
from .window import labels

_SCRATCH_BYTES = 600  # for each node, where nothing fits in memory
_DETERMINED = 1e-11  # the variance that rounding leaves of a standardised column


class Slopes(NamedTuple):
    """Either is None if its x does not vary."""

    slope: Estimate | None
    same_period: Estimate | None


class PeriodRow(NamedTuple):
    period: int
    nodes: int
    mean: float
    slopes: Slopes


@dataclass(frozen=True, kw_only=True)
class InfluenceFindings:
    pvalue: float
    effect: float
    slope: Estimate
    same_period: Estimate | None
    placed: Placed  # the placebo, beside the dependence
    by_pattern: bool  # they were compared along the shape that the kernel test found
    usual: float
    n: int
    rows: Sequence[PeriodRow]
    dropped: dict[str, int]
    lack: Lack
    has_gaps: bool
    x_as_chance: str | None  # what a 1 stands for, if there are only 0 and 1
    y_as_chance: str | None
    doubts: list[Doubt]


def _count(pooled: Pool) -> int:
    return sum(each.nodes for each in pooled.periods)


def _dof_factor(pooled: Pool) -> float:
    return _count(pooled) / sum(each.nodes - each.used for each in pooled.periods)


def _reliability(pooled: Pool) -> float:
    x = pooled.columns.lines[0][0]
    return 1 - sum(each.noise for each in pooled.periods) / (pooled.moments.scatter[x, x] + 1e-300)


def _line(pooled: Pool, number: int, unit: float) -> Estimate | None:
    (x, y), scatter = pooled.columns.lines[number], pooled.moments.scatter
    if scatter[x, x] < _DETERMINED * _count(pooled):
        return None
    value, axes = scatter[x, y] / scatter[x, x], np.eye(len(scatter))
    own = slice(2 * number, 2 * number + 2)
    scores, of_e = pooled.scores[-LINE_SCORES:, -LINE_SCORES:][own, own], np.array([[1], [-value]])
    u, e = axes[:, [x]], axes[:, [y, x]] @ of_e
    seen = (of_e.T @ scores @ of_e).clip(0)
    covariance = pooled.moments.covariance(u, e, seen, policy.CHANCE, 1)
    leverage = max(pooled.moments.leverage(u), scores[1, 1] / scatter[x, x] ** 2)
    variance = Variance(covariance.variances.sum() * _dof_factor(pooled) / scatter[x, x] ** 2)
    variance = variance.with_leverage(leverage, _count(pooled) / _dof_factor(pooled))
    return with_interval(value * unit, variance.value * unit**2, variance.dof)


def _slopes(setting: PanelSetting, pooled: Pool) -> Slopes:
    unit = setting.y.unit / setting.x.unit / max(_reliability(pooled), policy.LEAST_RELIABILITY)
    return Slopes(_line(pooled, 0, unit), _line(pooled, 1, unit))


def _kernel_test(setting: PanelSetting, pooled: Pool) -> tuple[float, float]:
    """The p-value and the effect."""
    columns, scatter = pooled.columns, pooled.moments.scatter
    T, axes = scatter[columns.u, columns.v], np.eye(len(scatter))
    u, v, scores = axes[:, columns.u], axes[:, columns.v], pooled.scores[: T.size, : T.size]
    covariance = pooled.moments.covariance(u, v, scores, policy.CHANCE, policy.LEAST_INFLATION)
    tail = Tail.HEAVIEST if covariance.inflation >= policy.INFLATED else Tail.HAC
    seed = setting.plan.fixed.kernel.seed
    null = mixture_null(covariance, float((T**2).sum()), tail, _dof_factor(pooled), seed)
    spreads = [np.linalg.eigvalsh(scatter[side, side]) for side in (columns.u, columns.v)]
    return null.pvalue, hsic.effect(T, null.mean, *spreads)


def _along_pattern(setting: PanelSetting, pooled: Pool) -> Slopes:
    """Of the function of y on the function of x that make most of the kernel statistic."""
    left, _, right = np.linalg.svd(pooled.moments.scatter[pooled.columns.u, pooled.columns.v])
    turned = replace(setting, x=setting.x.along(left[:, 0]), y=setting.y.along(right[0]))
    return _slopes(turned, pool(turned))


def _require_variation(setting: PanelSetting, pooled: Pool) -> None:
    names = f"the neighbours' earlier {quoted(setting.plan.x)}", quoted(setting.plan.y)
    for column, name in zip(pooled.columns.lines[0], names):
        if pooled.moments.scatter[column, column] < _DETERMINED * _count(pooled):
            raise InputError(
                f"Nothing is left to test: within a period, {name} does not vary among the tested "
                "nodes, beyond what their own past and given explain."
            )


def _about_data(setting: PanelSetting, pooled: Pool) -> list[Doubt]:
    plan, window, (x, y) = setting.plan, setting.window, pooled.columns.lines[0]
    fourth = np.sum([each.fourth for each in pooled.moments.periods], axis=0)
    sizes = np.diag(pooled.moments.scatter) ** 2 / (fourth + 1e-300)
    skipped = {*window.skipped, *window.periods} - {each.period for each in pooled.periods}
    names = [plan.y, plan.x, *plan.series, *(n for t in plan.fixed.terms for n in t.columns)]
    return [
        *about_missing(pooled.lack, setting.nodes),
        *about_outcome(plan.y, sizes[y], _count(pooled)),
        *about_x(plan.x, sizes[x], _reliability(pooled)),
        *setting.doubts,
        *[Doubt("periods_left_out", periods=labels(plan.calendar, list(skipped)))] * bool(skipped),
        *(d for d in about_columns(setting.work, names) if _is_no_time(plan, d)),
    ]


def _is_no_time(plan: InfluencePlan, doubt: Doubt) -> bool:
    """The few whole numbers of an event's column are its periods."""
    return doubt.code != "looks_like_codes" or doubt.facts["column"] not in (plan.x, plan.y)


def follow(plan: InfluencePlan, work: Workspace) -> InfluenceFindings:
    work.begin(_SCRATCH_BYTES)
    pooled = pool(setting := set_up(work, plan))
    _require_variation(setting, pooled)
    (pvalue, effect), slopes = _kernel_test(setting, pooled), _slopes(setting, pooled)
    assert slopes.slope
    placed, has_shape = policy.place_placebo(*slopes), any(pooled.columns)
    if by_pattern := pvalue <= LEVEL and placed is Placed.UNSURE and has_shape:
        placed = policy.place_placebo(*_along_pattern(setting, pooled))
    doubts, noun = _about_data(setting, pooled), plan.calendar.noun
    if pvalue <= LEVEL and placed is not Placed.SMALL:
        doubts.insert(0, Doubt("shared_causes", is_shown=placed is Placed.LARGE, noun=noun))
    elif placed is Placed.LARGE:
        doubts.insert(0, Doubt("same_period_only", noun=noun))
    unused = {"no_period": setting.nodes.count - pooled.nodes}
    return InfluenceFindings(
        pvalue=pvalue,
        effect=effect,
        slope=slopes.slope,
        same_period=slopes.same_period,
        placed=placed,
        by_pattern=by_pattern,
        usual=math.fsum(each.total for each in pooled.periods) / _count(pooled),
        n=pooled.nodes,
        rows=[
            PeriodRow(p.period, p.nodes, p.total / p.nodes, _slopes(setting, pooled.only(k)))
            for k, p in enumerate(pooled.periods)
        ],
        dropped=setting.nodes.dropped
        | {k: v for k, v in unused.items() if v}
        | work.stored.dropped,
        lack=pooled.lack,
        has_gaps=bool(_reliability(pooled) < 1 - policy.NEGLIGIBLE),
        x_as_chance=setting.x.track.as_chance,
        y_as_chance=setting.y.track.as_chance,
        doubts=doubts,
    )
