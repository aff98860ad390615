"""What every null gives."""

from dataclasses import dataclass

import numpy as np

from ...warning import Doubt
from ..evidence import Evidence


@dataclass(frozen=True, kw_only=True)
class NullResult:
    """`mean` and `draws` are in the units of ‖T‖²."""

    name: str
    pvalue: float
    mean: float
    draws: np.ndarray
    permutations: int
    doubts: list[Doubt]
    evidence: Evidence  # the test that counted most in the p-value
    linear_effect: tuple[float, float] = (0, 0)  # of all the numbers of a vector, with its error


def placed(draws: np.ndarray, observed: float, pvalue: float) -> np.ndarray:
    """The draws, scaled so that the observed value has the rank among them that its p-value has."""
    factor = observed / max(np.quantile(draws, 1 - pvalue), 1e-300)
    return draws * (min(factor, 1) if pvalue < 1 / len(draws) else factor)
