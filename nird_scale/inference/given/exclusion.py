"""Exclusion bias: a node is never its own neighbour, but it is a member of its own group.

With M the residual maker of `given`, T = Z_xᵀ Pᵀ M Z_y, and Pᵀ M has a diagonal d. So T pairs each
node's own x with its own y, and an effect of the one on the other would pass for one of neighbours.
With h the leverage, M P Z − c M Z for c = d / (1 − h) has no such part, and takes the place of M P Z.

The part of d that the finest label makes is exact. What the other regressors add is taken as equal at
all nodes, and its total is estimated with random probes (Hutchinson's trace estimator).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks, random_signs
from ...arrays.passes import Future
from ...errors import InputError, quoted
from ...linalg.operators import Adjacency, Operator
from ...query.plan import Term
from ...stats.moments import inner, moments_within, solve_gram
from ...stats.streams import Probes
from ..features.centred import Features
from ..groups import as_groups
from ..pair import Pair, Side
from .absorbing import Label, count_groups
from .regression import Regression

# The probes' error adds about 2 × degree × leverage / probes to the variance of T, in proportion.
_PROBES_A_LEVERAGE, _MOST_PROBES = 600, 16
_FIXED = 1e-8  # of a mean's variance: what float32 leaves of one that own x and the group fix
_NEARLY_FIXED = 0.25  # if `given` leaves more of a mean than this, that need not be looked into


def _means(pair: Pair, side: Side) -> list[Term]:
    """The side's means that are set against a node's own values, and that reach its own kind."""
    if all(each.is_averaged for each in pair.sides):
        return []
    steps = (2,) if pair.work.stored.manifest.target_nodes else (1, 2)
    return [Term(t.fields, t.path, text=t.text) for t in side.terms if len(t.path) in steps]


def _is_given(pair: Pair, term: Term) -> bool:
    given = (*pair.plan.given, *pair.plan.absorbed)
    return all(Term((field,)) in given for field in term.fields)


def _finest_label(pair: Pair, regression: Regression) -> Label | None:
    own = [pair.work.values(term.fields)[0] for term in pair.plan.given if not term.path]
    labels = [each for each in own if each.levels is not None]
    if regression.absorbed or not labels:
        return next(iter(regression.absorbed), None)
    finest = max(map(as_groups, labels), key=lambda groups: groups.count)
    return count_groups(pair.work, [finest], pair.nodes)[0]


def _filled(own: np.ndarray, has: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.where(has > 0, own, mean)


def _share(
    rest: float, leverage: float, d: np.ndarray, h: np.ndarray, has: np.ndarray
) -> np.ndarray:
    left = (1 - h) * (1 - leverage)
    return (d + rest * (h < 1)) * (has > 0) / np.where(left > 0, left, np.inf)


@dataclass(frozen=True)
class OwnPart:
    """What the correction of one mean needs."""

    pair: Pair
    term: Term
    label: Label | None  # whose part of d is exact

    @property
    def P(self) -> Operator:
        weight = self.pair.work.embedding(self.term, self.pair.plan.kernel).weight
        return self.pair.work.graph.mean(self.term.path, weight)

    def own(self, kind: str) -> BlockArray:
        """A node's own `features` or `raw_rows`. Its neighbours' stand in if it has none."""
        own, mean = (
            self.pair.work.embedding(t, self.pair.plan.kernel) for t in (self.term.own, self.term)
        )
        return map_blocks(_filled, getattr(own, kind), own.weight, getattr(mean, kind))

    def of_label(self) -> tuple[BlockArray, BlockArray]:
        """d and h, if the label were all that is given."""
        work, mask = self.pair.work, self.pair.nodes.mask.astype(float)
        if self.label is None:
            return 0 * mask, 0 * mask
        groups, (step,) = self.label.groups, self.term.path
        h = groups.spread(1 / np.maximum(self.label.sizes, 1)[:, None], mask.dtype)
        shares = mask / work.embedding(self.term, self.pair.plan.kernel).weight
        A, outside = (Adjacency(work.graph.edges, step, groups=g) for g in (None, groups.array))
        return (outside.T @ shares - A.T @ shares) * h, h

    def share(self, rest: float = 0, leverage: float = 0) -> BlockArray:
        """c, where the other regressors add this much to each d, and have this leverage."""
        has = self.pair.work.embedding(self.term.own, self.pair.plan.kernel).weight
        share = map_blocks(partial(_share, rest, leverage), *self.of_label(), has)
        return (share * self.pair.nodes.mask).persist()


@dataclass(frozen=True)
class Correction:
    """For one mean of a side. Its arrays are regressed on `given` along with the pair."""

    part: OwnPart
    features: BlockArray  # the node's own, combined as the side combines the neighbours'
    raw: BlockArray  # the node's own raw columns
    probes: BlockArray | None = None  # None if the label is all that is given
    images: BlockArray | None = None  # P probes

    @property
    def raw_targets(self) -> list[BlockArray]:
        return [self.raw, self.images] if self.images else [self.raw]

    def share(self, left: BlockArray | None = None, *, used: float) -> BlockArray:
        """c, from the residuals of the images and the regression's degrees of freedom."""
        part, work, nodes = self.part, self.part.pair.work, self.part.pair.nodes
        if not (self.probes and self.images and left):
            return part.share()
        before = self.images
        if part.label:
            before = part.label.groups.demeaned(work, before, nodes.mask)
        trace = work.passes.reduce("exclusion", inner, self.probes, left - before) / left.width
        of_label = part.label.used if part.label else 0
        return part.share(trace / nodes.count, (used - of_label) / (nodes.count - of_label))


def _combination(pair: Pair, side: Side, means: list[Term]) -> list[np.ndarray]:
    """For each mean, how the side's features follow its features: exactly, for a single mean."""
    parts = [pair.work.embedding(term, pair.plan.kernel).features for term in means]
    moments = pair.work.passes.reduce(
        "exclusion", moments_within, pair.nodes.mask, *parts, side.features.array
    )
    ends = np.cumsum([part.width for part in parts])
    gram, right = np.hsplit(moments.scatter[: ends[-1]], ends[-1:])
    return np.vsplit(solve_gram(gram, right), ends[:-1])


def corrections(pair: Pair, side: Side, regression: Regression) -> list[Correction]:
    """None is needed for a mean whose own value is given, since M Z is then zero."""
    means, nodes = list(dict.fromkeys(_means(pair, side))), pair.nodes
    if all(_is_given(pair, term) for term in means):
        return []
    finest, found = _finest_label(pair, regression), []
    columns = sum(label.used for label in regression.absorbed)
    columns += regression.regressors.width if regression.regressors else 0
    for term, combination in zip(means, _combination(pair, side, means)):
        if _is_given(pair, term):
            continue
        part = OwnPart(pair, term, finest if len(term.path) == 1 else None)
        own, features = (
            pair.work.embedding(term.own, pair.plan.kernel),
            part.own("features") @ combination,
        )
        raw = part.own("raw_rows") if own.raw else features.columns(0) * nodes.mask
        if part.label and len(pair.plan.given) + len(regression.absorbed) == 1:
            found.append(Correction(part, features, raw))
            continue
        leverage = max(columns - (part.label.used if part.label else 0), 1) / nodes.count
        count = min(math.ceil(_PROBES_A_LEVERAGE * leverage), _MOST_PROBES)
        probes = random_signs(raw.rows, Probes.EXCLUSION, count) * own.weight * nodes.mask
        found.append(Correction(part, features, raw, probes, part.P @ probes))
    return found


def require_identified(
    pair: Pair, side: Side, regression: Regression, left: Features | None
) -> None:
    """Refuse a mean that a node's own value and its group fix, as they do if all members of each
    group are neighbours. No test can then tell an effect of neighbours from that of the own value."""
    means = _means(pair, side)
    kept = left.scatter.sum() / side.features.scatter.sum() if left else 0
    if kept > _NEARLY_FIXED or len(side.terms) > 1 or not means or len(means[0].path) > 1:
        return
    if (label := _finest_label(pair, regression)) is None:
        return
    work, part = pair.work, OwnPart(pair, means[0], label)
    mean = work.embedding(part.term, pair.plan.kernel).features.columns(0)
    both = hstack([mean, part.own("features").columns(0)])
    within, own = label.groups.demeaned(work, both, pair.nodes.mask).split([1, 1])
    rest = within - own * part.share()
    before, after = map(
        Future.result, [work.passes.submit("exclusion", inner, a, a) for a in (within, rest)]
    )
    if after < _FIXED * before:
        raise InputError(
            f"The effect of {quoted(side.terms[0].text)} is not identified: all members of each group "
            "in given are neighbours of each other, so a node's own value and its group fix the "
            "neighbours' mean. Give a coarser group, or edges that say who is close to whom within it."
        )
