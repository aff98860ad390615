"""What a test compares: two sides, each with its features."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..arrays.blocks import BlockArray
from ..memo import Memo
from ..query.plan import Plan, Term
from ..stats.curves import Quantity
from ..store.steps import WHOLE_GRAPH, Path
from ..store.stored import StoredGraph
from . import policy
from .evidence import Evidence
from .features.centred import Features
from .features.embedding import Embedding, RawColumn
from .given.regression import Regression
from .selection import Selection
from .workspace import Workspace


@dataclass(frozen=True)
class Exclusion:
    """See `given.exclusion`. Both are of the first term."""

    share: BlockArray  # c
    own: BlockArray  # the residuals of the raw columns of the node's own value


@dataclass(frozen=True, kw_only=True, eq=False)
class Side:
    """x or y. In a conditional test, `features`, `alone` and `residuals` are what `given` leaves."""

    name: Literal["x", "y"]
    terms: tuple[Term, ...]
    embedding: Embedding  # of the first term
    features: Features  # U or V
    alone: Features  # the same, without the products with Z that a conditional test adds to U
    raw: BlockArray  # the first term's raw columns or, if it has none, the leading feature
    residuals: BlockArray  # of those columns
    exclusion: Exclusion | None = None  # what was taken out of the features against that bias
    explained: float = 0.0  # the share of the features' variance that `given` has, beyond chance

    @property
    def is_averaged(self) -> bool:
        return any(term.path for term in self.terms)

    @property
    def is_single_mean(self) -> bool:
        """One mean over neighbours with no second kernel on it, so that it is Q Z for some Z."""
        first, *others = self.terms
        return bool(first.path) and not first.nested and not others

    @property
    def is_own_columns(self) -> bool:
        return all(term.is_own_columns for term in self.terms)

    @property
    def columns(self) -> list[RawColumn]:
        """What `raw` holds."""
        return self.embedding.raw or [RawColumn(self.terms[0].text, type="feature")]

    @property
    def scalar(self) -> int | None:
        """The raw column that stands for the side, if that is one number or one two-level label."""
        is_single = len(self.terms) == 1 and len(self.terms[0].fields) == 1
        return self.embedding.scalar if is_single else None

    def quantity(self, column: int) -> Quantity:
        raw, averaged = self.columns[column], bool(self.embedding.raw and self.terms[0].path)
        levels = 0 if raw.level is None else len(self.columns)
        return Quantity(
            name=raw.name, type=raw.type, level=raw.level, levels=levels, averaged=averaged
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Pair:
    work: Workspace
    plan: Plan
    nodes: Selection
    x: Side
    y: Side
    regression: Regression | None = None
    dof_factor: float = 1.0  # n / (n − degrees of freedom), by which residual variances fall short
    memo: Memo = field(default_factory=Memo, init=False)  # for what the null and the slope share

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.x, self.y

    @property
    def averaged_first(self) -> tuple[Side, Side]:
        """The sides, swapped if y alone is a mean over neighbours."""
        return (self.y, self.x) if self.y.is_averaged and not self.x.is_averaged else self.sides

    @property
    def path(self) -> Path:
        return path_of(self.work.stored, self.plan)

    def evidence(self, cross: np.ndarray, pvalue: float) -> Evidence:
        left, right = self.averaged_first
        cross = cross if left is self.x else cross.T
        return Evidence(left.features.array, right.features.array, self.nodes, cross, pvalue)

    def follows_given(self, side: Side) -> bool:
        has_mean = any(term.path for term in self.plan.given)
        return policy.follows_given(has_given_mean=has_mean, x_explained=side.explained)

    def unaveraged(self, term: Term, *, raw: bool = False) -> Features | None:
        """Z of a term, or its `raw` scalar, centred on its `holders`. None if it is constant."""
        return self.work.unaveraged(term, self.plan.kernel, raw=raw).result()

    def holders(self, term: Term) -> Selection:
        return self.work.holders(term, self.plan.kernel)


def path_of(stored: StoredGraph, plan: Plan) -> Path:
    """The way from a node to others of its kind: the test's own path, or there and back."""
    path = next((term.path for term in (*plan.x, *plan.y) if term.path), WHOLE_GRAPH)
    if stored.manifest.target_nodes and len(path) == 1:
        return (path[0]._replace(direction="both"),) * 2
    return path


def _side(work: Workspace, plan: Plan, nodes: Selection, name: Literal["x", "y"]) -> Side:
    terms = getattr(plan, name)
    embedding = work.embedding(terms[0], plan.kernel)
    features = work.features(name, terms, plan.kernel, nodes)
    raw = embedding.raw_rows if embedding.raw else features.leading(1)
    if embedding.raw and raw.width == 1:  # many passes read it, and need not read the features
        raw.persist()
    return Side(
        name=name,
        terms=terms,
        embedding=embedding,
        features=features,
        alone=features,
        raw=raw,
        residuals=raw,
    )


def embed_pair(work: Workspace, plan: Plan, nodes: Selection) -> Pair:
    """U = H P Z_x and V = H Z_y. One pass centres them, and all else that a test will look at."""
    for term in (*plan.x, *plan.y):
        if term.path:
            work.unaveraged(term, plan.kernel)
    if plan.x[0].path and work.embedding(plan.x[0], plan.kernel).scalar is not None:
        work.unaveraged(plan.x[0], plan.kernel, raw=True)
    work.centred(plan.embedded, plan.kernel, nodes)
    x, y = _side(work, plan, nodes, "x"), _side(work, plan, nodes, "y")
    return Pair(work=work, plan=plan, nodes=nodes, x=x, y=y)
