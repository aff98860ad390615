"""The covariance of T between different nodes, projected on a few graph operators B_k.

This is Dutilleul's modified t-test on a graph. Arrays over the basis hold, in order: Q_p Q_qᵀ for
each pair of w walks (Q_0 is the identity, then P and P²), in row-major order; and one diagonal
indicator for each degree class.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..kernels import crosses
from .moments import solve_gram
from .tail import chi2_mixture_tail

_NEGLIGIBLE = 1e-6  # of the largest variance; such a feature is rounding error


def class_order(classes: np.ndarray) -> np.ndarray:
    """The rows of (n, 1) classes, class by class."""
    return np.argsort(classes, axis=0, kind="stable")


def by_class(
    count: int,
    classes: np.ndarray,
    order: np.ndarray,
    left: Sequence[np.ndarray],
    right: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """(count, a, b): Lᵀ R within each class, or Lᵀ L. `order` is the `class_order`."""
    order = order[:, 0]
    ends = np.searchsorted(classes[:, 0], np.arange(count, dtype=classes.dtype), "right", order)
    return crosses(left, right, order=order, ends=ends)


def walk_moments(
    left: Sequence[np.ndarray], right: Sequence[np.ndarray] = (), *, walks: int
) -> np.ndarray:
    """(w², a, b): Aᵀ Q_p Q_qᵀ B, from all Q_pᵀ A side by side, and all Q_qᵀ B. By default B is A."""
    (blocks,) = crosses(left, right)
    blocks = blocks.reshape(walks, len(blocks) // walks, walks, -1).swapaxes(1, 2)
    return blocks.reshape(-1, *blocks.shape[2:])


@functools.lru_cache(16)  # many forms share one G
def _inverses(data: bytes, walks: int) -> tuple[np.ndarray, np.ndarray]:
    gram, classes = (
        np.frombuffer(data).reshape(math.isqrt(len(data) // 8), -1),
        slice(walks**2, None),
    )
    between = (inverse := solve_gram(gram, np.eye(len(gram)))).copy()
    between[classes, classes] -= solve_gram(gram[classes, classes], np.eye(len(gram) - walks**2))
    return inverse, between


@dataclass(frozen=True)
class Forms:
    """All that the data and the graph contribute; k runs over the basis."""

    walks: int
    gram: np.ndarray  # (k, k): G, the inner products of the centred operators
    uu: np.ndarray  # (k, a, a): Uᵀ B_k U
    vv: np.ndarray  # (k, b, b)
    uv: np.ndarray  # (k, a, b)
    probes: float = math.inf  # from which G was estimated

    @property
    def classes(self) -> slice:
        return slice(self.walks**2, None)

    @property
    def transposed(self) -> np.ndarray:
        """The index of B_kᵀ."""
        pairs = np.arange(self.walks**2).reshape(self.walks, -1)
        return np.r_[pairs.T.ravel(), pairs.size : len(self.gram)]

    @property
    def inverse(self) -> np.ndarray:
        return _inverses(self.gram.tobytes(), self.walks)[0]

    @property
    def between(self) -> np.ndarray:
        """G⁺ less that of the degree classes, which describe single nodes."""
        return _inverses(self.gram.tobytes(), self.walks)[1]

    def square_of(self, walk: int) -> int:
        """The index of Q Qᵀ."""
        return walk * (self.walks + 1)

    def rank(self, walk: int) -> float:
        """About how many unrelated neighbourhoods a walk has: tr(B)² / tr(B²) for B = Q Qᵀ."""
        own = self.square_of(walk)
        return self.gram[own, 0] ** 2 / (self.gram[own, own] + 1e-300)

    def leverage(self) -> float:
        """For one column of U: the share of a projected variance that fitting V on it hides.

        It is ‖Π(u uᵀ)‖² / ‖u‖⁴ for the projection Π, and 1 over the variance's degrees of freedom.
        """
        forms = self.uu[:, 0, 0]
        return float(forms @ self.inverse @ forms / (forms[0] ** 2 + 1e-300))

    def _autocovariance(self, moments: np.ndarray) -> float:
        """The squared norm of a side's projected covariance between nodes."""
        traces = np.einsum("kaa->k", moments)
        return max(float(traces @ self.between @ traces), 0)

    def portmanteau(self, moments: np.ndarray) -> float:
        """The p-value for a side having no autocorrelation along any operator, as in Box and
        Pierce's test. B and Bᵀ count once. Each probe behind G is as noisy as a single feature."""
        spreads = moments[0] / self.gram[0, 0]
        variance = 2 * (np.sum(spreads**2) + np.trace(spreads) ** 2 / self.probes) + 1e-300
        dof = np.array([self.walks * (self.walks + 1) / 2 - 1])
        return chi2_mixture_tail(self._autocovariance(moments) / variance, np.ones(1), dof)

    def greatest_shift(self) -> float:
        """The share by which the covariance between nodes would change tr Σ, if V's had the same
        pattern as U's. It is the product of their projections' norms, less what chance gives V."""
        n = self.gram[0, 0]
        u, v = (
            n * self._autocovariance(f) / (np.trace(f[0]) ** 2 + 1e-300) for f in (self.uu, self.vv)
        )
        by_chance = 2 * self.walks**2 / n  # two standard errors or more above its mean
        return float(np.sqrt(u * max(v - by_chance, 0)))

    def persistence(self, moments: np.ndarray) -> float:
        """The autocovariance two steps apart over that one step apart, between 0 and 1."""
        own, near, far = np.einsum("kaa->k", moments[:3])
        returning = self.gram[2, 0] / self.gram[0, 0]  # the share of two-step walks
        apart = (far - returning * own) / max(1 - returning, 1e-9)
        return float(np.clip(apart / near, 0, 1)) if near > 0 else 0.0

    def flipped(self) -> "Forms":
        """With the roles of U and V swapped."""
        return replace(self, uu=self.vv, vv=self.uu, uv=self.uv[self.transposed].transpose(0, 2, 1))

    def without_fit(self, *, discounted: bool) -> "Forms":
        """With the regression of the rougher side on the smoother taken out of Uᵀ B V, where a real
        dependence would add to its own variance.

        It also passes the smoother side's autocorrelation on to the other. Among a few large
        communities, a score test that leaves that in may never reject. If `discounted`, a share R²
        of it is taken out, which is small under the null and large beyond it.
        """
        near, far = self.square_of(1), self.square_of(2)
        u, v = (np.trace(f[near]) / (np.trace(f[0]) + 1e-300) for f in (self.uu, self.vv))
        if u < v:
            return self.flipped().without_fit(discounted=discounted).flipped()
        used = np.diag(self.uu[0]) > _NEGLIGIBLE * self.uu[0].max()
        slope = solve_gram(self.uu[0] * np.outer(used, used), self.uv[0])
        mixed = slope.T @ self.uv
        explained = mixed + mixed[self.transposed].transpose(0, 2, 1) - slope.T @ self.uu @ slope
        r2 = np.clip(np.trace(explained[far]) / (np.trace(self.vv[far]) + 1e-300), 0, 1)
        return replace(self, vv=self.vv - discounted * r2 * explained, uv=self.uv - self.uu @ slope)


class Weighted(NamedTuple):
    forms: Forms  # from which any real dependence was taken out
    matched: float = 1
    crossed: float = 1


class Projection:
    """Σ_kl W_kl (F_k^UU ⊗ F_l^VV + the like term in F^UV), with F_k^UV = Uᵀ B_k V.

    The first term is zero if V has no autocorrelation. The second, crossed one is not if a node's U
    goes with its neighbour's V, as it does when both are made of one column.
    """

    def __init__(self, *parts: Weighted) -> None:
        """Of a weighted sum of such terms, as over the periods of a panel."""
        self._uu = np.concatenate([forms.uu for forms, _, _ in parts])
        self._uv = np.concatenate([forms.uv for forms, _, _ in parts])
        self._matched = np.concatenate([np.tensordot(f.between * w, f.vv, 1) for f, w, _ in parts])
        self._crossed = np.concatenate(
            [np.tensordot(f.between.T * w, f.uv[f.transposed], 1) for f, _, w in parts]
        )

    def diagonal(self) -> np.ndarray:
        """(a × b,)."""
        matched = np.einsum("kaa,kbb->ab", self._uu, self._matched)
        return (matched + np.einsum("kab,kab->ab", self._uv, self._crossed)).ravel()

    def rows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each feature of U: the flat numbers of its b pairs, and their (b, a × b) rows."""
        a_width, b_width = self._uv.shape[1:]
        for a in range(a_width):
            matched = np.tensordot(self._matched, self._uu[:, a], (0, 0)).transpose(0, 2, 1)
            crossed = np.tensordot(self._uv, self._crossed[:, a], (0, 0)).transpose(1, 0, 2)
            yield a * b_width + np.arange(b_width), (matched + crossed).reshape(b_width, -1)
