"""An experiment's placebos: new assignments on the same outcome.

Several take each step together, so that their products are the columns of one sweep.
"""

from collections.abc import Iterable

from ..arrays.passes import Future
from ..inference.placebos.trials import Trial, attempt
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.streams import Stream
from .curve import CurveFit, fit_curve, with_spreads
from .design import Design
from .effects import estimates
from .exposure import Exposure
from .fit import Fit, fit_effects
from .kernel import Tested
from .setting import Setting, setting_of

TOGETHER = 8  # their products fill the widest sweep that pays


def placebo_draws(
    work: Workspace, setting: Setting, numbers: Iterable[int]
) -> list[tuple[Design, Exposure]]:
    generators = (Stream.PLACEBOS.generator(setting.plan.test.kernel.seed, k) for k in numbers)
    drawn = [setting.design.placebo(work, int(each.integers(2**63))) for each in generators]
    draws = [(design := each.result(), setting.exposure.under(design)) for each in drawn]
    work.passes.compute_products([array for _, each in draws for array in each.arrays])
    return draws


def placebo_trials(plan: ExperimentPlan, numbers: range, work: Workspace) -> list[Trial | None]:
    setting = setting_of(work, plan)
    shared, weights, basis = setting.of_outcome(work, work.select(setting.conditions))
    test, draws = setting.test(work, shared), placebo_draws(work, setting, numbers)
    lines = [fit_effects(work, *each, shared.under(*each), weights) for each in draws]
    curves = [fit_curve(work, basis, *each, shared) for each in draws]
    fits = [attempt(each.result) for each in lines]
    bent = with_spreads(work, basis, setting.exposure, [each.result() for each in curves])

    def submit(
        design: Design, exposure: Exposure, fit: Fit, curve: CurveFit | None
    ) -> Future[Trial]:
        found = estimates(work, design, exposure, fit, ("indirect", "total"))

        def finish(tested: Tested) -> Trial:
            surface = curve.surface(found.result()) if curve else None
            of_curve = surface.estimate(surface.total) if surface else None
            return Trial(tested.pvalue, found.result().each["total"], of_curve=of_curve)

        return test(design, exposure, found).then(finish)

    trials = [
        attempt(submit, *draw, fit, curve) if fit else None
        for draw, fit, curve in zip(draws, fits, bent)
    ]
    return [each.result() if each else None for each in trials]
