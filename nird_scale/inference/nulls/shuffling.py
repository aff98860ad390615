"""What the two shuffling nulls share: which rows move, and how a p-value follows."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ...arrays.blocks import TEMPORARIES, BlockArray
from ...arrays.passes import Passes
from ...chunking import CHUNK_ROWS
from ...query.plan import Plan, Term
from ...stats.shuffles import shuffle_pvalue
from ...stats.strata import STRATIFY_ROW_BYTES, stratify
from ..autocorrelation import autocorrelation, path_to_peers
from ..conditioning import positions
from ..features.centred import Features
from ..pair import Pair
from ..selection import Selection
from ..workspace import Workspace
from .base import NullResult

Variable = Literal["x", "y"]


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


def _are_own_columns(terms: tuple[Term, ...]) -> bool:
    return all(term.is_own_columns for term in terms)


def shuffled_variable(plan: Plan) -> Variable | None:
    """Which a shuffling null would move: one of own columns, or else a plain mean."""
    candidates: dict[Variable, tuple[Term, ...]] = {"y": plan.y, "x": plan.x}
    for name, terms in candidates.items():
        if _are_own_columns(terms):
            return name
    for name, (first, *others) in candidates.items():
        plain_mean = first.path and not first.nested and first.own.is_own_columns
        if plain_mean and not others and not plan.given:
            return name
    return None


@dataclass(frozen=True)
class ShufflingNull:
    moved: Variable
    name: ClassVar[str]

    def draw(self, passes: Passes, shuffle: Shuffle, count: int, seed: int) -> np.ndarray:
        """‖T‖² of each of `count` shuffles."""
        raise NotImplementedError

    def _rows(self, work: Workspace, plan: Plan, pair: Pair) -> tuple[Shuffle, list[Features]]:
        """The shuffle, and the features that it moves followed by any that it could have moved."""
        terms, others, moved, fixed = plan.y, plan.x, pair.v, pair.u
        if self.moved == "x":
            terms, others, moved, fixed = others, terms, fixed, moved
        if terms[0].path:  # Uᵀ(P Z) = (Pᵀ U)ᵀ Z, so Z can be shuffled where it lies
            z, nodes = (
                work.unaveraged(terms[0], plan.kernel).result(),
                work.holders(terms[0], plan.kernel),
            )
            assert z is not None
            P = work.graph.mean(terms[0].path, work.embedding(terms[0], plan.kernel).weight)
            return Shuffle(P.T @ fixed.array, z.array.persist(), nodes), [z]
        near = positions(pair.fit, indices=True) if pair.fit else None
        movable = [moved, fixed] if _are_own_columns(others) else [moved]
        return Shuffle(fixed.array, moved.array, pair.nodes, near), movable

    def autocorrelation(self, work: Workspace, plan: Plan, pair: Pair) -> float:
        """That of the shuffled variable if it clearly makes the shuffle wrong, and else 0."""
        path, (_, movable) = path_to_peers(work, plan), self._rows(work, plan, pair)
        futures = [autocorrelation(work, each, path) for each in movable]
        return futures[0].result() if all(each.result() for each in futures) else 0.0

    def _warnings(self, work: Workspace, plan: Plan, pair: Pair) -> list[str]:
        if moran := self.autocorrelation(work, plan, pair):
            terms = plan.x if self.moved == "x" else plan.y
            text = ", ".join(str(field) for term in terms for field in term.fields)
            return [
                f"Neighbours resemble each other in {text} (autocorrelation {moran:.2f}), but "
                f"null='{self.name}' assumes that they do not, so the p-value may be far too "
                "small. Use null='network'."
            ]
        if plan.shares_columns:
            return [
                f"x and y use the same column, so null='{self.name}' may reject too often. Use "
                "null='network'."
            ]
        return []

    def evaluate(self, work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray) -> NullResult:
        observed, (shuffle, _) = float((cross**2).sum()), self._rows(work, plan, pair)
        draws = self.draw(work.passes, shuffle, plan.permutations, plan.kernel.seed) * pair.widening
        typical = pair.u.scatter.sum() * pair.v.scatter.sum() / pair.nodes.count
        return NullResult(
            pvalue=shuffle_pvalue(observed, draws, typical),
            mean=draws.mean(),
            draws=draws,
            permutations=plan.permutations,
            warnings=self._warnings(work, plan, pair),
        )
