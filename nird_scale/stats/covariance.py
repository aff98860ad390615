"""The covariance Σ of vec(T) = Σᵢ vec(uᵢvᵢᵀ), and the χ² mixture that it gives ‖T‖².

Σ is the sum of the sandwich, which has each node's own term, and of the covariance between nodes,
which `projection` estimates. U is (n, a) and V is (n, b). A pair of features has the flat number
i × b + j.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .moments import BATCH_ROWS, batches
from .projection import Projection
from .tail import chi2_mixture_tail

HEAD = 256  # pairs whose covariances are kept in full; the cost grows as their square
_NEGLIGIBLE = 1e-12  # of the largest eigenvalue


class Mixture(NamedTuple):
    """Σⱼ weights[j] × χ²(dofs[j])."""

    weights: np.ndarray
    dofs: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.weights @ self.dofs)

    def tail(self, value: float) -> float:
        return chi2_mixture_tail(value, self.weights, self.dofs) if len(self.weights) else 1.0


def head_pairs(scatter_u: np.ndarray, scatter_v: np.ndarray) -> np.ndarray:
    """The flat numbers of the pairs of features with the largest variances."""
    return np.sort(np.argsort(-np.outer(scatter_u, scatter_v).ravel(), kind="stable")[:HEAD])


def _products(rows: np.ndarray, out: np.ndarray) -> np.ndarray:
    """(d (d + 1) / 2, n): each column times itself, then times the next, and so on."""
    columns, first, out = rows.T.copy(), 0, out[:, : len(rows)]
    for count in range(len(columns), 0, -1):
        np.multiply(columns[:count], columns[-count:], out=out[first : first + count])
        first += count
    return out


def _places(width: int) -> np.ndarray:
    """(d, d): where `_products` has the product of two columns."""
    i, j = np.indices((width, width))
    apart = np.abs(i - j)
    return apart * width - apart * (apart - 1) // 2 + np.minimum(i, j)


def _sums_of_all_pairs(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    """(u_a v_b)(u_c v_d) is (u_a u_c)(v_b v_d), of which there are fewer."""
    (n, a), b = u.shape, v.shape[1]
    of_u, of_v = (np.empty((d * (d + 1) // 2, min(n, BATCH_ROWS)), u.dtype) for d in (a, b))
    sums, fourth_u, fourth_v = np.zeros((len(of_u), len(of_v))), np.zeros(a), np.zeros(b)
    for batch in batches(n):
        left, right = _products(u[batch], of_u), _products(v[batch], of_v)
        sums += left @ right.T
        fourth_u += np.einsum("an,an->a", left[:a], left[:a])
        fourth_v += np.einsum("bn,bn->b", right[:b], right[:b])
    full = sums[_places(a)[:, None, :, None], _places(b)[:, None]].reshape(a * b, a * b)
    return full, np.diag(full).copy(), fourth_u, fourth_v


def sandwich_sums(head: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    """Σᵢ vec(uᵢvᵢᵀ) vec(uᵢvᵢᵀ)ᵀ among the head pairs; its whole diagonal; Σᵢ uᵢ⁴; and Σᵢ vᵢ⁴."""
    if len(head) == u.shape[1] * v.shape[1]:
        return _sums_of_all_pairs(u, v)
    a, b = np.divmod(head, v.shape[1])
    full, products = np.zeros((len(head), len(head))), np.empty((len(head), BATCH_ROWS), u.dtype)
    shape = u.shape[1], v.shape[1]
    diagonal, fourth_u, fourth_v = map(np.zeros, (shape, *shape))
    for batch in batches(len(u)):
        left, right = u[batch].T.copy(), v[batch].T.copy()
        part = products[:, : left.shape[1]]
        for feature in np.unique(a):
            low, high = np.searchsorted(a, [feature, feature + 1])
            paired = right if high - low == len(right) else right[b[low:high]]
            np.multiply(left[feature], paired, out=part[low:high])
        full += part @ part.T
        left *= left
        right *= right
        diagonal += left @ right.T
        fourth_u += np.einsum("an,an->a", left, left)
        fourth_v += np.einsum("bn,bn->b", right, right)
    diagonal.flat[head] = np.diag(full)
    return full, diagonal.ravel(), fourth_u, fourth_v


@dataclass(frozen=True)
class Sandwich:
    """The part of Σ that independent nodes would have."""

    head: np.ndarray
    covariances: np.ndarray  # (head, head), as they were seen
    variances: np.ndarray  # (a × b,)
    seen: np.ndarray | float = 0  # (a × b,): Σ uᵢ²vᵢ², before any adjustment

    @classmethod
    def of(
        cls,
        head: np.ndarray,
        sums: tuple[np.ndarray, ...],
        counts: np.ndarray,
        errors: float,
        squares_u: np.ndarray,
        squares_v: np.ndarray,
        *,
        spreads_related: bool,
    ) -> "Sandwich":
        """From `sandwich_sums`, and the (classes, a) and (classes, b) sums of squares by degree class.

        With rare events Σ uᵢ²vᵢ² rises and falls with T itself, so a test that divides by it
        never rejects, or rejects for a lack of coincidences. It is therefore replaced by its
        expectation for independent U and V, as far as so many standard `errors` can explain the
        difference. If the spreads of U and V may truly be related, the total over all pairs is only
        ever raised.
        """
        block, seen, fourth_u, fourth_v = sums
        expected = (squares_u.T @ (squares_v / np.maximum(counts, 1)[:, None])).ravel()
        chance = errors * np.sqrt(np.outer(fourth_u, fourth_v).ravel() / counts.sum())
        variances = np.maximum(expected, seen - chance)
        # Over many pairs chance averages out, so their total is settled by itself.
        gap, leeway = expected.sum() - seen.sum(), np.linalg.norm(chance)
        total = seen.sum() + (np.clip(gap, 0, leeway) if spreads_related else max(gap, -leeway))
        variances *= total / max(variances.sum(), 1e-300)
        shrunk = np.sqrt(np.minimum(variances, seen) / np.maximum(seen, 1e-300))[head]
        return cls(head, block * np.outer(shrunk, shrunk), variances, seen)

    def at_least_seen(self) -> "Sandwich":
        """The same, with no pair's variance below its own sum of squares."""
        return replace(self, variances=np.maximum(self.variances, self.seen))


class Covariance:
    def __init__(self, own: Sandwich, between: Projection | None = None, floor: float = 0) -> None:
        """No variance is taken to be under `floor` times that among independent nodes."""
        self.own, self.between = own, between
        total = own.variances + (between.diagonal() if between else 0)
        self.variances = np.maximum(total, floor * own.variances)

    @property
    def inflation(self) -> float:
        """The design effect: tr Σ over what it would be among independent nodes."""
        return float(self.variances.sum() / max(self.own.variances.sum(), 1e-300))

    def mixture(self, scale: np.ndarray | None = None) -> Mixture:
        """The null distribution of ‖T‖², or of ‖scale × vec(T)‖².

        The head pairs give their eigenvalues. The others are pooled in one term that matches what
        is left of the traces of Σ and of Σ².
        """
        scale = np.ones(len(self.variances)) if scale is None else scale
        head, variances = self.own.head, self.variances * scale**2
        block = self.own.covariances.copy()
        rest = np.ones(len(variances), bool)
        rest[head] = False
        trace, squares = variances[rest].sum(), (variances[rest] ** 2).sum()
        for pairs, rows in self.between.rows() if self.between else ():
            rows[np.arange(len(pairs)), pairs] = 0
            block[np.isin(head, pairs)] += rows[np.ix_(~rest[pairs], head)]
            pooled = rest[pairs, None] | rest
            squares += ((rows * np.outer(scale[pairs], scale))[pooled] ** 2).sum()
        block *= np.outer(scale[head], scale[head])
        np.fill_diagonal(block, variances[head])
        weights = np.linalg.eigvalsh((block + block.T) / 2)
        weights = weights[weights > _NEGLIGIBLE * np.abs(weights).max()]
        if len(weights):  # negative eigenvalues are noise, and dropping them must not add variance
            weights *= np.trace(block) / weights.sum()
        if trace > 0:
            return Mixture(
                np.append(weights, squares / trace),
                np.append(np.ones(len(weights)), trace**2 / squares),
            )
        return Mixture(weights, np.ones(len(weights)))

    def weighted_pvalue(self, cross: np.ndarray, weights: np.ndarray) -> float:
        """Each entry of T is scaled so that its variance is its entry in the (a, b) `weights`."""
        variances = np.where(self.variances > 0, self.variances, np.inf)
        scale = np.sqrt(weights.ravel() / variances)
        return self.mixture(scale).tail(float(((cross.ravel() * scale) ** 2).sum()))
