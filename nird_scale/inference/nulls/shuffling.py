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
from ..conditioning import positions
from ..diagnostics.autocorrelation import about_shuffling
from ..features.centred import Features
from ..pair import Pair
from ..selection import Selection, select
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


def _before_averaging(
    work: Workspace, plan: Plan, term: Term, other: Features
) -> tuple[Shuffle, Features]:
    """Uᵀ(P Z) = (Pᵀ U)ᵀ Z, so the values behind a mean can be shuffled where they lie."""
    own, mean = work.embeddings([term.own, term], plan.kernel)
    nodes = select(work.passes, [("missing", own.weight)])
    P = work.graph.mean(term.path, totals=mean.weight)
    moved = work.features("A variable", (term.own,), plan.kernel, nodes)
    return Shuffle(P.T @ other.array, moved.array, nodes), moved


@dataclass(frozen=True)
class ShufflingNull:
    moved: Variable
    name: ClassVar[str]

    def draw(self, passes: Passes, shuffle: Shuffle, count: int, seed: int) -> np.ndarray:
        """‖T‖² of each of `count` shuffles."""
        raise NotImplementedError

    def evaluate(self, work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray) -> NullResult:
        terms, others, moved, fixed = plan.y, plan.x, pair.v, pair.u
        if self.moved == "x":
            terms, others, moved, fixed = others, terms, fixed, moved
        if terms[0].path:
            shuffle, moved = _before_averaging(work, plan, terms[0], fixed)
        else:
            near = positions(pair.fit, indices=True) if pair.fit else None
            shuffle = Shuffle(fixed.array, moved.array, pair.nodes, near)
        draws = self.draw(work.passes, shuffle, plan.permutations, plan.kernel.seed) * pair.widening
        warnings = about_shuffling(
            work,
            null=self.name,
            text=", ".join(str(field) for term in terms for field in term.fields),
            shuffled=[moved, fixed] if _are_own_columns(others) else [moved],
        )
        if plan.shares_columns and not warnings:
            warnings = [
                f"x and y use the same column, so null='{self.name}' may reject too often. Use "
                "null='network'."
            ]
        typical = pair.u.scatter.sum() * pair.v.scatter.sum() / pair.nodes.count
        return NullResult(
            pvalue=shuffle_pvalue(float((cross**2).sum()), draws, typical),
            mean=draws.mean(),
            draws=draws,
            permutations=plan.permutations,
            warnings=warnings,
        )
