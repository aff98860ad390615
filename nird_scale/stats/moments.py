"""Means and covariances that add up over blocks without losing digits."""

from dataclasses import dataclass

import numpy as np

from ..kernels import crosses

BATCH_ROWS = 1 << 13  # rows at a time where a wide temporary should stay in cache
_ORIGIN_ROWS = 256  # whose mean is near enough to that of all rows to measure them from
_COLLINEAR = 1e-6  # of the largest eigenvalue at a unit diagonal: ten times float32 rounding
_POWER_STEPS = 6  # axes that are still mixed after these have about the same variance
_WHOLE_FACTOR = 32  # rows; a smaller matrix is not worth halving
_VANISHED = 1e-14  # of the largest diagonal entry


def batches(rows: int) -> list[slice]:
    return [slice(start, start + BATCH_ROWS) for start in range(0, rows, BATCH_ROWS)]


def column_sums(rows: np.ndarray) -> np.ndarray:
    return np.ones(len(rows), rows.dtype) @ rows  # many times faster than sum(axis=0)


def mean_squares(rows: np.ndarray) -> np.ndarray:
    """(n, 1): of each row."""
    return np.einsum("ij,ij->i", rows, rows)[:, None] / rows.shape[1]


def cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Uᵀ V in float64: (n, a) and (n, b) give (a, b)."""
    return crosses([u], [] if v is u else [v])[0]


def self_cross(rows: np.ndarray) -> np.ndarray:
    """The Gram matrix UᵀU."""
    return cross(rows, rows)


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """tr(AᵀB), in float64."""
    return float(np.einsum("ij,ij->", a, b, dtype=float))


def ones(rows: int) -> np.ndarray:
    """A column, whose products with others are their sums."""
    return np.ones((rows, 1), np.float32)


@dataclass(frozen=True)
class Moments:
    count: int
    mean: np.ndarray  # (d,)
    scatter: np.ndarray  # (d, d), of the centred rows

    @classmethod
    def of(cls, *parts: np.ndarray, mask: np.ndarray | None = None) -> "Moments":
        """Of matrices side by side, over the rows whose entry in `mask` is not 0."""
        order = None if mask is None or mask.all() else np.flatnonzero(mask)
        first = slice(_ORIGIN_ROWS) if order is None else order[:_ORIGIN_ROWS]
        head = np.concatenate([part[first] for part in parts], axis=1, dtype=float)
        origin = np.append(column_sums(head) / max(len(head), 1), 0)
        (sums,) = crosses([*parts, ones(len(parts[0]))], order=order, origin=origin)
        count, totals = int(sums[-1, -1]), sums[-1, :-1]
        shift = totals / max(count, 1)
        return cls(count, origin[:-1] + shift, sums[:-1, :-1] - count * np.outer(shift, shift))

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        scatter = self.scatter + other.scatter + self.count * share * np.outer(shift, shift)
        return Moments(count, self.mean + share * shift, scatter)


def moments_within(mask: np.ndarray, *parts: np.ndarray) -> Moments:
    """Of matrices side by side, over the rows whose entry in `mask` is positive."""
    return Moments.of(*parts, mask=mask > 0)


def principal_axes(scatter: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues above `floor` times the largest, largest first, and their axes as columns."""
    values, axes = np.linalg.eigh(scatter)
    keep = np.flatnonzero(values > max(floor * values[-1], 0))[::-1]
    return values[keep], axes[:, keep]


def solve_gram(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """G⁺ @ right, at a unit diagonal. Columns that vanish or repeat others get no weight."""
    diagonal = np.diag(gram)
    scale = np.where(diagonal > _VANISHED * diagonal.max(), (np.abs(diagonal) + 1e-300) ** -0.5, 0)
    scales = np.outer(scale, scale)
    return np.linalg.pinv(gram * scales, _COLLINEAR, hermitian=True) * scales @ right


def leading_axes(rows: np.ndarray, count: int) -> np.ndarray:
    """(d, at most count): about the first principal axes of centred rows, by subspace iteration."""
    axes = np.random.default_rng(0).normal(size=(rows.shape[1], min(4 * count, rows.shape[1])))
    for _ in range(_POWER_STEPS):
        axes = np.linalg.qr(rows.T @ (rows @ axes))[0]
    scores = rows @ axes
    turned = axes @ principal_axes(scores.T @ scores, _COLLINEAR)[1][:, :count]
    return turned if turned.size else axes[:, :1]


def inverse_root(lower: np.ndarray) -> np.ndarray:
    """L⁻¹ for the Cholesky factor L of a positive definite matrix, whose lower triangle it overwrites.

    By halves, nearly all of the work is in matrix products. NumPy has no triangular solver, and SciPy's
    would take longer to import than this takes to run.
    """
    if (half := len(lower) // 2) < _WHOLE_FACTOR:
        lower[:] = np.tril(np.linalg.inv(np.linalg.cholesky(lower)))
        return lower
    first = inverse_root(lower[:half, :half])
    found = np.flatnonzero(lower[half:, :half].any(axis=1))  # few rows, in a band with a border
    is_few = 2 * len(found) < half  # else gathering them would cost more than it saves
    rows, cells = (found, np.ix_(found, found)) if is_few else (slice(None), ...)
    below, rest = lower[half:, :half][rows] @ first.T, lower[half:, half:]
    rest[cells] -= below @ below.T
    lower[half:, :half] = inverse_root(rest)[:, rows] @ -(below @ first)
    lower[:half, half:] = 0
    return lower
