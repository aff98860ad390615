"""Whether degree is related to both x and y, and so could be what makes them dependent."""

from functools import partial

import numpy as np

from ...arrays.passes import Future
from ...query.plan import Plan
from ...stats.moments import column_sums, cross
from ...store.tiles import Step
from ..features.centred import Features
from ..pair import Pair
from ..selection import Selection
from ..workspace import Workspace
from . import CLEAR

_LEAST_EXPLAINED = 0.002  # of a variable's variance; less is clear on a large graph, but harmless
_CLEAR_SQUARE = 4 * CLEAR  # a squared sum over its variance, with room for autocorrelation
_REGULAR = 1e-9  # the relative variance of log degree on a graph where all degrees are equal


def _degree_sums(mask: np.ndarray, degrees: np.ndarray, rows: np.ndarray) -> tuple:
    """With L the powers 0 to 2 of log degree: ΣL, Lᵀ rows and Lᵀ ‖row‖²."""
    log = np.log1p(degrees[:, 0]) * mask[:, 0]
    powers = np.stack([mask[:, 0], log, log**2]).T
    norms = np.einsum("ij,ij->i", rows, rows)
    return column_sums(powers), cross(powers.astype(rows.dtype), rows), norms @ powers


def _is_related(scatter: float, sums: tuple[np.ndarray, ...]) -> bool:
    (count, total, squares), with_rows, with_norms = sums
    mean = total / count
    spread, covariance = squares - total * mean, with_rows[1] - mean * with_rows[0]
    noise = with_norms @ [mean**2, -2 * mean, 1]
    least = max(_CLEAR_SQUARE * noise, _LEAST_EXPLAINED * spread * scatter)
    return bool(spread > _REGULAR * squares and covariance @ covariance > least)


def _follows(work: Workspace, step: Step, features: Features, nodes: Selection) -> Future[bool]:
    def submit() -> Future[bool]:
        inputs = nodes.mask, work.graph.degree(step), features.array
        sums = work.passes.submit("check degree", _degree_sums, *inputs)
        return sums.then(partial(_is_related, features.scatter.sum()))

    return features.memo.once(("follows degree", step), submit)


def about_degree(work: Workspace, plan: Plan, pair: Pair) -> Future[list[str]]:
    step = next((term.path[0] for term in (*plan.x, *plan.y) if term.path), Step())
    if any(not term.path and step in term.fields for term in plan.terms):
        return Future(list)
    related = [_follows(work, step, each, pair.nodes) for each in (pair.u, pair.v)]
    warning = (
        "Degree is related to both x and y, which alone can make them dependent. To rule that "
        "out, add 'degree()' to given."
    )
    return Future(lambda: [warning] if all(each.result() for each in related) else [])
