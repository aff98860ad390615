"""What every null gives."""

from dataclasses import dataclass

import numpy as np

from ...warning import Doubt


@dataclass(frozen=True, kw_only=True)
class NullResult:
    """`mean` and `draws` are in the units of ‖T‖²."""

    name: str
    pvalue: float
    mean: float
    draws: np.ndarray
    permutations: int
    doubts: list[Doubt]
