"""Upper tails: of a weighted sum of χ² variables, and of other null distributions."""

import math
from statistics import NormalDist

import numpy as np

_NEARLY_NORMAL = (
    30  # degrees of freedom; Hill's (1970) series then errs by under 1e-4 of a tail above 1e-20
)
SMALLEST = 1e-300  # a p-value is never 0, so its logarithm is finite
_STEP = 0.05  # of the trapezoid rule along the contour, for a relative error below 1e-5
_REACH = 8  # the contour ends at sinh(8) = 1,500 widths, where the integrand has died away
_BISECTIONS = 60  # take the saddlepoint to the last bit
_TURN = np.tan(np.pi / 6)  # the contour leaves at 60° to the real axis


def _saddle(weights: np.ndarray, dofs: np.ndarray, value: float, low: float, high: float) -> float:
    poles = 0.5 / weights
    for _ in range(_BISECTIONS):
        t = (low + high) / 2
        slope = 0.5 * float(dofs @ (1 / (poles - t))) - value - 1 / t
        low, high = (t, high) if slope < 0 else (low, t)
    return (low + high) / 2


def chi2_mixture_tail(value: float, weights: np.ndarray, dofs: np.ndarray) -> float:
    """P(Σ weights[j] × χ²(dofs[j]) ≥ value), for positive weights.

    It inverts the moment generating function M along a contour through the saddlepoint of
    M(t) e^(−t value) / t. There the integrand hardly oscillates, so the error is relative.
    """
    value, weights = value / weights.max(), weights / weights.max()
    if value <= 1e-12:
        return 1.0
    upper = value > (dofs * weights).sum()
    bracket = (0.0, 0.5 - 1e-12) if upper else (-(dofs.sum() / 2 + 1) / value, 0.0)
    centre = _saddle(weights, dofs, value, *bracket)
    width = (2 * dofs @ (weights / (1 - 2 * weights * centre)) ** 2 + 1 / centre**2) ** -0.5
    u = np.arange(0, _REACH, _STEP)
    t = centre + width * (_TURN * (np.cosh(u) - 1) + 1j * np.sinh(u))
    dt = width * (_TURN * np.sinh(u) + 1j * np.cosh(u))
    real, imaginary = 1 - np.outer(t.real, 2 * weights), np.outer(t.imag, -2 * weights)
    sizes, angles = np.log(real**2 + imaginary**2) / 2, np.arctan2(imaginary, real)
    logs = -0.5 * (sizes @ dofs + 1j * (angles @ dofs)) - t * value  # a complex log is far slower
    terms = (np.exp(logs - logs[0]) * dt / t).imag
    integral = np.exp(logs[0].real) * _STEP * (terms.sum() - terms[0] / 2) / np.pi
    return float(np.clip(integral + (not upper), SMALLEST, 1))  # left of 0, the pole adds 1


def heaviest_tail(value: float, mean: float) -> float:
    """P(mean × χ²(1) ≥ value). Below 0.215, no χ² mixture of this mean has a heavier tail
    (Székely and Bakirov, 2003)."""
    return max(math.erfc(math.sqrt(value / mean / 2)), SMALLEST) if mean > 0 else 1.0


def normal_tail(z: float) -> float:
    """Two-sided."""
    return max(math.erfc(abs(z) / math.sqrt(2)), SMALLEST)


def with_long_tails(pvalue: float, nodes: int, size_of_x: float, size_of_e: float) -> float:
    """That of a slope, with room for the excess kurtosis of its sum, if a few nodes have most of x and
    the residuals have long tails. The sizes are the effective sample sizes of their squares."""
    excess = max(nodes / size_of_e - 3, 0) / size_of_x if size_of_e else 0
    return min(pvalue + excess / max(in_standard_errors(pvalue) ** 4, 1), 1)


def in_standard_errors(pvalue: float) -> float:
    return -NormalDist().inv_cdf(max(pvalue, 1e-300) / 2)


def binomial_tails(count: int, trials: int, chance: float) -> tuple[float, float]:
    """The probabilities of at most and of at least so many successes."""
    from scipy.special import bdtr, bdtrc

    return float(bdtr(count, trials, chance)), float(bdtrc(count - 1, trials, chance))


def student_tail(t: float, dof: float) -> float:
    """Two-sided."""
    if _NEARLY_NORMAL <= dof < math.inf:  # this spares most large tests the import of SciPy
        y, b = (dof - 0.5) * math.log1p(t * t / dof), 48 * (dof - 0.5) ** 2
        rest = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
        return normal_tail(math.sqrt(y) * (1 + (y + 3 - rest) / b))
    if dof == math.inf:
        return normal_tail(t)
    from scipy.special import stdtr

    return max(2 * float(stdtr(dof, -abs(t))), SMALLEST)


def widened_variance(variance: float, error: float) -> float:
    """The relative variance of a null whose mean has this relative standard error."""
    return variance + (1 + variance) * error**2


def with_uncertain_mean(pvalue: float, draws: np.ndarray, error: float) -> float:
    """The p-value if the mean of a null with these draws has a relative standard error.

    Both nulls are taken for a scaled χ² with matching moments.
    """
    from scipy.special import chdtrc, chdtri

    if not error or not (variance := draws.var() / max(draws.mean() ** 2, 1e-300)):
        return pvalue
    before, after = 2 / variance, 2 / widened_variance(variance, error)
    return max(pvalue, float(chdtrc(after, chdtri(before, pvalue) * after / before)))
