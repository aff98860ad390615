"""The paper's statistic, from the cross-covariance of two sets of centred features.

With P = D⁻¹A the mean over neighbours and H the centring matrix, U = H P Z_x is (n, a) and
V = H Z_y is (n, b). Their cross-covariance T = UᵀV is (a, b).
"""

import numpy as np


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
