"""The covariance of T between different nodes, projected on a few graph operators B_k.

This is Dutilleul's modified t-test on a graph. Arrays over the basis hold, in order: Q_p Q_qᵀ for
each pair of w short walks (Q_0 is the identity, then P and P²), in row-major order; one diagonal
indicator for each degree class; and a symmetric operator for each long walk.
"""

import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import crosses
from .moments import solve_gram

_LEAST_SHARE = 0.5  # of the own terms, below which negative correlation is taken for noise
_NEGLIGIBLE = (
    1e-6  # of the largest variance; such a feature adds nothing to T, and explains by chance
)
_LIKELIHOOD_RATIO_SHARE = 0.5  # a likelihood ratio lies halfway between a score and a Wald test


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


def walk_moments(left: Sequence[np.ndarray], right: Sequence[np.ndarray] = ()) -> np.ndarray:
    """(w², a, b): Aᵀ Q_p Q_qᵀ B, from the lists Q_pᵀ A and Q_qᵀ B. By default B is A."""
    blocks = crosses(left, right)
    blocks = blocks.reshape(len(left), left[0].shape[1], len(left), -1).swapaxes(1, 2)
    return blocks.reshape(-1, *blocks.shape[2:])


class Discount(enum.Enum):
    """How much of what U explains of V is taken out of V's autocorrelation.

    A dependence passes U's autocorrelation on to V, which inflates Σ just when T is large. Leaving
    that in gives a score test, which may never reject on a graph of a few large communities.
    Taking it out gives a Wald test, which is liberal there.
    """

    NONE = enum.auto()
    R_SQUARED = enum.auto()  # for few independent regions: small under the null, large beyond it
    AT_LEAST_HALF = enum.auto()  # for many


@dataclass(frozen=True, kw_only=True)
class Forms:
    """All that the data and the graph contribute; k runs over the basis."""

    walks: int  # short ones
    long_walks: int = 0
    gram: np.ndarray  # (k, k): G, the inner products of the centred operators
    uu: np.ndarray  # (k, a, a): Uᵀ B_k U
    vv: np.ndarray  # (k, b, b)
    uv: np.ndarray  # (k, a, b)

    @property
    def classes(self) -> slice:
        return slice(self.walks**2, len(self.gram) - self.long_walks)

    @property
    def transposed(self) -> np.ndarray:
        """The index of B_kᵀ."""
        pairs = np.arange(self.walks**2).reshape(self.walks, -1)
        return np.r_[pairs.T.ravel(), pairs.size : len(self.gram)]

    def square_of(self, walk: int) -> int:
        """The index of Q Qᵀ."""
        return walk * (self.walks + 1)

    def inverse(self, part: slice) -> np.ndarray:
        """G⁺ of a part of the basis, with zeros around it."""
        inverse, gram = np.zeros_like(self.gram), self.gram[part, part]
        inverse[part, part] = solve_gram(gram, np.eye(len(gram)))
        return inverse

    def rank(self, walk: int) -> float:
        """About how many unrelated neighbourhoods a walk has: tr(B)² / tr(B²) for B = Q Qᵀ."""
        own = self.square_of(walk)
        return self.gram[own, 0] ** 2 / (self.gram[own, own] + 1e-300)

    def leverage(self) -> float:
        """For one column of U: the share of a projected variance that fitting V on it hides.

        It is ‖Π(u uᵀ)‖² / ‖u‖⁴ for the projection Π, and 1 over the variance's degrees of freedom.
        """
        forms = self.uu[:, 0, 0]
        return float(forms @ self.inverse(slice(None)) @ forms / (forms[0] ** 2 + 1e-300))

    def greatest_shift(self) -> float:
        """The share by which the covariance between nodes would change tr Σ, if V's had the same
        pattern as U's. It is the product of their projections' norms, less what chance gives V."""
        between, n = self.inverse(slice(None)) - self.inverse(self.classes), self.gram[0, 0]
        traces = (np.einsum("kaa->k", moments) for moments in (self.uu, self.vv))
        u, v = (n * each @ between @ each / (each[0] ** 2 + 1e-300) for each in traces)
        by_chance = 2 * self.walks**2 / n  # two standard errors or more above its mean
        return float(np.sqrt(max(u, 0) * max(v - by_chance, 0)))

    def persistence(self, moments: np.ndarray) -> float:
        """The autocovariance two steps apart over that one step apart, between 0 and 1."""
        own, near, far = np.einsum("kaa->k", moments[:3])
        returning = self.gram[2, 0] / self.gram[0, 0]  # the share of two-step walks
        apart = (far - returning * own) / max(1 - returning, 1e-9)
        return float(np.clip(apart / near, 0, 1)) if near > 0 else 0.0

    def flipped(self) -> "Forms":
        """With the roles of U and V swapped."""
        return replace(self, uu=self.vv, vv=self.uu, uv=self.uv[self.transposed].transpose(0, 2, 1))

    def discounted(self, discount: Discount, by_chance: float = 0) -> "Forms":
        """With the regression of the rougher of U and V on the smoother taken out of Uᵀ B V, and
        a share of it out of the rougher one's own moments.

        Many smooth features explain much by chance, and taking that out would narrow the null. So
        `by_chance` times what they explain of independent values is left in.
        """
        near, far = self.square_of(1), self.square_of(2)
        u, v = (np.trace(f[near]) / (np.trace(f[0]) + 1e-300) for f in (self.uu, self.vv))
        if u < v:
            return self.flipped().discounted(discount, by_chance).flipped()
        used = np.diag(self.uu[0]) > _NEGLIGIBLE * self.uu[0].max()
        inverse = solve_gram(self.uu[0] * np.outer(used, used), np.eye(len(used)))
        slope = inverse @ self.uv[0]
        mixed = slope.T @ self.uv
        explained = mixed + mixed[self.transposed].transpose(0, 2, 1) - slope.T @ self.uu @ slope
        r2 = np.clip(np.trace(explained[far]) / (np.trace(self.vv[far]) + 1e-300), 0, 1)
        share = {
            Discount.NONE: 0,
            Discount.R_SQUARED: r2,
            Discount.AT_LEAST_HALF: max(r2, _LIKELIHOOD_RATIO_SHARE),
        }[discount]
        traces = np.einsum("ab,kba->k", inverse, self.uu) / self.gram[0, 0]
        explained -= by_chance * traces[:, None, None] * self.vv[0]
        return replace(self, vv=self.vv - share * explained, uv=self.uv - self.uu @ slope)


class Projection:
    """Σ_kl W_kl (F_k^UU ⊗ F_l^VV + the like term in F^UV), with F_k^UV = Uᵀ B_k V.

    W is G⁺ of the whole basis less that of the degree classes, which the own terms replace.
    """

    def __init__(self, forms: Forms, own_trace: float) -> None:
        self._uu, self._vv, self._uv, self._flip = forms.uu, forms.vv, forms.uv, forms.transposed
        classes = forms.inverse(forms.classes)
        self._set(forms.inverse(slice(forms.classes.stop)) - classes)
        short = self.diagonal().sum()
        if forms.long_walks:  # they are there to add variance, and are too noisy to remove any
            weights = self._weights
            self._set(forms.inverse(slice(None)) - classes)
            if self.diagonal().sum() < short:
                self._set(weights)
        if (trace := self.diagonal().sum()) < (least := -(1 - _LEAST_SHARE) * own_trace):
            self._set(self._weights * least / trace)

    def _set(self, weights: np.ndarray) -> None:
        self._weights = weights
        self._matched = np.tensordot(weights, self._vv, 1)
        self._crossed = np.tensordot(weights.T, self._uv[self._flip], 1)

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
