"""The kernel test under the `network` null: ‖T‖² against a weighted sum of χ² variables."""

from dataclasses import replace

from ...stats.covariance import Covariance
from ...stats.streams import Stream
from ...stats.tail import heaviest_tail
from ..pair import Pair
from ..policy import Tail
from ..variance.hac import NetworkMoments
from . import Null

_DRAWS = 999  # as many as a shuffling null makes by default


def mixture_null(
    covariance: Covariance, observed: float, tail: Tail, dof_factor: float, seed: int
) -> Null:
    mixture = covariance.mixture()
    observed, is_bound = observed / dof_factor, tail in (Tail.HEAVIEST, Tail.DISCOUNTED)
    bound = heaviest_tail(observed, mixture.mean) if is_bound else 0
    rng = Stream.NULL_DRAWS.generator(seed)
    draws = rng.chisquare(mixture.dofs, (_DRAWS, len(mixture.dofs))) @ mixture.weights
    return Null(
        name="network",
        pvalue=max(mixture.tail(observed), bound),
        is_bound=is_bound,
        mean=mixture.mean * dof_factor,
        draws=draws * dof_factor,
    )


def network_null(pair: Pair, moments: NetworkMoments, observed: float, tail: Tail) -> Null:
    if pair.plan.is_conditional:  # the leading residuals spread together, and not by chance
        moments = replace(moments, sandwich=moments.sandwich.at_least_seen())
    covariance = moments.covariance(
        uncorrelated_v=tail is Tail.UNCORRELATED_Y, discounted=tail is Tail.DISCOUNTED
    )
    return mixture_null(covariance, observed, tail, pair.dof_factor, pair.plan.kernel.seed)
