"""Linear operators on block arrays, which compose as matrices do: `P.T @ P @ X`, `P**2 @ X`.

Applying one computes nothing. Products that a pass waits for share their sweeps over the edges.
"""

from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..store.edges import Edges
from ..store.steps import Step
from .products import Adder
from .sweeps import Product

_ROUNDING = 1e-12  # of a float64 sum, against its terms


class Operator:
    """An (n, n) matrix that is never formed."""

    def apply(self, x: BlockArray) -> BlockArray:
        raise NotImplementedError

    @property
    def T(self) -> "Operator":
        raise NotImplementedError

    @overload
    def __matmul__(self, other: BlockArray) -> BlockArray: ...
    @overload
    def __matmul__(self, other: "Operator") -> "Operator": ...
    def __matmul__(self, other: "BlockArray | Operator") -> "BlockArray | Operator":
        return self.apply(other) if isinstance(other, BlockArray) else Composed((self, other))

    def __pow__(self, times: int) -> "Operator":
        return Composed((self,) * times)


@dataclass(frozen=True)
class Composed(Operator):
    factors: tuple[Operator, ...]

    def apply(self, x: BlockArray) -> BlockArray:
        for factor in reversed(self.factors):
            x = factor @ x
        return x

    @property
    def T(self) -> Operator:
        return Composed(tuple(factor.T for factor in reversed(self.factors)))


@dataclass(frozen=True)
class Adjacency(Operator):
    """A: entry (i, j) is the weight of the edge that a step follows from i to j."""

    edges: Edges
    step: Step
    partner: Step | None = None  # A is multiplied entry by entry with this step's matrix
    groups: BlockArray | None = None  # edges within a group are left out
    plain: bool = False  # every edge weighs 1
    adder: Adder | None = None

    def apply(self, x: BlockArray) -> BlockArray:
        inputs = [x, self.groups] if self.groups else [x]
        source = Product(self.edges, self.step, self.partner, self.plain, self.adder, inputs)
        return BlockArray(source, x.rows, x.width, x.dtype)

    @property
    def T(self) -> Operator:
        partner = self.partner and self.partner.reversed()
        return replace(self, step=self.step.reversed(), partner=partner)


@dataclass(frozen=True)
class Diagonal(Operator):
    diagonal: BlockArray

    def apply(self, x: BlockArray) -> BlockArray:
        return x * self.diagonal

    @property
    def T(self) -> Operator:
        return self


@dataclass(frozen=True)
class InverseDiagonal(Operator):
    """D⁻¹, with zeros where D has them."""

    diagonal: BlockArray

    def apply(self, x: BlockArray) -> BlockArray:
        return x / self.diagonal

    @property
    def T(self) -> Operator:
        return self


@dataclass(frozen=True)
class Difference(Operator):
    first: Operator
    second: Operator

    def apply(self, x: BlockArray) -> BlockArray:
        return self.first @ x - self.second @ x

    @property
    def T(self) -> Operator:
        return Difference(self.first.T, self.second.T)


@dataclass(frozen=True)
class Within(Operator):
    """An operator among some nodes, for arrays that are zero at all others, as the result is."""

    whole: Operator
    mask: BlockArray

    def apply(self, x: BlockArray) -> BlockArray:
        return (self.whole @ x) * self.mask

    @property
    def T(self) -> Operator:
        return Within(self.whole.T, self.mask)


def _less_diagonal(product: np.ndarray, x: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    own = diagonal * x
    rest = product - own
    np.abs(own, out=own)
    own *= _ROUNDING
    rest[np.abs(rest) <= own] = 0  # the row held nothing but its diagonal
    return rest


@dataclass(frozen=True)
class OffDiagonal(Operator):
    """An operator less its diagonal. It works in float64, so no trace of a node's own value stays."""

    whole: Operator
    diagonal: BlockArray

    def apply(self, x: BlockArray) -> BlockArray:
        product = self.whole @ x.astype(float)
        return map_blocks(_less_diagonal, product, x, self.diagonal, elementwise=True).persist()

    @property
    def T(self) -> Operator:
        return OffDiagonal(self.whole.T, self.diagonal)


@dataclass(frozen=True)
class InFloat64(Operator):
    """An operator whose steps could overflow float32. The result has the input's dtype."""

    inner: Operator

    def apply(self, x: BlockArray) -> BlockArray:
        return (self.inner @ x.astype(float)).astype(x.dtype)

    @property
    def T(self) -> Operator:
        return InFloat64(self.inner.T)
