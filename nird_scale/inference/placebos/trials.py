"""Runs placebos, and says whether they show the analysis to be wrong on this data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ...errors import InputError, Unfit
from ...stats.estimates import LEVEL, Estimate
from ...stats.tail import binomial_tails
from ...warning import Doubt
from ..jobs import Job, Jobs
from ..policy import HARMFUL_LEVEL, is_clear
from ..workspace import Workspace


class Trial(NamedTuple):
    pvalue: float
    estimate: Estimate | None  # of 0
    doubts: Sequence[Doubt] = ()  # about all the placebos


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
    return share > HARMFUL_LEVEL and is_clear(tail)


def _attempt(
    trial: Callable[[int, Workspace], Trial], number: int, work: Workspace
) -> Trial | None:
    """A chance draw may leave an arm empty or x constant."""
    try:
        return trial(number, work)
    except Unfit:
        raise
    except InputError:
        return None


def run_placebos(
    jobs: Jobs, trial: Callable[[int, Workspace], Trial], count: int, permutations: int = 0
) -> tuple[Placebo | None, list[Doubt]]:
    """Each follows from its number alone."""
    each = [Job(partial(_attempt, trial, k), permutations=permutations) for k in range(count)]
    found = list(filter(None, jobs.run("placebo", each)))
    doubts = [Doubt("placebos_left_out", ran=len(found), asked=count)] * (len(found) < count)
    if not found:
        return None, doubts
    doubts += found[0].doubts
    rejected = sum(each.pvalue <= LEVEL for each in found) / len(found)
    covers = [each.low <= 0 <= each.high for _, each, _ in found if each]
    placebo = Placebo(len(found), float(rejected), sum(covers) / len(covers) if covers else None)
    rejects, misses = (
        _is_miss(rejected, len(found)),
        placebo.covered is not None and _is_miss(1 - placebo.covered, len(covers)),
    )
    if rejects or misses:
        doubts.append(Doubt("failed_placebos", placebo=placebo, rejects=rejects, misses=misses))
    return placebo, doubts
