"""The `network` null, which allows for neighbours resembling each other.

Among independent nodes it is the χ² mixture of ‖T‖². Where that would be blind or unreliable, the
tests in `whitened` take most of the level, and the plain statistic keeps a share: filtering can
hide a dependence that lies in the slow modes, such as one that runs through a node's own x.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...query.plan import Plan
from ...stats.covariance import Covariance
from ...stats.projection import Discount
from ...stats.streams import Stream
from ...stats.tail import cauchy_pvalue, heaviest_tail, least_pvalue
from ..autocorrelation import is_autocorrelated
from ..diagnostics.graph import about_groups, about_network
from ..pair import UNRELATED, Pair
from ..workspace import Workspace
from .base import NullResult
from .estimation import NetworkMoments, plain_moments, with_long_walk
from .whitened import Variable, Whitened, with_both_autocorrelated, with_independent_x

MAX_PAIRS = 20_000  # of features; the time of the projection grows as their square
_DRAWS = 999  # as many as a shuffling null makes by default
_LEAST_RANK = 15  # unrelated neighbourhoods; among fewer, U explains V by chance
_INFLATED = 1.5  # tr Σ over that of independent nodes; beyond it, a few regions may dominate T
_WORTH_WHITENING = 1.15  # the same; below it, whitening would gain a randomised x next to nothing
_LONG_WALKS = (4, 16)  # steps; two do not span a community
_GROWING = 1.08  # what a long walk must add to tr Σ, beyond its noise, for a longer one to be tried

# Shares of the level. A plain spillover is the usual alternative, so the linear features get most.
_LINEAR_SHARE = 2 / 3  # of what the whitened tests get
_PLAIN_SHARE = 0.2  # if x is independent between nodes, so that the plain null is accurate
_PLAIN_SHARE_IF_ROUGH = 0.02  # if both are autocorrelated, so that its variance is poorly known


def _is_degenerate(plain: NetworkMoments) -> bool:
    first_steps = (walk for walk, (_, times) in enumerate(plain.basis.short, 1) if times == 1)
    return any(0 < plain.sums.rank(walk) < _LEAST_RANK for walk in first_steps)


def _usual_covariance(plain: NetworkMoments) -> Covariance:
    """Σ where at most one of x and y is autocorrelated, so that short walks describe it fully."""
    covariance = plain.covariance(Discount.AT_LEAST_HALF)
    return plain.covariance(Discount.NONE) if covariance.inflation > _INFLATED else covariance


def _cautious_pvalue(covariance: Covariance, observed: float) -> float:
    """For a Σ whose trace is rough and whose shape is unknown."""
    mixture = covariance.plain_mixture
    return max(mixture.tail(observed), heaviest_tail(observed, mixture.mean))


def _with_long_walks(work: Workspace, pair: Pair, plain: NetworkMoments) -> Covariance:
    covariance = plain.covariance(Discount.R_SQUARED)
    for length in _LONG_WALKS if covariance.inflation > _INFLATED else ():
        before = covariance.inflation
        plain = with_long_walk(work, plain, pair.u, pair.v, pair.nodes, length)
        covariance = plain.covariance(Discount.R_SQUARED)
        if covariance.inflation <= _GROWING * before:
            break
    return covariance


def _shares(whitened: Whitened, plain_pvalue: float, share: float) -> list[tuple[float, float]]:
    """Each test's p-value, with its share of the level. `share` is that of the plain statistic."""
    shares = [_LINEAR_SHARE, 1 - _LINEAR_SHARE] if len(whitened.pvalues) > 1 else [1.0]
    parts = [(p, part * (1 - share)) for p, part in zip(whitened.pvalues, shares)]
    return [*parts, (plain_pvalue, share)]


def _is_plain_mean(variable: Variable) -> bool:
    first, *others = variable.terms
    return bool(first.path) and not first.nested and not others


def _placed(draws: np.ndarray, observed: float, pvalue: float) -> np.ndarray:
    """The draws, scaled so that the observed value has the rank among them that its p-value has."""
    factor = observed / max(np.quantile(draws, 1 - pvalue), 1e-300)
    return draws * (min(factor, 1) if pvalue < 1 / len(draws) else factor)


class _Outcome(NamedTuple):
    pvalue: float
    covariance: Covariance  # of the plain T
    is_plain: bool = False  # the p-value is the tail of that covariance's mixture
    groups_could_explain: bool = False


@dataclass(frozen=True, kw_only=True)
class _Test:
    """One test. If only one of x and y is a mean over neighbours, it is called x here."""

    work: Workspace
    plan: Plan
    pair: Pair
    plain: NetworkMoments
    x: Variable
    y: Variable
    observed: float  # ‖T‖², less what a regression has taken from its null

    def run(self, x_autocorrelated: bool, y_autocorrelated: bool) -> _Outcome:
        plan, x = self.plan, self.x
        if _is_degenerate(self.plain):
            covariance = self.plain.covariance(Discount.NONE)
            return _Outcome(_cautious_pvalue(covariance, self.observed), covariance)
        if plan.shares_columns and [len(t.path) for t in (*x.terms, *self.y.terms)] == [1, 0]:
            # As in neighbors(a) against a: autocorrelation is the very alternative.
            return self._plain_alone(self.plain.covariance(Discount.AT_LEAST_HALF))
        if x_autocorrelated and y_autocorrelated:
            return self._both_autocorrelated()
        usual = _usual_covariance(self.plain)
        can_whiten = y_autocorrelated and _is_plain_mean(x) and not plan.shares_columns
        if not can_whiten or usual.inflation < _WORTH_WHITENING:
            return self._plain_alone(usual)
        if self.pair.fit and self.pair.fit.explained[x.features is self.pair.v] >= UNRELATED:
            return self._both_autocorrelated()
        whitened = with_independent_x(self.work, plan, self.pair, x.terms[0], self.y)
        shares = _shares(whitened, usual.plain_mixture.tail(self.observed), _PLAIN_SHARE)
        return _Outcome(cauchy_pvalue(shares), usual)

    def _plain_alone(self, covariance: Covariance) -> _Outcome:
        if self.plan.given:  # the leading residuals spread together with Z, which is not chance
            covariance = Covariance(covariance.own.at_least_seen(), covariance.between)
        return _Outcome(covariance.plain_mixture.tail(self.observed), covariance, is_plain=True)

    def _long_range_pvalue(self) -> float:
        return _cautious_pvalue(_with_long_walks(self.work, self.pair, self.plain), self.observed)

    def _both_autocorrelated(self) -> _Outcome:
        """Every variance here is an estimate, so the more conservative combination is taken."""
        covariance = self.plain.covariance(Discount.R_SQUARED)
        if self.plan.shares_columns:  # a filter would mix y into x
            return _Outcome(self._long_range_pvalue(), covariance)
        whitened = with_both_autocorrelated(
            self.work, self.plan, self.pair, self.plain, self.x, self.y
        )

        def combined(plain_pvalue: float) -> float:
            return least_pvalue(_shares(whitened, plain_pvalue, _PLAIN_SHARE_IF_ROUGH))

        pvalue = _cautious_pvalue(covariance, self.observed)
        if combined(pvalue) < combined(1):  # else the costly long walks could change nothing
            pvalue = max(pvalue, self._long_range_pvalue())
        return _Outcome(
            combined(pvalue), covariance, groups_could_explain=whitened.groups_could_explain
        )


class NetworkNull:
    name = "network"

    def evaluate(self, work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray) -> NullResult:
        if (pairs := pair.u.width * pair.v.width) > MAX_PAIRS:
            raise InputError(
                f"null='network' can hold {MAX_PAIRS:,} pairs of features, and this test has "
                f"{pairs:,}. Use method='rff' with fewer variables, or null='permutation'."
            )
        observed = float((cross**2).sum())
        x, y = Variable(plan.x, pair.u), Variable(plan.y, pair.v)
        if y.is_averaged and not x.is_averaged:
            x, y = y, x
        plain = plain_moments(work, plan, pair)
        autocorrelated = [is_autocorrelated(work, plan, v.terms, v.features) for v in (x, y)]
        test = _Test(
            work=work,
            plan=plan,
            pair=pair,
            plain=plain.result(),
            x=x,
            y=y,
            observed=observed / pair.widening,
        )
        outcome = test.run(*(each.result() for each in autocorrelated))

        weights, dofs = outcome.covariance.plain_mixture
        rng = Stream.NULL_DRAWS.generator(plan.kernel.seed)
        draws = rng.chisquare(dofs, (_DRAWS, len(dofs))) @ weights * pair.widening
        warnings = about_network(work, pair.nodes, degenerate=_is_degenerate(test.plain))
        return NullResult(
            pvalue=outcome.pvalue,
            mean=float(weights @ dofs) * pair.widening,
            draws=draws if outcome.is_plain else _placed(draws, observed, outcome.pvalue),
            permutations=0,
            warnings=warnings
            + (about_groups(outcome.pvalue) if outcome.groups_could_explain else []),
        )
