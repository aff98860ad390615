"""Which null a test uses, and the p-value that it gives."""

from dataclasses import dataclass

import numpy as np

from ...arrays.files import Columns, Rows
from ...errors import InputError
from ...query.plan import Plan
from ...stats.shuffles import shuffle_pvalue
from ...stats.tail import chi2_mixture_tail
from .. import diagnostics
from ..features.centring import Side
from ..selection import Selection
from ..workspace import Workspace
from . import network
from . import shuffling as shuffle
from .shuffling import Shuffle

NETWORK_FROM = 1000  # tested nodes
_DRAWS = 999


@dataclass(frozen=True)
class Pair:
    """What is compared: the two sides or, in a conditional test, their residuals."""

    u: Side
    v: Side
    nodes: Selection
    shrinkage: float = 1.0  # by how much a regression has made the residuals' null too narrow
    coordinates: Rows | None = None  # where each node lies among the values of `given`
    outcome: Columns | None = None  # the residuals of y's plain columns, for pictures


@dataclass(frozen=True)
class Verdict:
    """In the units of ‖T‖²."""

    pvalue: float
    mean: float
    draws: np.ndarray
    warnings: list[str]


def choose(plan: Plan, tested: int) -> str:
    can_shuffle = shuffle.shuffled_side(plan) is not None
    if plan.null == "auto":
        return (
            "permutation"
            if tested < NETWORK_FROM and can_shuffle and not plan.shares_columns
            else "network"
        )
    if plan.null != "network" and not can_shuffle:
        raise InputError(
            f"null='{plan.null}' needs a side that can be shuffled: a node's own columns or, "
            "without given, one plain neighbors(...). Use null='network'."
        )
    return plan.null


def _by_network(work: Workspace, plan: Plan, pair: Pair, observed: float) -> Verdict:
    estimate = network.covariance(work, plan, pair.u, pair.v, pair.nodes)
    weights, dofs = estimate.mixture()
    weights = weights * pair.shrinkage
    draws = (
        np.random.default_rng([plan.kernel.seed, 3]).chisquare(dofs, (_DRAWS, len(dofs))) @ weights
    )
    warnings = diagnostics.about_network(work, pair.nodes, estimate)
    return Verdict(chi2_mixture_tail(observed, weights, dofs), weights @ dofs, draws, warnings)


def _by_shuffling(work: Workspace, plan: Plan, pair: Pair, observed: float, null: str) -> Verdict:
    terms, others, moved, fixed = plan.y, plan.x, pair.v, pair.u
    if shuffle.shuffled_side(plan) == "x":
        terms, others, moved, fixed = others, terms, fixed, moved
    if terms[0].path:
        moves = shuffle.before_averaging(work, plan, terms[0], fixed)
    else:
        moves = Shuffle(fixed, moved, pair.nodes, pair.coordinates)
    draw = shuffle.binned_null if null == "binned" else shuffle.permutation_null
    draws = draw(work.runner, moves, plan.permutations, plan.kernel.seed) * pair.shrinkage
    typical = pair.u.scatter.sum() * pair.v.scatter.sum() / pair.nodes.count
    text = ", ".join(str(field) for term in terms for field in term.fields)
    warnings = diagnostics.about_shuffling(
        work, null, text, moves.moved, fixed if shuffle.is_own(others) else None
    )
    if plan.shares_columns and not warnings:
        warnings = [
            f"x and y use the same column, so null='{null}' may reject too often. Use null='network'."
        ]
    return Verdict(shuffle_pvalue(observed, draws, typical), draws.mean(), draws, warnings)


def judge(work: Workspace, plan: Plan, pair: Pair, observed: float, null: str) -> Verdict:
    if null == "network":
        return _by_network(work, plan, pair, observed)
    return _by_shuffling(work, plan, pair, observed, null)
