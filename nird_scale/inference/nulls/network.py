"""The `network` null: the passes that estimate the covariance of T between dependent nodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays.blocks import BlockArray
from ...errors import InputError
from ...query.plan import Plan, Term
from ...stats import network
from ...stats.moments import column_sums, cross
from ...stats.network import LONG_WALKS, Covariance, Sums
from ...stats.streams import Stream
from ...stats.tail import chi2_mixture_tail
from ...store.tiles import WHOLE_GRAPH
from ..diagnostics.graph import about_network
from ..features.centred import Features
from ..pair import Pair
from ..selection import Selection
from ..workspace import Workspace
from .base import NullResult
from .basis import Basis, Operators

MAX_PAIRS = 20_000
_DRAWS = 999
_MOST_PATHS = 3
_INFLATED = 1.5  # tr Σ over that of independent nodes
_GROWING = 1.08  # what a long walk must add to tr Σ for a longer one to be tried


def basis_for(plan: Plan) -> Basis:
    """One and two steps along the variables' own paths, and along the whole graph."""
    paths = list(dict.fromkeys(term.path for term in (*plan.x, *plan.y) if term.path))[:_MOST_PATHS]
    powers = (1, 2) if len(paths) == 1 and len(paths[0]) == 1 else (1,)
    short = [(path, power) for path in paths if path != WHOLE_GRAPH for power in powers]
    return Basis(((WHOLE_GRAPH, 1), (WHOLE_GRAPH, 2), *short), (paths or [WHOLE_GRAPH])[0][0])


def _moments(count: int, width: int, classes: np.ndarray, *walked: np.ndarray) -> np.ndarray:
    """Aᵀ B_k B over the short basis. `walked` has the `width` walks of A, then any of B."""
    left, right = list(walked[:width]), list(walked[-width:])
    within = network.by_class(classes[:, 0], count, left[0], right[0])
    return np.concatenate([network.walk_moments(left, right), within])


def _pair_moments(count: int, head: np.ndarray, classes: np.ndarray, *walked: np.ndarray) -> tuple:
    width = len(walked) // 2
    return _moments(count, width, classes, *walked), *network.own_terms(
        walked[0], walked[width], head
    )


def _fourth_powers(rows: np.ndarray) -> np.ndarray:
    return column_sums(np.square(np.square(rows, dtype=float)))


def _long_moments(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    return cross(u, u)[None], cross(v, v)[None], cross(u, v)[None]


def short_sums(operators: Operators, basis: Basis, u: Features, v: Features) -> Sums:
    passes, (classes, count) = operators.passes, operators.classes(basis.step)
    gram = operators.inner_products(basis)
    left, right = (
        each.memo.once(basis.short, partial(operators.short_back, each.array, basis.short))
        for each in (u, v)
    )

    def own_moments(each: Features, walked: Sequence[BlockArray]) -> Any:
        moments = partial(_moments, count, len(walked))
        submit = partial(passes.submit, "network moments", moments, classes, *walked)
        return each.memo.once(("moments", basis), submit)

    uu, vv = own_moments(u, left), own_moments(v, right)
    first_steps = tuple(walk for walk, (_, times) in enumerate(basis.short, 1) if times == 1)
    head = network.head_pairs(u.scatter, v.scatter)
    uv, own, own_diagonal = passes.reduce(
        "network moments",
        partial(_pair_moments, count, head),
        classes,
        *left,
        *right,
        extra_bytes=len(head) << 16,
    )
    return Sums(
        len(left),
        0,
        gram,
        uu.result(),
        vv.result(),
        uv,
        head,
        own,
        own_diagonal,
        first_steps,
    )


def with_long_walk(
    operators: Operators, basis: Basis, sums: Sums, u: Features, v: Features
) -> Sums:
    """`sums` extended by the last long walk of `basis`."""
    walked = (
        each.memo.once(
            ("long", basis.long[-1]), partial(operators.long_back, each.array, basis.long[-1])
        )
        for each in (u, v)
    )
    more = operators.passes.reduce("network moments", _long_moments, *walked)
    uu, vv, uv = (np.concatenate(parts) for parts in zip((sums.uu, sums.vv, sums.uv), more))
    gram = operators.inner_products(basis)
    return replace(sums, long_walks=len(basis.long), gram=gram, uu=uu, vv=vv, uv=uv)


def _own_walk(basis: Basis, terms: Sequence[Term]) -> int:
    walk = (terms[0].path, 1)
    return basis.short.index(walk) + 1 if len(terms) == 1 and walk in basis.short else 0


def covariance(
    work: Workspace, plan: Plan, u: Features, v: Features, nodes: Selection
) -> Covariance:
    """If the values behind either side are independent between nodes, as a randomised treatment
    is, short walks describe that side fully and are all that is needed. If both sides are
    autocorrelated, the more careful estimate is made, with longer walks while they still add.
    """
    if u.width * v.width > MAX_PAIRS:
        raise InputError(
            f"null='network' can hold {MAX_PAIRS:,} pairs of features, and this test has "
            f"{u.width * v.width:,}. Use method='rff' with fewer variables, or null='permutation'."
        )
    operators, basis = Operators(work, nodes), basis_for(plan)
    sums = short_sums(operators, basis, u, v)
    if plan.given:  # the spread of residuals varies with Z, so small own terms may well be true
        of_u, of_v = (
            work.passes.reduce("network moments", _fourth_powers, each.array) for each in (u, v)
        )
        sums = replace(sums, own_error=2 * np.sqrt(np.outer(of_u, of_v).ravel() / nodes.count))
    estimate = Covariance(sums, autocorrelated=0)
    if plan.shares_columns and [len(term.path) for term in plan.terms] in ([1, 0], [0, 1]):
        return estimate  # as in neighbors(a) against a: autocorrelation is the very alternative
    sides = (sums.uu, plan.x), (sums.vv, plan.y)
    both = all(sums.is_autocorrelated(moments, _own_walk(basis, terms)) for moments, terms in sides)
    inflated = estimate.inflations[0] > _INFLATED
    if not both:
        return Covariance(sums, autocorrelated=1) if inflated else estimate
    if not inflated:
        return Covariance(sums, autocorrelated=2)
    for length in LONG_WALKS:
        basis = replace(basis, long=(*basis.long, length))
        sums = with_long_walk(operators, basis, sums, u, v)
        estimate = Covariance(sums, autocorrelated=2)
        if estimate.inflations[-1] <= _GROWING * estimate.inflations[-2]:
            break
    return estimate


class NetworkNull:
    name = "network"

    def evaluate(self, work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray) -> NullResult:
        estimate = covariance(work, plan, pair.u, pair.v, pair.nodes)
        weights, dofs = estimate.mixture()
        weights = weights * pair.widening
        rng = Stream.NULL_DRAWS.generator(plan.kernel.seed)
        return NullResult(
            pvalue=chi2_mixture_tail(float((cross**2).sum()), weights, dofs),
            mean=weights @ dofs,
            draws=rng.chisquare(dofs, (_DRAWS, len(dofs))) @ weights,
            permutations=0,
            warnings=about_network(work, pair.nodes, estimate),
        )
