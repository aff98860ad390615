"""What every null is."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...query.plan import Plan
from ..pair import Pair
from ..workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class NullResult:
    """`mean` and `draws` are in the units of ‖T‖²."""

    pvalue: float
    mean: float
    draws: np.ndarray
    permutations: int
    warnings: list[str]


class Null(Protocol):
    @property
    def name(self) -> str: ...

    def evaluate(self, work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray) -> NullResult:
        """How unusual T = `cross` would be if x and y were independent."""
