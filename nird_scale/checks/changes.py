"""A check's figures in one run, and how far they are from those of earlier runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median, stdev

from ..phrases import percent
from ..stats.estimates import Estimate
from ..views.sentences import number
from ..warning import CodedWarning

RECENT = 7  # passing runs, whose medians are the standard: a week of nights
_BY_CHANCE = 3  # standard errors, which independent data exceed once in 370 runs
_LEAST_RUNS = 3  # with different sizes, for their spread to count


@dataclass(frozen=True, kw_only=True)
class Figures:
    created: str
    nodes: int
    edges: int
    measure: str  # of the size: slope, indirect or effect
    size: Estimate
    passed: bool = False  # the check did, and so did its whole run


@dataclass(frozen=True)
class Change:
    what: str
    before: float
    now: float
    stderr: float | None = None  # None for a count

    def words(self, most: float) -> str:
        before, now = (
            f"{each:,.0f}" if self.stderr is None else number(each, self.stderr)
            for each in (self.before, self.now)
        )
        share = f" by {percent(abs(self.now / self.before - 1))}," if self.before else ""
        return (
            f"{self.what} {'rose' if self.now > self.before else 'fell'}{share} from {before} to "
            f"{now}, and max_change allows {percent(most)}."
        )


@dataclass(frozen=True, kw_only=True)
class Past:
    now: Figures
    runs: Sequence[Figures] = ()  # the earlier ones, in order
    standard: Sequence[Figures] = ()  # those of them that this one is compared with
    is_accepted: bool = False
    warnings: Sequence[CodedWarning] = ()

    @property
    def usual_size(self) -> float:
        return median(each.size.value for each in self.standard)

    def _by_chance(self) -> float:
        """How far the size may lie from the usual one.

        Nights that share most of their data differ by much less than a standard error. So a size that is
        clearly not zero is also held to the spread of the earlier ones.
        """
        from scipy.special import ndtr, stdtrit

        sizes = list({each.size.value for each in self.standard})
        stderr = median(each.size.stderr for each in self.standard)
        # The median of independent runs has π / 2 times the variance of their mean.
        of_median = min(math.pi / 2 / len(sizes), 1)
        most = _BY_CHANCE * math.sqrt(self.now.size.stderr**2 + of_median * stderr**2)
        if len(sizes) < _LEAST_RUNS or abs(self.usual_size) <= _BY_CHANCE * stderr:
            return most
        spread = stdev(sizes) * math.sqrt(1 + of_median)
        return min(most, spread * stdtrit(len(sizes) - 1, ndtr(_BY_CHANCE)))

    def changes(self, most: float) -> list[Change]:
        """Those of more than this share. A size must also differ by more than chance explains."""
        if self.is_accepted or not self.standard:
            return []
        now, standard, by_chance = self.now, self.standard, self._by_chance()
        name = "indirect effect" if now.measure == "indirect" else now.measure
        found = [
            Change("The number of tested nodes", median(e.nodes for e in standard), now.nodes),
            Change("The number of edges", median(e.edges for e in standard), now.edges),
            Change(f"The {name}", self.usual_size, now.size.value, now.size.stderr),
        ]
        return [
            each
            for each in found
            if abs(each.now - each.before)
            > max(most * abs(each.before), 0 if each.stderr is None else by_chance)
        ]
