"""What a test compares."""

from dataclasses import dataclass, field

from ..arrays.blocks import BlockArray
from ..memo import Memo
from ..stats.regression import Regressors
from .features.centred import Features
from .selection import Selection

UNRELATED = 0.02  # the share of U that `given` may explain if x is to count as randomised


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The regression on `given`."""

    regressors: Regressors
    z: BlockArray  # the columns that the regressors takes
    widening: float  # n / (n − degrees of freedom): the residuals' null is too narrow by this
    explained: tuple[float, float]  # the shares of the variance of U and of V, beyond chance
    plain: tuple[BlockArray, BlockArray]  # the residuals of the plain columns of x and of y
    u: Features  # the residuals of x's features, without their products with Z


@dataclass(frozen=True)
class Pair:
    """U and V: the features of x and of y or, in a conditional test, their residuals."""

    u: Features
    v: Features
    nodes: Selection
    fit: Fit | None = None
    memo: Memo = field(default_factory=Memo, compare=False)  # shared by the null and the slope

    def without_products(self, features: Features) -> Features:
        """U or V, less the products with Z that a conditional test adds to U."""
        return self.fit.u if self.fit and features is self.u else features

    @property
    def widening(self) -> float:
        return self.fit.widening if self.fit else 1.0
