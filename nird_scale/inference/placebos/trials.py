"""Runs placebos, and says whether they show the analysis to be wrong on this data."""

import contextlib
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ...errors import InputError
from ...runtime.progress import progress
from ...stats.estimates import LEVEL, Estimate
from ...stats.tail import binomial_tails
from ...warning import Doubt
from ..workspace import Workspace

_CLEAR_BELOW = 0.002  # how often a rate of exactly 0.05 counts as a miss
_MATTERS_FROM = 0.075  # with thousands of placebos, a smaller excess would be clear too

Trial = Callable[[], tuple[float, Estimate | None]]  # gives a p-value, and an estimate of 0


@dataclass(frozen=True)
class Placebo:
    """What the same analysis found when the cause was known to do nothing.

    Attributes:
        trials: How many placebos ran. One that cannot be analysed does not count.
        rejected: The share with a p-value of at most 0.05. It should be about 0.05 or less.
        covered: The share whose 95% interval, of `slope` or `total`, covered zero. None without one.
    """

    trials: int
    rejected: float
    covered: float | None


def _is_miss(share: float, trials: int) -> bool:
    tail = binomial_tails(round(share * trials), trials, LEVEL)[1]
    return share > _MATTERS_FROM and tail < _CLEAR_BELOW


def run_placebos(
    work: Workspace, trials: Iterable[Trial], count: int
) -> tuple[Placebo | None, list[Doubt]]:
    """The first `count` of the trials. A chance draw may leave an arm empty or x constant, and is then left out."""
    found = []
    with progress("placebos", work.passes.executor.execution.progress) as advance:
        for trial in itertools.islice(trials, count):
            with contextlib.suppress(InputError):
                found.append(trial())
            work.cancel()
            advance(1 / count)
    doubts = [Doubt("placebos_left_out", ran=len(found), asked=count)] * (len(found) < count)
    if not found:
        return None, doubts
    rejected = sum(pvalue <= LEVEL for pvalue, _ in found) / len(found)
    covers = [each.low <= 0 <= each.high for _, each in found if each]
    placebo = Placebo(len(found), float(rejected), sum(covers) / len(covers) if covers else None)
    rejects, misses = (
        _is_miss(rejected, len(found)),
        placebo.covered is not None and _is_miss(1 - placebo.covered, len(covers)),
    )
    if rejects or misses:
        doubts.append(Doubt("failed_placebos", placebo=placebo, rejects=rejects, misses=misses))
    return placebo, doubts
