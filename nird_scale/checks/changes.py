"""A check's figures in one run, and how far they are from those of earlier runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median, stdev
from typing import Any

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
    day: str | None = None  # a date that a variable gave
    passed: bool = False
    run_passed: bool = False
    is_accepted: bool = False
    settings: Mapping[str, Any] | None = None  # the options that were set, and each ${variable}


@dataclass(frozen=True)
class Change:
    what: str
    before: float
    now: float
    stderr: float | None = None  # None for a count

    def exceeds(self, share: float) -> bool:
        return abs(self.now - self.before) > share * abs(self.before)

    @property
    def words(self) -> str:
        before, now = (
            f"{each:,.0f}" if self.stderr is None else number(each, self.stderr)
            for each in (self.before, self.now)
        )
        share = f" by {percent(abs(self.now / self.before - 1))}," if self.before else ""
        verb = "rose" if self.now > self.before else "fell"
        return f"{self.what} {verb}{share} from {before} to {now}"


@dataclass(frozen=True, kw_only=True)
class Past:
    now: Figures
    runs: Sequence[Figures] = ()  # the earlier ones, in order
    standard: Sequence[Figures] = ()  # those of them that this one is compared with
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

    @property
    def of_size(self) -> Change:
        name = "indirect effect" if self.now.measure == "indirect" else self.now.measure
        return Change(f"The {name}", self.usual_size, self.now.size.value, self.now.size.stderr)

    @property
    def other_settings(self) -> dict[str, tuple[Any, Any]]:
        """Those that differ from some run of the standard, each as it was and as it is. One that has
        a new value in every run, such as the number of the job, explains nothing."""
        now, found = self.now.settings or {}, {}
        earlier = [each.settings for each in self.standard if each.settings is not None]
        for name in dict.fromkeys(name for settings in (now, *earlier) for name in settings):
            values = [each.get(name) for each in earlier]
            others = [each for each in values if each != now.get(name)]
            if others and not 1 < len(values) == len(set(map(repr, others))):
                found[name] = others[0], now.get(name)
        return found

    def changes(self, most: float) -> list[Change]:
        """Those of more than this share. A size must also differ by more than chance explains."""
        now, standard = self.now, self.standard
        if now.is_accepted or not standard:
            return []
        found = [
            Change("The number of tested nodes", median(e.nodes for e in standard), now.nodes),
            Change("The number of edges", median(e.edges for e in standard), now.edges),
        ]
        if abs(now.size.value - self.usual_size) > self._by_chance():
            found.append(self.of_size)
        return [each for each in found if each.exceeds(most)]
