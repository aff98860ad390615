"""The covariance Σ of vec(T) = Σᵢ vec(uᵢvᵢᵀ), and the χ² mixture that it gives ‖T‖².

Σ is the sum of the sandwich, which has each node's own term, and of the covariance between nodes,
which `projection` estimates. U is (n, a) and V is (n, b). A pair of features has the flat number
i × b + j.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..kernels import product_cross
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


def _within(width: int, first: int = 0) -> np.ndarray:
    """(d (d + 1) / 2, 2): each column with itself, then each with the next, and so on."""
    pairs = [(i, i + apart) for apart in range(width) for i in range(width - apart)]
    return np.array(pairs) + first


def _places(width: int) -> np.ndarray:
    """(d, d): where `_within` has a pair of columns."""
    i, j = np.indices((width, width))
    apart = np.abs(i - j)
    return apart * width - apart * (apart - 1) // 2 + np.minimum(i, j)


def sandwich_sums(head: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    """Σᵢ vec(uᵢvᵢᵀ) vec(uᵢvᵢᵀ)ᵀ among the head pairs; its whole diagonal; Σᵢ uᵢ⁴; and Σᵢ vᵢ⁴.

    (u_a v_b)(u_c v_d) is also (u_a u_c)(v_b v_d). If U and V are about equally wide, those products
    are as few, and their sums far fewer.
    """
    a, b = u.shape[1], v.shape[1]
    if len(head) == a * b and (a * (a + 1) + b * (b + 1)) // 2 <= 2 * a * b:
        sums, fourth = product_cross([u, v], _within(a), _within(b, a))
        full = sums[_places(a)[:, None, :, None], _places(b)[:, None]].reshape(a * b, a * b)
        return full, np.diag(full).copy(), fourth[:a], fourth[len(sums) :][:b]
    full, _ = product_cross([u, v], np.column_stack([head // b, a + head % b]))
    squares = np.arange(a + b).repeat(2).reshape(-1, 2)
    diagonal, fourth = product_cross([u, v], squares[:a], squares[a:])
    diagonal.flat[head] = np.diag(full)
    return full, diagonal.ravel(), fourth[:a], fourth[a:]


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
