"""The paper's statistic, from the cross-covariance of two sets of centred features.

With P = D⁻¹A the mean over neighbours and H the centring matrix, U = H P Z_x is (n, a) and
V = H Z_y is (n, b). Their cross-covariance T = UᵀV is (a, b).
"""

import numpy as np

_POWER_QUANTILE = 0.84  # the 80% point of the normal distribution


def statistic(cross: np.ndarray, n: int) -> float:
    """‖T / n‖², which equals trace(P K_x Pᵀ H K_y H) / n² for the kernels K = Z Zᵀ."""
    return float((cross**2).sum()) / n**2


def effect(
    cross: np.ndarray, null_mean: float, scatter_u: np.ndarray, scatter_v: np.ndarray
) -> float:
    """(‖T‖² − its mean under the null) / (‖UᵀU‖ ‖VᵀV‖), which lies between 0 and 1.

    `scatter_u` (a,) and `scatter_v` (b,) are the eigenvalues of UᵀU and VᵀV.
    """
    largest = np.linalg.norm(scatter_u) * np.linalg.norm(scatter_v)
    return float(np.clip(((cross**2).sum() - null_mean) / largest, 0, 1))


def detectable_effect(draws: np.ndarray, scatter_u: np.ndarray, scatter_v: np.ndarray) -> float:
    """Roughly the effect that would be found 80% of the time, from draws of ‖T‖² under the null.

    The dependence is taken to lie along one direction, with the null's typical variance.
    """
    typical = draws.var() / (2 * draws.mean() + 1e-300)
    critical = max(np.quantile(draws, 0.95) - draws.mean() + typical, 0)
    needed = (np.sqrt(critical) + _POWER_QUANTILE * np.sqrt(typical)) ** 2
    return float(min(needed / (np.linalg.norm(scatter_u) * np.linalg.norm(scatter_v)), 1))


def effect_stderr(
    effect: float, draws: np.ndarray, scatter_u: np.ndarray, scatter_v: np.ndarray
) -> float:
    """Roughly, as for a non-central χ²."""
    largest = np.linalg.norm(scatter_u) * np.linalg.norm(scatter_v)
    mean, variance = draws.mean() / largest, draws.var() / largest**2
    return float(np.sqrt(variance * (1 + 2 * effect / (mean + 1e-300))))


def ranked(draws: np.ndarray, observed: float, pvalue: float) -> np.ndarray:
    """For display: the draws, scaled so that the observed value has the rank of its p-value."""
    factor = observed / max(np.quantile(draws, 1 - pvalue), 1e-300)
    return draws * (min(factor, 1) if pvalue < 1 / len(draws) else factor)
