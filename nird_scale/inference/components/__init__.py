"""The tests behind a p-value, each in a file of its own. `policy` says which a question gets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...warning import Doubt


@dataclass(frozen=True, kw_only=True)
class Null:
    """What ‖T‖² would be if x and y were independent, and the kernel test's p-value."""

    name: str
    pvalue: float
    mean: float
    draws: np.ndarray
    is_bound: bool = False  # the p-value is larger than the tail of the draws
    permutations: int = 0
    doubts: Sequence[Doubt] = ()
