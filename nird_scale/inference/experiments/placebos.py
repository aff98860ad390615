"""An experiment's analysis with treatments that are drawn anew. All work on the outcome is shared."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from ...arrays.passes import Future
from ...stats.estimates import Estimate
from ...stats.streams import Stream
from ..placebos.trials import Trial
from ..workspace import Workspace
from .design import Design
from .effects import Estimates, estimates
from .exposure import Exposure
from .fit import Fit, fit_effects

# The p-value for an assignment, and how many others it was compared with.
Test = Callable[[Design, Exposure, Future[Estimates]], tuple[float, int]]


def placebos(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit, test: Test, seed: int
) -> Iterator[Trial]:
    def trial(number: int) -> tuple[float, Estimate]:
        drawn = design.placebo(work, Stream.PLACEBOS.generator(seed, number))
        exposed = exposure.under(drawn)
        sample = fit.sample.under(work, drawn, exposed)
        refit = fit_effects(work, drawn, exposed, sample, fit.weights)
        found = estimates(work, drawn, exposed, refit, ("indirect", "total"))
        return test(drawn, exposed, found)[0], found.result().each["total"]

    return (partial(trial, number) for number in itertools.count())
