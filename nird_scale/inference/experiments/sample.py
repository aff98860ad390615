"""The nodes of one analysis, with the outcome adjusted for what was known before the experiment."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...errors import InputError
from ...query.experiment import ExperimentPlan
from ...stats.moments import Moments
from ...warning import Doubt
from ..given.columns import without_constants
from ..given.regression import choose_regression
from ..selection import Selection
from ..whitening.main_features import MainFeatures
from ..workspace import Workspace
from .design import Design, two_levels
from .exposure import Exposure

_LEAST_IN_AN_ARM = 2  # nodes, for a variance


@dataclass(frozen=True, kw_only=True)
class Sample:
    """All arrays are zero outside the nodes."""

    nodes: Selection
    arms: tuple[Moments, Moments]  # of the raw outcome: the controls, then the treated
    columns: BlockArray  # y, z̃, s̃ and the covariates of the design, each adjusted
    outcome_level: str | None  # the level of a label that counts as 1
    unit: float  # of y in those columns: its standard deviation
    main: MainFeatures  # of y
    features: BlockArray  # those features, adjusted
    doubts: list[Doubt]


def outcome_of(work: Workspace, plan: ExperimentPlan) -> tuple[BlockArray, str | None]:
    (values,) = work.values([plan.outcome])
    if values.levels is None:
        return values.array, None
    indicator, (_, higher) = two_levels(values, "outcome")
    return indicator, higher


def _summarise(
    mask: np.ndarray, y: np.ndarray, z: np.ndarray, degree: np.ndarray
) -> tuple[Moments, Moments, float]:
    arms = (Moments.of(y[mask & arm][:, None]) for arm in (z < 0, z > 0))
    return next(arms), next(arms), float(np.log(degree[mask]).sum())


def _columns(
    origins: tuple[float, float],
    unit: float,
    y: np.ndarray,
    z: np.ndarray,
    s: np.ndarray,
    expected: np.ndarray,
    degree: np.ndarray,
    mask: np.ndarray,
) -> np.ndarray:
    """Degree and its product with z̃ are not needed for validity. They take out noise, and the
    spread of own effects, which would otherwise widen the intervals."""
    size = np.log(np.maximum(degree, 1)) - origins[1]
    y = np.where(mask, (y - origins[0]) / unit, 0)
    return np.hstack([y, z, s, expected, size, z * size], dtype=np.float32) * mask


def _within_strata(
    work: Workspace, design: Design, array: BlockArray, nodes: Selection
) -> BlockArray:
    sums = design.strata.sums(work, hstack([nodes.mask, array])).result()
    alone = sums[:, 0] == 1  # such a node would be centred to nothing, so they are pooled
    sums[alone] = sums[alone].sum(axis=0)
    means = design.strata.spread(sums[:, 1:] / np.maximum(sums[:, :1], 1), array.dtype)
    return (array - means * nodes.mask).persist()


def sample_of(
    work: Workspace, plan: ExperimentPlan, design: Design, exposure: Exposure, nodes: Selection
) -> Sample:
    (y, level), degree = outcome_of(work, plan), work.graph.degree(exposure.step)
    summary = work.passes.submit("arms", _summarise, nodes.mask, y, design.z, degree)
    features = work.features("The outcome", plan.test.y, plan.test.kernel, nodes)
    control, treated, log_degrees = summary.result()
    if min(control.count, treated.count) < _LEAST_IN_AN_ARM:
        raise InputError(
            f"{treated.count:,} of the tested nodes are treated and {control.count:,} are controls. "
            f"Each arm needs at least {_LEAST_IN_AN_ARM}."
        )
    main = MainFeatures(work, plan.test, plan.test.y, features)
    both = control + treated
    origins = float(both.mean[0]), log_degrees / nodes.count
    unit = float(np.sqrt(both.scatter[0, 0] / both.count))
    inputs = y, design.z, exposure.centred, exposure.expected, degree, nodes.mask
    columns = map_blocks(partial(_columns, origins, unit), *inputs, width=6, dtype=np.float32)
    adjusted = hstack([columns, main.array]).persist()
    test, doubts = without_constants(work, plan.test, nodes)
    if test.is_conditional:
        regression = choose_regression(work, test, nodes, [(test.y[0], features)])
        adjusted, _ = regression.residuals(adjusted)
    adjusted = _within_strata(work, design, adjusted, nodes)
    return Sample(
        nodes=nodes,
        arms=(control, treated),
        columns=adjusted.columns(0, columns.width),
        outcome_level=level,
        unit=unit,
        main=main,
        features=adjusted.columns(columns.width, main.array.width),
        doubts=doubts,
    )
