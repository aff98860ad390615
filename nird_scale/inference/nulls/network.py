"""The `network` null, which allows for neighbours resembling each other.

Among independent nodes it is the χ² mixture of ‖T‖². Where that would be blind or unreliable, the
tests in `whitened` take most of the level, and the unwhitened statistic keeps a share: filtering can
hide a dependence that lies in the slow modes, such as one that runs through a node's own x.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...errors import InputError
from ...stats.covariance import Covariance
from ...stats.estimates import LEVEL
from ...stats.projection import Discount
from ...stats.streams import Stream
from ...stats.tail import cauchy_pvalue, heaviest_tail, least_pvalue
from ..autocorrelation import is_autocorrelated
from ..covariance.estimation import (
    MAX_PAIRS,
    NetworkMoments,
    announce_walks,
    moments_of,
    with_long_walk,
)
from ..diagnostics.graph import about_groups, about_network
from ..evidence import Evidence
from ..pair import Pair
from .base import NullResult, placed
from .cases import Case, choose_case
from .whitened import with_both_autocorrelated, with_independent_x

_DRAWS = 999  # as many as a shuffling null makes by default
_LEAST_RANK = 15  # unrelated neighbourhoods; among fewer, U explains V by chance
_INFLATED = 1.5  # tr Σ over that of independent nodes; beyond it, a few regions may dominate T
_LONG_WALKS = (4, 16)  # steps; two do not span a community
_GROWING = 1.08  # what a long walk must add to tr Σ, beyond its noise, for a longer one to be tried

# Shares of the level. A linear spillover is the usual alternative, so the linear features get most.
_LINEAR_SHARE = 2 / 3  # of what the whitened tests get
_UNWHITENED_SHARE = 0.2  # if x is independent between nodes, so that its null is accurate
_UNWHITENED_SHARE_IF_ROUGH = (
    0.02  # if both are autocorrelated, so that its variance is poorly known
)


class _Verdict(NamedTuple):
    pvalue: float
    covariance: Covariance  # of the unwhitened T
    unwhitened: float  # its p-value
    whitened: Sequence[Evidence] = ()
    is_its_tail: bool = False  # the p-value is the tail of that covariance's mixture
    groups_could_explain: bool = False


def _has_few_neighbourhoods(moments: NetworkMoments) -> bool:
    first_steps = (walk for walk, (_, times) in enumerate(moments.basis.short, 1) if times == 1)
    return any(0 < moments.forms.rank(walk) < _LEAST_RANK for walk in first_steps)


def _usual_covariance(moments: NetworkMoments) -> Covariance:
    """Σ where at most one of x and y is autocorrelated, so that short walks describe it fully."""
    whole = moments.covariance(Discount.NONE)
    covariance = moments.covariance(Discount.AT_LEAST_HALF, by_chance=max(whole.inflation, 1))
    return whole if covariance.inflation > _INFLATED else covariance


def _cautious_pvalue(covariance: Covariance, observed: float) -> float:
    """For a Σ whose trace is rough and whose shape is unknown."""
    mixture = covariance.unweighted
    return max(mixture.tail(observed), heaviest_tail(observed, mixture.mean))


def _long_range_pvalue(pair: Pair, moments: NetworkMoments, observed: float) -> float:
    covariance, u, v = moments.covariance(Discount.R_SQUARED), pair.x.features, pair.y.features
    for length in _LONG_WALKS if covariance.inflation > _INFLATED else ():
        before = covariance.inflation
        moments = with_long_walk(pair.work, moments, u, v, pair.nodes, length)
        covariance = moments.covariance(Discount.R_SQUARED)
        if covariance.inflation <= _GROWING * before:
            break
    return _cautious_pvalue(covariance, observed)


def _shares(whitened: list[Evidence], share: float) -> list[float]:
    """Each test's share of the level. The last is `share`, that of the unwhitened one."""
    parts = [_LINEAR_SHARE, 1 - _LINEAR_SHARE] if len(whitened) > 1 else [1.0]
    return [*(part * (1 - share) for part in parts), share]


def _tail(pair: Pair, covariance: Covariance, observed: float) -> _Verdict:
    if pair.plan.is_conditional:  # the leading residuals spread together with Z, not by chance
        covariance = Covariance(covariance.own.at_least_seen(), covariance.between)
    pvalue = covariance.unweighted.tail(observed)
    return _Verdict(pvalue, covariance, pvalue, is_its_tail=True)


def _few_neighbourhoods(pair: Pair, moments: NetworkMoments, observed: float) -> _Verdict:
    covariance = moments.covariance(Discount.NONE)
    pvalue = _cautious_pvalue(covariance, observed)
    return _Verdict(pvalue, covariance, pvalue)


def _own_neighbours(pair: Pair, moments: NetworkMoments, observed: float) -> _Verdict:
    return _tail(pair, moments.covariance(Discount.AT_LEAST_HALF, by_chance=1), observed)


def _unwhitened(pair: Pair, moments: NetworkMoments, observed: float) -> _Verdict:
    return _tail(pair, _usual_covariance(moments), observed)


def _shared_column(pair: Pair, moments: NetworkMoments, observed: float) -> _Verdict:
    pvalue = _long_range_pvalue(pair, moments, observed)
    return _Verdict(pvalue, moments.covariance(Discount.R_SQUARED), pvalue)


def _independent_x(pair: Pair, moments: NetworkMoments, observed: float) -> _Verdict:
    covariance, whitened = (
        _usual_covariance(moments),
        with_independent_x(pair, *pair.averaged_first),
    )
    shares, unwhitened = _shares(whitened, _UNWHITENED_SHARE), covariance.unweighted.tail(observed)
    pvalue = cauchy_pvalue(zip([*(each.pvalue for each in whitened), unwhitened], shares))
    return _Verdict(pvalue, covariance, unwhitened, whitened)


def _both_autocorrelated(pair: Pair, moments: NetworkMoments, observed: float) -> _Verdict:
    """Every variance here is an estimate, so the more conservative combination is taken."""
    covariance = moments.covariance(Discount.R_SQUARED)
    whitened, groups = with_both_autocorrelated(pair, *pair.averaged_first)
    shares = _shares(whitened, _UNWHITENED_SHARE_IF_ROUGH)

    def combined(unwhitened: float) -> float:
        return least_pvalue(zip([*(each.pvalue for each in whitened), unwhitened], shares))

    pvalue = _cautious_pvalue(covariance, observed)
    if combined(pvalue) < combined(1):  # else the costly long walks could change nothing
        pvalue = max(pvalue, _long_range_pvalue(pair, moments, observed))
    return _Verdict(combined(pvalue), covariance, pvalue, whitened, groups_could_explain=groups)


_TESTS: dict[Case, Callable[[Pair, NetworkMoments, float], _Verdict]] = {
    Case.FEW_NEIGHBOURHOODS: _few_neighbourhoods,
    Case.OWN_NEIGHBOURS: _own_neighbours,
    Case.SHARED_COLUMN: _shared_column,
    Case.BOTH_AUTOCORRELATED: _both_autocorrelated,
    Case.INDEPENDENT_X: _independent_x,
    Case.UNWHITENED: _unwhitened,
}


def _decisive(verdict: _Verdict, unwhitened: Evidence) -> Evidence:
    """A whitened test if one rejects, since those are the harder to mislead."""
    best = min(verdict.whitened, key=lambda each: each.pvalue, default=unwhitened)
    return best if best.pvalue <= max(LEVEL, unwhitened.pvalue) else unwhitened


def network_null(pair: Pair, T: Future[np.ndarray]) -> Staged[NullResult]:
    work, plan, (x, y) = pair.work, pair.plan, pair.averaged_first
    if (pairs := x.features.width * y.features.width) > MAX_PAIRS:
        raise InputError(
            f"null='network' can hold {MAX_PAIRS:,} pairs of features, and this test has "
            f"{pairs:,}. Use method='rff' with fewer variables, or null='permutation'."
        )
    announce_walks(pair)
    yield
    observed, walked = float((T.result() ** 2).sum()), moments_of(pair)
    x_autocorrelated, y_autocorrelated = is_autocorrelated(pair, x), is_autocorrelated(pair, y)
    yield
    moments = walked.result()
    case = choose_case(
        few_neighbourhoods=_has_few_neighbourhoods(moments),
        shares_columns=plan.shares_columns,
        path_lengths=tuple(len(term.path) for term in (*x.terms, *y.terms)),
        x_autocorrelated=x_autocorrelated.result(),
        y_autocorrelated=y_autocorrelated.result(),
        x_single_mean=x.is_single_mean,
        x_explained=x.explained,
        inflation=_usual_covariance(moments).inflation,
    )
    verdict = _TESTS[case](pair, moments, observed / pair.widening)

    weights, dofs = verdict.covariance.unweighted
    rng = Stream.NULL_DRAWS.generator(plan.kernel.seed)
    draws = rng.chisquare(dofs, (_DRAWS, len(dofs))) @ weights * pair.widening
    doubts = about_network(work, pair.nodes, degenerate=case is Case.FEW_NEIGHBOURHOODS)
    return NullResult(
        name="network",
        pvalue=verdict.pvalue,
        mean=float(weights @ dofs) * pair.widening,
        draws=draws if verdict.is_its_tail else placed(draws, observed, verdict.pvalue),
        permutations=0,
        evidence=_decisive(verdict, pair.evidence(T.result(), verdict.unwhitened)),
        doubts=doubts + (about_groups(verdict.pvalue) if verdict.groups_could_explain else []),
    )
