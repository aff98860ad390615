"""Runs placebos, and says whether they show the analysis to be wrong on this data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ...errors import InputError, Unfit
from ...stats.estimates import LEVEL, Estimate
from ...stats.tail import binomial_tails
from ...warning import Doubt
from ..jobs import Job, Jobs
from ..policy import HARMFUL_LEVEL, is_clear
from ..workspace import Workspace

T = TypeVar("T")


class Trial(NamedTuple):
    pvalue: float
    estimate: Estimate | None  # of 0
    doubts: Sequence[Doubt] = ()  # about all the placebos
    of_curve: Estimate | None = None


@dataclass(frozen=True)
class Placebo:
    """What the same analysis found when the cause was known to do nothing.

    Attributes:
        trials: How many placebos ran. One that cannot be analysed does not count.
        rejected: The share with a p-value of at most 0.05. It should be about 0.05 or less.
        covered: The share whose 95% interval, of `slope` or `total`, covered zero. None without one.
        curve_covered: The same for `curve.total`, in an experiment.
    """

    trials: int
    rejected: float
    covered: float | None
    curve_covered: float | None = None


def _is_miss(share: float, trials: int) -> bool:
    tail = binomial_tails(round(share * trials), trials, LEVEL)[1]
    return share > HARMFUL_LEVEL and is_clear(tail)


def attempt(step: Callable[..., T], *arguments: Any) -> T | None:
    """A chance draw may leave an arm empty or x constant."""
    try:
        return step(*arguments)
    except Unfit:
        raise
    except InputError:
        return None


def one_by_one(
    trial: Callable[[int, Workspace], Trial], numbers: range, work: Workspace
) -> list[Trial | None]:
    return [attempt(trial, number, work) for number in numbers]


def _covered(estimates: Iterable[Estimate | None]) -> tuple[float | None, bool]:
    """The share of intervals that cover zero, and whether that is clearly too low."""
    if not (covers := [each.low <= 0 <= each.high for each in estimates if each]):
        return None, False
    return (share := sum(covers) / len(covers)), _is_miss(1 - share, len(covers))


def run_placebos(
    jobs: Jobs,
    trials: Callable[[range, Workspace], list[Trial | None]],
    count: int,
    permutations: int = 0,
    *,
    together: int = 1,
) -> tuple[Placebo | None, list[Doubt]]:
    """Each follows from its number alone. A job runs so many `together`."""
    batches = (range(count)[first : first + together] for first in range(0, count, together))
    each = [Job(partial(trials, numbers), permutations=permutations) for numbers in batches]
    noun = "placebo" if together == 1 else "placebo round"
    found = [trial for some in jobs.run(noun, each) for trial in some if trial]
    doubts = [Doubt("placebos_left_out", ran=len(found), asked=count)] * (len(found) < count)
    if not found:
        return None, doubts
    doubts += found[0].doubts
    rejected = sum(each.pvalue <= LEVEL for each in found) / len(found)
    covered, misses = _covered(each.estimate for each in found)
    curve_covered, curve_misses = _covered(each.of_curve for each in found)
    placebo = Placebo(len(found), float(rejected), covered, curve_covered)
    faults = {"rejects": _is_miss(rejected, len(found)), "misses": misses, "curve": curve_misses}
    if any(faults.values()):
        doubts.append(Doubt("failed_placebos", placebo=placebo, **faults))
    return placebo, doubts
