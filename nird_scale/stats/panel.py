"""The covariance of T = Σₜ UₜᵀVₜ, a cross-covariance that is added up over periods.

Each period has a matrix Rₜ of residuals, and U and V are combinations of its columns. The sandwich is
clustered by node, so it allows for any dependence between the periods of one node. Between nodes, the
network HAC has a term for each period and one for all pairs of periods. The residuals are nearly white,
as the own past is given, so what links two periods is taken to last: it is the same for every pair,
but may differ with which of the two sides comes first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .covariance import Covariance, Sandwich
from .moments import solve_gram
from .projection import Forms, Projection, Weighted


@dataclass(frozen=True, kw_only=True)
class PeriodMoments:
    moments: np.ndarray  # (k, m, m): Rᵀ B_k R over the basis of `projection`
    pairs: float  # the share of the basis's pairs of nodes in which both are tested
    counts: np.ndarray  # of the tested nodes in each degree class
    fourth: np.ndarray  # (m,): the sums of fourth powers


@dataclass(frozen=True, kw_only=True)
class PooledMoments:
    walks: int
    gram: np.ndarray
    periods: Sequence[PeriodMoments]
    # The moments of two sums of Rₜ / pairs^¼ side by side: over the first half of the periods, and
    # over the rest. One period has none.
    halves: np.ndarray | None = None
    first: int = 0  # how many periods the first half has

    @property
    def scatter(self) -> np.ndarray:
        """Σₜ RₜᵀRₜ."""
        return np.sum([each.moments[0] for each in self.periods], axis=0)

    def _parts(self, u: np.ndarray, v: np.ndarray, unfitted: np.ndarray) -> list[Weighted]:
        def forms(moments: np.ndarray) -> Forms:
            uu, vv, uv = (a.T @ moments @ b for a, b in ((u, u), (v, v), (u, unfitted)))
            return Forms(self.walks, self.gram, uu, vv, uv)

        within = [each.moments / math.sqrt(each.pairs) for each in self.periods]
        parts, count, m = [Weighted(forms(each)) for each in within], len(within), len(u)
        if self.halves is None:
            return parts
        blocks, pairs = self.halves.reshape(-1, 2, m, 2, m), count * (count - 1)
        across = blocks.sum(axis=(1, 3)) - np.sum(within, axis=0)
        u_first = blocks[:, 0, :, 1] * (pairs / 2 / (self.first * (count - self.first)))
        order = Weighted(forms(across - 2 * u_first), 0, -1 / pairs)
        return [*parts, Weighted(forms(across), 1 / pairs, 1 / pairs), order]

    def covariance(
        self, u: np.ndarray, v: np.ndarray, scores: np.ndarray, errors: float, floor: float
    ) -> Covariance:
        """For U = R u and V = R v. `scores` is the Gram matrix of the nodes' own sums Σₜ uᵢₜ ⊗ vᵢₜ.
        `errors` is as in `Sandwich.of`."""
        classes = np.concatenate([each.moments[self.walks**2 :] for each in self.periods])
        squares = (np.einsum("ma,kmn,na->ka", side, classes, side) for side in (u, v))
        fourth = np.sum([each.fourth for each in self.periods], axis=0)
        sums = scores, np.diag(scores), fourth @ u**4, fourth @ v**4
        counts = np.concatenate([each.counts for each in self.periods])
        own = Sandwich.of(
            np.arange(len(scores)), sums, counts, errors, *squares, spreads_related=True
        )
        scatter = self.scatter
        unfitted = v - u @ solve_gram(u.T @ scatter @ u, u.T @ scatter @ v)
        return Covariance(own.at_least_seen(), Projection(*self._parts(u, v, unfitted)), floor)

    def leverage(self, u: np.ndarray) -> float:
        """As `Forms.leverage`, for one column."""
        parts = [each for each in self._parts(u, u, u) if each.matched]
        hidden = sum(w * (f.uu[:, 0, 0] @ f.inverse @ f.uu[:, 0, 0]) for f, w, _ in parts)
        return float(hidden / ((u.T @ self.scatter @ u).item() ** 2 + 1e-300))

    def only(self, number: int) -> "PooledMoments":
        return replace(self, periods=[self.periods[number]], halves=None)
