"""The nodes of one analysis, with the outcome adjusted for what was known before the experiment."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import InputError, quoted
from ..inference.given.columns import without_constants
from ..inference.given.regression import Regression, choose_regression
from ..inference.selection import Selection
from ..inference.whitening.main_features import MainFeatures
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.effects import REGRESSORS, Averages
from ..stats.moments import Moments, cross
from ..warning import Doubt
from .design import Design
from .exposure import Exposure
from .outcome import ByArm, metric, read_outcomes

_LEAST_IN_AN_ARM = 2  # nodes, for a variance
# Times √n. A node counts for less in the effects by its leverage. With the basis of a test, that
# would bias them by a fixed part of their error, and here a misfit costs only precision.
_BASIS_ROWS = 2
_DRAWN = REGRESSORS + 1  # columns that follow the assignment; the last is z̃ times the log degree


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
    regression: Regression | None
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

    def under(self, work: Workspace, design: Design, exposure: Exposure) -> "Sample":
        """With the regressors of another assignment."""
        drawn = _drawn_columns(design, exposure, self.size, self.nodes)
        return replace(self, drawn=_adjusted(work, design, self.regression, drawn, self.nodes))


def _by_arm(mask: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[Moments, ...]:
    return tuple(Moments.of(y.compress((mask & arm)[:, 0], axis=0)) for arm in (z < 0, z > 0))


def _graph_sums(
    mask: np.ndarray, degree: np.ndarray, weight: np.ndarray, *arrays: np.ndarray
) -> tuple[np.ndarray, ...]:
    z, p, s, planned, counted, expected, outside, *other_arms = arrays
    counts = np.log(np.maximum(degree, 1)), degree == 0, weight > 0
    drawn = z + p, s + planned, z * outside - p * expected
    columns = (*counts, (1 - p) * counted - expected, *drawn, *other_arms)
    return tuple(cross(mask.astype(np.float32), each.astype(np.float32))[0] for each in columns)


def _summarise(
    work: Workspace, design: Design, exposure: Exposure, nodes: Selection
) -> Future[tuple[np.ndarray, ...]]:
    whole, outside = exposure.whole, exposure.outside
    shares = whole.centred, whole.planned, outside.counted, outside.expected, outside.centred
    inputs = work.graph.degree(exposure.step), exposure.weight, design.z, design.p, *shares
    return work.passes.submit("arms", _graph_sums, nodes.mask, *inputs, *exposure.other_arms[1:])


def _size(origin: float, degree: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(degree, 1)) - origin


def _regressors(z: np.ndarray, s: np.ndarray, outside: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.hstack([z, s, z * outside, z * size])


def _drawn_columns(
    design: Design, exposure: Exposure, size: BlockArray, nodes: Selection
) -> BlockArray:
    """Degree and its product with z̃ are not needed for validity. They take out noise, and the
    spread of own effects, which would otherwise widen the intervals."""
    inputs = design.z, exposure.whole.centred, exposure.outside.centred, size
    return map_blocks(_regressors, *inputs, width=_DRAWN) * nodes.mask


def _standardised(
    origin: np.ndarray, unit: np.ndarray, y: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    return np.where(mask, (y - origin) / unit, 0)


def _off_ratio(slopes: np.ndarray, y: np.ndarray, z: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """y less the divisor times the arm's own ratio, so that a spillover which moves both in
    proportion does not count."""
    return np.where(mask, np.where(z > 0, y @ slopes[:, 1:], y @ slopes[:, :1]), 0)


def _ratio_feature(arms: ByArm, y: BlockArray, design: Design, nodes: Selection) -> BlockArray:
    both = arms.control, arms.treated
    slopes = np.column_stack([[1, -metric(arm.mean)[0]] for arm in both]) / arms.units[0]
    inputs = y, design.z, nodes.mask
    return map_blocks(partial(_off_ratio, slopes), *inputs, width=1, dtype=np.float32)


def _adjusted(
    work: Workspace,
    design: Design,
    regression: Regression | None,
    array: BlockArray,
    nodes: Selection,
) -> BlockArray:
    array = regression.residuals(array.persist())[0] if regression else array.persist()
    return design.strata.demeaned(work, array, nodes.mask, pool_singles=True).persist()


def _require_arms(plan: ExperimentPlan, arms: ByArm) -> None:
    control, treated = arms.control, arms.treated
    if min(control.count, treated.count) < _LEAST_IN_AN_ARM:
        raise InputError(
            f"{treated.count:,} of the tested nodes are treated and {control.count:,} are controls. "
            f"Each arm needs at least {_LEAST_IN_AN_ARM}."
        )
    if plan.per and min(control.mean[1], treated.mean[1]) <= 0:
        raise InputError(
            f"per={quoted(plan.per)} must add up to a positive number in each arm, but its means are "
            f"{control.mean[1]:g} and {treated.mean[1]:g}."
        )


def sample_of(
    work: Workspace, plan: ExperimentPlan, design: Design, exposure: Exposure, nodes: Selection
) -> Sample:
    (y, level), test, n = read_outcomes(work, plan), plan.test, nodes.count
    by_arm = work.passes.submit("arms", _by_arm, nodes.mask, y, design.z)
    summary = _summarise(work, design, exposure, nodes)
    features = work.features("The outcome", test.y[:1], test.kernel, nodes)
    _require_arms(plan, arms := ByArm(*by_arm.result()))
    log_degrees, isolated, linked, by_own_arm, *drawn_sums = np.concatenate(summary.result())
    averages = Averages(
        count=n,
        outcomes=arms.both.mean,
        units=arms.units,
        launch=np.array([n, linked, by_own_arm]) / n,
        drawn=np.array(drawn_sums[:REGRESSORS]) / n,
        other_arms=np.array(drawn_sums[REGRESSORS:]) / n,
    )
    main = None if plan.per else MainFeatures(work, test, test.y, features)
    degree = work.graph.degree(exposure.step)
    size = map_blocks(partial(_size, log_degrees / n), degree, dtype=np.float32).persist()
    standardise = partial(_standardised, averages.outcomes, averages.units)
    parts = [
        map_blocks(standardise, y, nodes.mask, dtype=np.float32),
        _drawn_columns(design, exposure, size, nodes),
        hstack([exposure.whole.planned, size, *exposure.other_arms]) * nodes.mask,
        main.array if main else _ratio_feature(arms, y, design, nodes),
    ]
    test, doubts = without_constants(work, test, nodes)
    regression = None
    if test.is_conditional:
        rows = min(n, round(_BASIS_ROWS * n**0.5))
        regression = choose_regression(work, test, nodes, [(test.y[0], features)], rows)
    adjusted = _adjusted(work, design, regression, hstack(parts), nodes)
    outcomes, drawn, covariates, main_columns = adjusted.split([part.width for part in parts])
    return Sample(
        nodes=nodes,
        arms=arms,
        averages=averages,
        outcome_level=level,
        outcomes=outcomes,
        drawn=drawn,
        covariates=covariates,
        size=size,
        main=main,
        features=main_columns,
        regression=regression,
        isolated=round(isolated),
        linked=round(linked),
        doubts=doubts,
    )
