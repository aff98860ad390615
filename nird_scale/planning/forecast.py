"""What the analysis of a design will find for an outcome that the treatment does not move."""

from dataclasses import dataclass

import numpy as np
from more_itertools import chunked

from ..errors import InputError
from ..experiments.assignment import about_outside, share_outside
from ..experiments.curve import fit_curve, with_spreads
from ..experiments.effects import estimates
from ..experiments.fit import fit_effects
from ..experiments.placebos import TOGETHER, placebo_draws
from ..experiments.setting import setting_of
from ..inference import policy
from ..inference.diagnostics.extremes import about_outcome, effective_size
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.estimates import DETECTABLE, critical_value
from ..stats.launch import Surface
from ..warning import Doubt

_VALUES = 1 << 22  # nodes × assignments that are tried
_MOST_DRAWS = 192  # their spread is then known to 5%
_FORMULA_DRAWS = 24  # that the formula counts for; on a small graph of hubs it errs by a fifth
_AT_ONCE = 4  # assignments, whose products leave room for what the other designs keep


@dataclass(frozen=True, kw_only=True)
class Forecast:
    purity: float
    stderr: float  # the spread of the curve's total over assignments
    detectable: float
    level: float | None  # the outcome's mean, if that is clearly positive
    outcome_level: str | None
    doubts: list[Doubt]


def forecast(plan: ExperimentPlan, work: Workspace) -> Forecast:
    """The curve is fitted to many assignments. The first few also get the analysis's own interval."""
    setting = setting_of(work, plan)
    design, exposure, nodes = setting.design, setting.exposure, work.select(setting.conditions)
    sample, weights, basis = setting.of_outcome(work, nodes)
    inside = nodes.total(work.passes, exposure.inside or 0 * design.z)
    size, outside = effective_size(work, sample.outcomes), share_outside(work, exposure, sample)
    line = fit_effects(work, design, exposure, sample, weights).result()
    found = estimates(work, design, exposure, line, ("indirect", "total"))
    count = np.clip(_VALUES >> (work.passes.rows - 1).bit_length(), TOGETHER, _MOST_DRAWS)
    values, surfaces = list[float](), list[Surface]()
    for numbers in chunked(range(count), _AT_ONCE):
        draws = placebo_draws(work, setting, numbers)
        fits = [each.result() for each in [fit_curve(work, basis, *draw, sample) for draw in draws]]
        values += [each.total for each in fits if each]
        if numbers[0] < TOGETHER:
            fits = with_spreads(work, basis, exposure, fits)
            surfaces += [each.surface(found.result()) for each in fits if each]
    if len(values) < (1 - policy.HARMFUL_LEVEL) * count:
        raise InputError("It has too few nodes, clusters or hubs for a curve.")
    formula = np.mean([each.spread(each.total.gradient)[0] for each in surfaces])
    squares = np.sum(np.square(values)) + _FORMULA_DRAWS * formula
    stderr = float(np.sqrt(squares / (len(values) + _FORMULA_DRAWS)))
    reach = np.mean([(total := each.estimate(each.total)).high - total.value for each in surfaces])
    mean, spread = sample.averages.outcomes[0], sample.averages.units[0] / np.sqrt(nodes.count)
    doubts = about_outcome(plan.outcome, size.result(), nodes.count) + sample.doubts
    return Forecast(
        purity=inside.result() / sample.linked,
        stderr=stderr,
        detectable=float(reach + (DETECTABLE - critical_value(np.inf)) * stderr),
        level=float(mean) if mean > policy.CLEAR * max(spread, stderr) else None,
        outcome_level=sample.outcome_level,
        doubts=doubts + about_outside(outside.result()),
    )
