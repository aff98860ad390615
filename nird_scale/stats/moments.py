"""Means and covariances that add up over blocks without losing digits."""

from dataclasses import dataclass

import numpy as np

BATCH_ROWS = 1 << 13  # rows at a time where a wide temporary should stay in cache
_RUN = 512  # rows that are summed in float32 before float64 takes over
_NARROW = 1024  # entries of a product; up to here, short runs are also the fastest
_COLLINEAR = 1e-6  # of the largest eigenvalue at a unit diagonal: ten times float32 rounding
_VANISHED = 1e-14  # of the largest diagonal entry


def batches(rows: int) -> list[slice]:
    return [slice(start, start + BATCH_ROWS) for start in range(0, rows, BATCH_ROWS)]


def column_sums(rows: np.ndarray) -> np.ndarray:
    return np.ones(len(rows), rows.dtype) @ rows  # many times faster than sum(axis=0)


def subtract_row(rows: np.ndarray, row: np.ndarray) -> None:
    """rows -= row, in long runs: NumPy is slow to broadcast over narrow rows."""
    whole = len(rows) // _RUN * _RUN if rows.flags.c_contiguous and rows.size else 0
    if whole:
        runs = rows[:whole].reshape(whole // _RUN, -1)
        runs -= np.tile(row, _RUN)
    rows[whole:] -= row


def cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Uᵀ V in float64: (n, a) and (n, b) give (a, b). V may be a stack of matrices.

    Short runs of rows are multiplied as they are, which for narrow matrices is the fastest way,
    and the runs are added in float64.
    """
    run = _RUN if u.shape[1] * v.shape[-1] <= _NARROW else BATCH_ROWS
    whole = len(u) // run * run
    total = (u[whole:].T @ v[..., whole:, :]).astype(float)
    if whole:
        left = u[:whole].reshape(-1, run, u.shape[1]).transpose(0, 2, 1)
        right = v[..., :whole, :].reshape(*v.shape[:-2], -1, run, v.shape[-1])
        total += (left @ right).sum(axis=-3, dtype=float)
    return total


@dataclass(frozen=True)
class Moments:
    count: int
    mean: np.ndarray  # (d,)
    scatter: np.ndarray  # (d, d), of the centred rows

    @classmethod
    def of(cls, rows: np.ndarray) -> "Moments":
        centred = rows.astype(float, order="K")
        mean = column_sums(centred) / max(len(rows), 1)
        subtract_row(centred, mean)
        return cls(len(rows), mean, centred.T @ centred)

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        scatter = self.scatter + other.scatter + self.count * share * np.outer(shift, shift)
        return Moments(count, self.mean + share * shift, scatter)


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
