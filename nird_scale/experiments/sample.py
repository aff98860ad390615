"""The nodes of one analysis, with the outcome adjusted for what was known before the experiment."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import InputError, quoted
from ..inference.given.columns import without_constants
from ..inference.given.regression import Regression, choose_regression
from ..inference.groups import Groups, groups_of
from ..inference.selection import Selection
from ..inference.whitening.main_features import MainFeatures
from ..inference.workspace import Workspace
from ..kernels import side_by_side
from ..query.experiment import ExperimentPlan
from ..stats.effects import REGRESSORS, Averages, metric
from ..stats.moments import Moments, cross
from ..warning import Doubt
from .design import Design
from .exposure import Exposure
from .outcome import ByArm, read_outcomes

_LEAST_IN_AN_ARM = 2  # nodes, for a variance
# Times √n. A node counts for less in the effects by its leverage. With the basis of a test, that
# would bias them by a fixed part of their error, and here a misfit costs only precision.
_BASIS_ROWS = 2


@dataclass(frozen=True)
class Adjustment:
    """Takes `given` and the strata out of an array. The constant is left to the fits."""

    work: Workspace
    nodes: Selection
    regression: Regression | None
    strata: Groups

    def apart(self, array: BlockArray) -> tuple[BlockArray, float]:
        """With the degrees of freedom that were used."""
        array, used = self.regression.residuals(array.persist()) if self.regression else (array, 0)
        if self.strata.count > 1:
            mask = self.nodes.mask
            array = self.strata.demeaned(
                self.work, array.persist(), mask, pool_singles=True
            ).persist()
        return array, used + min(self.strata.count, self.nodes.count / 2)

    def __call__(self, array: BlockArray) -> BlockArray:
        return self.apart(array)[0]


@dataclass(frozen=True, kw_only=True)
class Sample:
    """All arrays are zero outside the nodes, and adjusted for `given` and the strata."""

    nodes: Selection
    arms: ByArm
    averages: Averages
    outcome_level: str | None  # the level of a label that counts as 1
    outcomes: BlockArray  # in standard deviations
    drawn: BlockArray  # the regressors, and a first covariate
    covariates: BlockArray
    size: BlockArray  # the centred log degree, not adjusted
    main: MainFeatures | None  # of y, unless it is a ratio
    features: BlockArray  # those features, or what a node adds to the ratio of its arm
    adjust: Adjustment
    used: float  # degrees of freedom, by that
    isolated: int  # nodes without neighbours
    linked: int  # nodes with a neighbour in the experiment
    doubts: list[Doubt]

    @property
    def columns(self) -> BlockArray:
        return hstack([self.outcomes, self.drawn, self.covariates])

    @property
    def linearised(self) -> tuple[np.ndarray, float]:
        """The mix of the outcomes' columns that moves the metric, and its unit."""
        mix = metric(self.averages.outcomes)[1] * self.averages.units
        unit = float(np.abs(mix).max())
        return mix[:, None] / unit, unit

    def under(self, design: Design, exposure: Exposure) -> "Sample":
        """With the regressors of another assignment."""
        drawn = _drawn_columns(design, exposure, self.size, self.nodes)
        return replace(self, drawn=self.adjust(drawn))


def _by_arm(mask: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[Moments, ...]:
    return tuple(Moments.of(y.compress((mask & arm)[:, 0], axis=0)) for arm in (z <= 0, z > 0))


def _graph_sums(
    mask: np.ndarray, degree: np.ndarray, weight: np.ndarray, *arrays: np.ndarray
) -> tuple[np.ndarray, ...]:
    z, p, s, planned, counted, expected, outside, *others = arrays
    counts = np.log(np.maximum(degree, 1)), degree == 0, weight > 0
    drawn = z + p, s + planned, z * outside - p * expected
    columns = (*counts, (1 - p) * counted - expected, *drawn, *others)
    return tuple(cross(mask.astype(np.float32), each.astype(np.float32))[0] for each in columns)


def _summarise(
    work: Workspace, design: Design, exposure: Exposure, nodes: Selection
) -> Future[tuple[np.ndarray, ...]]:
    whole, outside = exposure.whole, exposure.outside
    shares = whole.centred, whole.planned, outside.counted, outside.expected, outside.centred
    inputs = work.graph.degree(exposure.step), exposure.weight, design.z, design.p, *shares
    further = exposure.further
    others = [
        *(each.centred + each.planned for each in further),
        *(each.counted for each in further),
    ]
    others += [exposure.returns] if exposure.returns else [design.z] * len(further)
    others += exposure.other_arms[1:]
    return work.passes.submit("arms", _graph_sums, nodes.mask, *inputs, *others)


def _size(origin: float, degree: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(degree, 1)) - origin


def _regressors(
    z: np.ndarray, s: np.ndarray, outside: np.ndarray, size: np.ndarray, *further: np.ndarray
) -> np.ndarray:
    return side_by_side([z, s, z * outside, *further, z * size])


def _drawn_columns(
    design: Design, exposure: Exposure, size: BlockArray, nodes: Selection
) -> BlockArray:
    """Degree and its product with z̃ are not needed for validity. They take out noise, and the
    spread of own effects, which would otherwise widen the intervals."""
    inputs = design.z, exposure.whole.centred, exposure.outside.centred, size
    further = [each.centred for each in exposure.further]
    return (
        map_blocks(_regressors, *inputs, *further, width=REGRESSORS + len(further) + 1) * nodes.mask
    )


def _standardised(
    origin: np.ndarray, unit: np.ndarray, y: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    return np.where(mask, (y - origin) / unit, 0)


def _off_ratio(slopes: np.ndarray, y: np.ndarray, z: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """y less the divisor times the arm's own ratio, so that a spillover which moves both in
    proportion does not count."""
    return np.where(mask, np.where(z > 0, y @ slopes[:, 1:], y @ slopes[:, :1]), 0)


def _ratio_feature(arms: ByArm, y: BlockArray, design: Design, nodes: Selection) -> BlockArray:
    both = arms.present[0], arms.present[-1]
    slopes = np.column_stack([[1, -metric(arm.mean)[0]] for arm in both]) / arms.units[0]
    inputs = y, design.z, nodes.mask
    return map_blocks(partial(_off_ratio, slopes), *inputs, width=1, dtype=np.float32)


def _require_arms(plan: ExperimentPlan, arms: ByArm) -> None:
    control, treated = arms.control, arms.treated
    if min(control.count, treated.count) < _LEAST_IN_AN_ARM and not plan.is_two_sided:
        raise InputError(
            f"{treated.count:,} of the tested nodes are treated and {control.count:,} are controls. "
            f"Each arm needs at least {_LEAST_IN_AN_ARM}."
        )
    if plan.per and min(means := [arm.mean[1] for arm in arms.present]) <= 0:
        raise InputError(
            f"per={quoted(plan.per)} must add up to a positive number in each arm, but its means are "
            f"{' and '.join(f'{each:g}' for each in means)}."
        )


def sample_of(
    work: Workspace, plan: ExperimentPlan, design: Design, exposure: Exposure, nodes: Selection
) -> Sample:
    (y, level), test, n = read_outcomes(work, plan), plan.test, nodes.count
    by_arm = work.passes.submit("arms", _by_arm, nodes.mask, y, design.z)
    summary = _summarise(work, design, exposure, nodes)
    features = work.features("The outcome", test.y[:1], test.kernel, nodes)
    _require_arms(plan, arms := ByArm(*by_arm.result()))
    log_degrees, isolated, linked, by_own_arm, *others = np.concatenate(summary.result())
    steps = len(exposure.further)
    means = np.split(np.array(others) / n, REGRESSORS + steps * np.arange(1, 4))
    averages = Averages(
        count=n,
        outcomes=arms.both.mean,
        units=arms.units,
        launch=np.r_[1, linked / n, by_own_arm / n, means[1]],
        drawn=means[0],
        returns=means[2],
        other_arms=means[3],
    )
    main = None if plan.per else MainFeatures(work, test, test.y, features)
    degree = work.graph.degree(exposure.step)
    size = map_blocks(partial(_size, log_degrees / n), degree, dtype=np.float32).persist()
    standardise = partial(_standardised, averages.outcomes, averages.units)
    planned = (each.planned for each in (exposure.whole, *exposure.further))
    parts = [
        map_blocks(standardise, y, nodes.mask, dtype=np.float32),
        _drawn_columns(design, exposure, size, nodes),
        hstack([*planned, size, *exposure.other_arms]) * nodes.mask,
        main.array if main else _ratio_feature(arms, y, design, nodes),
    ]
    test, doubts = without_constants(work, test, nodes)
    regression = None
    if test.is_conditional:
        rows = min(n, round(_BASIS_ROWS * n**0.5))
        regression = choose_regression(work, test, nodes, [(test.y[0], features)], rows).result()
    strata = groups_of(work, None) if plan.is_two_sided else design.strata
    adjust = Adjustment(work, nodes, regression, strata)
    adjusted, used = adjust.apart(hstack(parts))
    outcomes, drawn, covariates, main_columns = adjusted.persist().split(
        [part.width for part in parts]
    )
    return Sample(
        nodes=nodes,
        arms=arms,
        averages=averages,
        outcome_level=level,
        outcomes=outcomes,
        drawn=drawn,
        covariates=hstack([nodes.mask.astype(np.float32), covariates]),
        size=size,
        main=main,
        features=main_columns,
        adjust=adjust,
        used=used,
        isolated=round(isolated),
        linked=round(linked),
        doubts=doubts,
    )
