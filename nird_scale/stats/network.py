"""The covariance Σ of vec(T) = Σᵢ vec(uᵢvᵢᵀ) when nodes are not independent.

The covariance between nodes is projected on a few graph operators. Arrays over this basis hold,
in order: Q_p Q_qᵀ for each pair of w short walks (Q_0 is the identity), in row-major order; one
diagonal indicator for each degree class; and a symmetric operator for each long walk.
"""

from dataclasses import dataclass, replace

import numpy as np

from .moments import BATCH_ROWS, batches, cross

HEAD = 256  # pairs of features whose covariances are kept in full
LONG_WALKS = (4, 16)
_CUTOFF = 1e-6
# Walks draw a smooth picture of groups that may have sharp borders, so where both sides are
# autocorrelated the projection finds only a part of Σ. docs/method.md has the reasoning.
_SHORT_RANGE_ALLOWANCE = 2.0
_LONG_RANGE_ALLOWANCE = 2.5
_NEAR_EXCESS, _FAR_EXCESS = 0.05, 1.3
_LEAST_RANK = 15
_LEAST_SHARE = 0.5  # of the own terms, below which negative correlation is taken for noise


def by_class(classes: np.ndarray, count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(count, a, b): Aᵀ B within each class."""
    order = np.argsort(classes, kind="stable")
    ends = np.cumsum(np.bincount(classes, minlength=count))
    a, b = a.take(order, axis=0), b.take(order, axis=0)
    return np.stack([cross(a[start:stop], b[start:stop]) for start, stop in zip([0, *ends], ends)])


def walk_moments(left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
    """(w², a, b): Aᵀ Q_p Q_qᵀ B, from the lists Q_pᵀ A and Q_qᵀ B."""
    return np.stack([cross(a, b) for a in left for b in right])


def head_pairs(scatter_u: np.ndarray, scatter_v: np.ndarray) -> np.ndarray:
    """The flat numbers of the pairs of features with the largest variances."""
    return np.sort(np.argsort(-np.outer(scatter_u, scatter_v).ravel(), kind="stable")[:HEAD])


def own_terms(u: np.ndarray, v: np.ndarray, head: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σᵢ vec(uᵢvᵢᵀ) vec(uᵢvᵢᵀ)ᵀ: in full among the head pairs, and its whole diagonal."""
    a, b = np.divmod(head, v.shape[1])
    full, products = np.zeros((len(head), len(head))), np.empty((len(head), BATCH_ROWS), u.dtype)
    for batch in batches(len(u)):
        left, right = np.ascontiguousarray(u[batch].T), np.ascontiguousarray(v[batch].T)
        part = products[:, : left.shape[1]]
        for feature in np.unique(a):
            low, high = np.searchsorted(a, [feature, feature + 1])
            np.multiply(left[feature], right[b[low:high]], out=part[low:high])
        full += part @ part.T
    whole = len(head) == u.shape[1] * v.shape[1]
    return full, np.diag(full) if whole else cross(u * u, v * v).ravel()


def _inverse(gram: np.ndarray) -> np.ndarray:
    """The pseudo-inverse at unit diagonal. An operator that vanishes is left out."""
    diagonal = np.diag(gram)
    scale = np.where(diagonal > 1e-14 * diagonal.max(), 1 / np.sqrt(np.abs(diagonal) + 1e-300), 0)
    scales = np.outer(scale, scale)
    return np.linalg.pinv(gram * scales, _CUTOFF, hermitian=True) * scales


@dataclass(frozen=True)
class Sums:
    """All that the data and the graph contribute; k runs over the basis."""

    walks: int  # short ones
    long_walks: int
    gram: np.ndarray  # (k, k): the inner products of the centred operators
    uu: np.ndarray  # (k, a, a): Uᵀ B_k U
    vv: np.ndarray  # (k, b, b)
    uv: np.ndarray  # (k, a, b)
    head: np.ndarray
    own: np.ndarray  # (head, head)
    own_diagonal: np.ndarray  # (a × b,)
    first_steps: tuple[int, ...] = (1,)  # the walks that take their path once
    own_error: np.ndarray | float = np.inf  # two standard errors of own_diagonal

    @property
    def transposed(self) -> np.ndarray:
        """The index of B_kᵀ."""
        pairs = np.arange(self.walks**2).reshape(self.walks, -1)
        return np.r_[pairs.T.ravel(), pairs.size : len(self.gram)]

    def inverse(self, start: int, stop: int) -> np.ndarray:
        """G⁺ of a part of the basis, with zeros around it."""
        inverse = np.zeros_like(self.gram)
        inverse[start:stop, start:stop] = _inverse(self.gram[start:stop, start:stop])
        return inverse

    def is_autocorrelated(self, moments: np.ndarray, walk: int) -> bool:
        """Whether a side is smoother than a mean over this walk of independent values would be:
        from one node to the next, or over two-step neighbourhoods."""
        own, near, far = walk * (self.walks + 1), 1, 2 * (self.walks + 1)
        expected = self.gram[own] / self.gram[own, 0]
        diagonals = np.einsum("kaa->ka", moments)
        seen = np.maximum(
            diagonals[:, 0] / diagonals[0, 0], diagonals.sum(axis=1) / diagonals[0].sum()
        )
        return seen[near] > expected[near] + _NEAR_EXCESS or seen[far] > _FAR_EXCESS * expected[far]

    def rank(self, walk: int) -> float:
        """About how many unrelated neighbourhoods a walk has: tr(B)² / tr(B²) for B = Q Qᵀ."""
        own = walk * (self.walks + 1)
        return self.gram[own, 0] ** 2 / (self.gram[own, own] + 1e-300)

    def flipped(self) -> "Sums":
        """With the roles of U and V swapped, as far as the operators go."""
        return replace(self, uu=self.vv, vv=self.uu, uv=self.uv[self.transposed].transpose(0, 2, 1))


def _discounted(sums: Sums, autocorrelated: int) -> tuple[np.ndarray, np.ndarray]:
    """Vᵀ B V less a share of what the regression of V on U explains, and Uᵀ B V less all of it.

    A dependence passes U's autocorrelation on to V, which inflates Σ just when T is large. Leaving
    that in gives a score test, which may never reject on a graph of a few large communities.
    Taking it out gives a Wald test, which is liberal there. Half, as a likelihood ratio would
    take, suits many independent regions. With few, the share is R² itself: small under the null.
    """
    slope, far = np.linalg.solve(sums.uu[0], sums.uv[0]), 2 * (sums.walks + 1)
    mixed = slope.T @ sums.uv
    explained = mixed + mixed[sums.transposed].transpose(0, 2, 1) - slope.T @ sums.uu @ slope
    r2 = np.clip(np.trace(explained[far]) / (np.trace(sums.vv[far]) + 1e-300), 0, 1)
    share = {0: max(r2, 0.5), 1: 0, 2: r2}[
        autocorrelated
    ]  # by how many of x and y are autocorrelated
    return sums.vv - share * explained, sums.uv - sums.uu @ slope


class Covariance:
    """Σ = each node's own term + the projection on the whole basis − that on the classes alone.

    `autocorrelated` is how many of the two sides are so beyond what averaging gives them. The
    more of them, the fewer independent regions there are, and the more careful the estimate.
    """

    def __init__(self, sums: Sums, autocorrelated: int) -> None:
        self.sums, self._uu, self._vv, self._uv = sums, sums.uu, sums.vv, sums.uv
        # Among a handful of neighbourhoods U explains V by chance, and nothing may be taken out.
        self.degenerate = any(0 < sums.rank(walk) < _LEAST_RANK for walk in sums.first_steps)
        smoothness = [np.trace(f[sums.walks + 1]) / np.trace(f[0]) for f in (sums.uu, sums.vv)]
        if self.degenerate:
            autocorrelated = 2
        elif smoothness[0] >= smoothness[1]:
            self._vv, self._uv = _discounted(sums, autocorrelated)
        else:
            self._uu, vu = _discounted(sums.flipped(), autocorrelated)
            self._uv = vu[sums.transposed].transpose(0, 2, 1)
        short = len(sums.gram) - sums.long_walks
        classes = sums.inverse(sums.walks**2, short)
        squares = [np.einsum("kaa->ka", each) for each in (sums.uu, sums.vv)]
        # With rare events the own terms can come out far too small by chance, just when T is
        # large. They are not let below what they would be if U and V were independent.
        independent = (squares[0].T @ classes @ squares[1]).ravel()
        self._variances = sums.own_diagonal + np.clip(
            independent - sums.own_diagonal, 0, sums.own_error
        )
        own = self._variances.sum()
        inverses = [
            sums.inverse(0, short + count) - classes for count in range(sums.long_walks + 1)
        ]
        # tr Σ over that of the own terms: with short walks, and with each long one added.
        self.inflations = [1 + self._trace(inverse) / own for inverse in inverses]
        weights = inverses[0] * min(1, (1 - _LEAST_SHARE) / max(1 - self.inflations[0], 1e-9))
        if autocorrelated == 2 and self.inflations[0] > 1:
            weights = weights * _SHORT_RANGE_ALLOWANCE
        if self.inflations[-1] > self.inflations[0]:
            weights = weights + _LONG_RANGE_ALLOWANCE * (inverses[-1] - inverses[0])
        self._matched = np.tensordot(weights, self._vv, 1)
        self._crossed = np.tensordot(weights.T, self._uv[sums.transposed], 1)

    def _trace(self, weights: np.ndarray) -> float:
        uu, vv = (np.einsum("kaa->k", each) for each in (self._uu, self._vv))
        uv = self._uv.reshape(len(weights), -1)
        return float(uu @ weights @ vv + (weights * (uv[self.sums.transposed] @ uv.T)).sum())

    def between(self, a: int) -> np.ndarray:
        """(b, a × b): the rows of Σ for feature a of U, less each node's own term."""
        matched = np.tensordot(self._matched, self._uu[:, a], (0, 0)).transpose(0, 2, 1)
        crossed = np.tensordot(self._uv, self._crossed[:, a], (0, 0)).transpose(1, 0, 2)
        return (matched + crossed).reshape(len(matched), -1)

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and degrees of freedom of the χ² variables that ‖T‖² is a sum of.

        The head pairs give their eigenvalues. The others are pooled in one term that matches
        what is left of the trace of Σ and of Σ².
        """
        head, (a_width, b_width) = self.sums.head, self._uv.shape[1:]
        block, trace, squares = self.sums.own.copy(), 0.0, 0.0
        np.fill_diagonal(block, 0)
        for a in range(a_width):
            rows, diagonal = self.between(a), (np.arange(b_width), a * b_width + np.arange(b_width))
            rows[diagonal] += self._variances[diagonal[1]]
            mine = head // b_width == a
            inside = rows[np.ix_(head[mine] % b_width, head)]
            block[mine] += inside
            trace += rows[diagonal].sum()
            squares += (rows**2).sum() - (inside**2).sum()
        weights = np.linalg.eigvalsh((block + block.T) / 2)
        weights = weights[weights > 1e-12 * np.abs(weights).max()]
        dofs, trace = np.ones(len(weights)), trace - np.trace(block)
        if len(head) < a_width * b_width and trace > 0 and squares > 0:
            return np.append(weights, squares / trace), np.append(dofs, trace**2 / squares)
        return weights, dofs
