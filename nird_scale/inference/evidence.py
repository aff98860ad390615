"""What a rejection rests on, so that diagnostics can look at it."""

from dataclasses import dataclass

import numpy as np

from ..arrays.blocks import BlockArray
from ..stats.covariance import Covariance
from ..stats.tail import in_standard_errors
from .features.centred import Features
from .selection import Selection


@dataclass(frozen=True)
class Evidence:
    """One test of T = leftᵀ right, for arrays that are zero outside some nodes. If only one side is a
    mean over neighbours, it is on the left."""

    left: BlockArray
    right: BlockArray
    nodes: Selection
    cross: np.ndarray
    pvalue: float

    @classmethod
    def weighted(
        cls, a: Features, b: Features, nodes: Selection, T: np.ndarray, sigma: Covariance
    ) -> "Evidence":
        """A whitened test, whose entries count as they would in the unwhitened one."""
        return cls(
            a.array, b.array, nodes, T, sigma.weighted_pvalue(T, np.outer(a.scatter, b.scatter))
        )

    @property
    def z(self) -> float:
        """The p-value in standard errors."""
        return in_standard_errors(self.pvalue)

    def leading(self) -> tuple[BlockArray, BlockArray]:
        """A column of each side, whose product is the largest part of T."""
        left, _, right = np.linalg.svd(self.cross, full_matrices=False)
        return self.left @ left[:, :1], self.right @ right[:1].T
