"""What the two shuffling nulls share: which rows move, and how a p-value follows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays.blocks import TEMPORARIES, BlockArray
from ...arrays.passes import Passes
from ...chunking import CHUNK_ROWS
from ...stats.estimates import LEVEL
from ...stats.shuffles import shuffle_pvalue
from ...stats.strata import STRATIFY_ROW_BYTES, stratify
from ...warning import Doubt
from ..autocorrelation import autocorrelation
from ..features.centred import Features
from ..pair import Pair, Side
from ..policy import INFLATED, NETWORK_FROM
from ..selection import Selection
from ..variance.hac import MAX_PAIRS, moments_of
from . import Null


@dataclass(frozen=True)
class Shuffle:
    """T = fixedᵀ moved over some nodes, where the rows of `moved` are taken to be exchangeable."""

    fixed: BlockArray
    moved: BlockArray
    nodes: Selection
    positions: BlockArray | None = None  # if given, rows move only among nodes close in these

    @property
    def pairs(self) -> int:
        return self.fixed.width * self.moved.width

    @property
    def arrays(self) -> list[BlockArray]:
        return [a for a in (self.fixed, self.moved, self.nodes.mask, self.positions) if a]

    def group(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of a group and their strata, in the order of the strata."""
        u, v = (self.nodes.read(array, start, stop) for array in (self.fixed, self.moved))
        if self.positions is None:
            return u, v, np.zeros(len(u), int)
        order, strata = stratify(self.nodes.read(self.positions, start, stop))
        return u[order], v[order], strata

    @property
    def group_bytes(self) -> int:
        copies = TEMPORARIES * (self.fixed.row_bytes + self.moved.row_bytes)
        return min(self.nodes.count, CHUNK_ROWS) * (copies + STRATIFY_ROW_BYTES)


def side_to_shuffle(pair: Pair) -> Side | None:
    """One of own columns, or else a single mean of such columns."""
    sides = pair.y, pair.x
    own = [side for side in sides if side.is_own_columns]
    means = [side for side in sides if side.is_single_mean and side.terms[0].own.is_own_columns]
    return next(iter(own if own or pair.plan.is_conditional else means), None)


def design_effect(pair: Pair, *, discounted: bool = False) -> float:
    """On a graph that is too small for Moran's I to show clearly whether a shuffle is wrong."""
    pairs = pair.x.features.width * pair.y.features.width
    if pair.nodes.count >= NETWORK_FROM or pairs > MAX_PAIRS:
        return 1.0
    return moments_of(pair).result().covariance(discounted=discounted).inflation


@dataclass(frozen=True)
class ShufflingNull:
    pair: Pair
    moved: Side
    name: ClassVar[str]

    def draw(self, passes: Passes, shuffle: Shuffle, count: int, seed: int) -> np.ndarray:
        """‖T‖² of each of `count` shuffles."""
        raise NotImplementedError

    def _rows(self) -> tuple[Shuffle, list[Features]]:
        """The shuffle, and the features that it moves followed by any that it could have moved."""
        pair, moved, term = self.pair, self.moved, self.moved.terms[0]
        fixed = pair.x if moved.name == "y" else pair.y
        if term.path:  # Uᵀ(P Z) = (Pᵀ U)ᵀ Z, so Z can be shuffled where it lies
            z, P = pair.unaveraged(term), pair.work.graph.mean(term.path, moved.embedding.weight)
            assert z is not None
            return Shuffle(P.T @ fixed.features.array, z.array.persist(), pair.holders(term)), [z]
        near = pair.regression.positions(indices=True) if pair.regression else None
        movable = [side.features for side in (moved, fixed) if side.is_own_columns]
        return Shuffle(fixed.features.array, moved.features.array, pair.nodes, near), movable

    def autocorrelation(self) -> float:
        """That of the shuffled side if it clearly makes the shuffle wrong, and else 0."""
        futures = [autocorrelation(self.pair.work, f, self.pair.path) for f in self._rows()[1]]
        return futures[0].result() if all(each.result() for each in futures) else 0.0

    def _doubts(self, pvalue_if: Callable[[float], float]) -> list[Doubt]:
        """`pvalue_if` gives the p-value under a null that is wider by some factor."""
        if moran := self.autocorrelation():
            names = [str(field) for term in self.moved.terms for field in term.fields]
            return [Doubt("autocorrelated_shuffle", columns=names, moran=moran, null=self.name)]
        if (
            pvalue_if(1) <= LEVEL
            and (factor := design_effect(self.pair)) > INFLATED
            and pvalue_if(factor) > LEVEL
        ):
            return [Doubt("fragile_shuffle", inflation=factor, pvalue=pvalue_if(factor))]
        return [Doubt("shared_shuffle", null=self.name)] if self.pair.plan.shares_columns else []

    def null(self, observed: float) -> Null:
        pair, plan, (shuffle, _) = self.pair, self.pair.plan, self._rows()
        draws = self.draw(pair.work.passes, shuffle, plan.permutations, plan.kernel.seed)
        draws = draws * pair.dof_factor
        typical = pair.x.features.scatter.sum() * pair.y.features.scatter.sum() / pair.nodes.count
        pvalue = shuffle_pvalue(observed, draws, typical)
        return Null(
            name=self.name,
            pvalue=pvalue,
            mean=draws.mean(),
            draws=draws,
            permutations=plan.permutations,
            doubts=self._doubts(lambda factor: shuffle_pvalue(observed, factor * draws, typical)),
        )
