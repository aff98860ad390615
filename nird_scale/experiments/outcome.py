"""What an experiment measures: the mean of one column, or the ratio of the sums of two."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..errors import InputError, listed, quoted
from ..inference.features.values import Values, in_order
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.effects import metric
from ..stats.estimates import Estimate, with_interval
from ..stats.moments import Moments
from .arms import is_level


def as_number(values: Values, role: str) -> tuple[BlockArray, str | None]:
    """A label becomes 1 for the higher of its two levels, whose name comes with it."""
    if values.levels is None:
        return values.array, None
    if len(values.levels) != 2:
        found = f": {listed(values.level_names, 5)}" if values.level_names else ""
        raise InputError(
            f"The {role} {quoted(values.name)} must have two values, but has "
            f"{len(values.levels):,}{found}. Derive a column of numbers, or one with two levels."
        )
    order = in_order(values.level_names)
    indicator = map_blocks(partial(is_level, values.levels[order]), values.array)
    return indicator, values.level_names[order[1]]


def read_outcomes(work: Workspace, plan: ExperimentPlan) -> tuple[BlockArray, str | None]:
    """The outcome beside any divisor, and the level of a label that counts as 1."""
    values = work.values([term.fields[0] for term in plan.test.y])
    found = list(map(as_number, values, ("outcome", "divisor")))
    return hstack([array for array, _ in found]), found[0][1]


@dataclass(frozen=True)
class ByArm:
    """The moments of the raw outcomes. Nodes that have no arm of their own count as controls."""

    control: Moments
    treated: Moments

    @property
    def present(self) -> list[Moments]:
        return [arm for arm in (self.control, self.treated) if arm.count]

    @property
    def both(self) -> Moments:
        return self.control + self.treated

    @property
    def units(self) -> np.ndarray:
        """Each outcome's standard deviation, or 1 if it has none."""
        spread = np.sqrt(np.diag(self.both.scatter).clip(0) / self.both.count)
        return np.where(spread > 0, spread, 1)

    def naive(self) -> Estimate:
        """The difference of the arms with Welch's interval, as an ordinary analysis has it. A ratio
        has the variance of the delta method."""
        arms = self.control, self.treated
        values, slopes = zip(*(metric(arm.mean) for arm in arms))
        dofs = np.array([arm.count - 1 for arm in arms])
        parts = np.array([d @ arm.scatter @ d / arm.count for d, arm in zip(slopes, arms)]) / dofs
        shares = parts / max(parts.sum(), 1e-300)
        return with_interval(
            values[1] - values[0], parts.sum(), 1 / (shares**2 @ (1 / dofs) + 1e-300)
        )
