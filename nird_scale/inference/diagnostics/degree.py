"""Whether degree is related to both x and y, and so could be what makes them dependent."""

from functools import partial

import numpy as np

from ...arrays.blocks import map_blocks
from ...arrays.passes import Future
from ...kernels import crosses, side_by_side
from ...query.plan import Plan
from ...query.variables import as_argument
from ...stats.moments import ones
from ...store.steps import Direction, Step
from ...warning import Doubt
from ..autocorrelation import is_autocorrelated
from ..features.centred import Features
from ..pair import Pair, Side
from ..policy import CLEAR, FOLLOWS_DEGREE
from ..selection import Selection
from ..workspace import Workspace

_REGULAR = 1e-9  # the relative variance of log degree on a graph where all degrees are equal


def _log_powers(mask: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """L: the powers 0 to 2 of log degree."""
    log = np.log1p(degrees) * mask
    return side_by_side([mask, log, log**2])


def _degree_sums(powers: np.ndarray, rows: np.ndarray) -> tuple:
    """ΣL, Lᵀ rows and Lᵀ ‖row‖²."""
    norms = np.einsum("ij,ij->i", rows, rows)[:, None]
    (sums,) = crosses([ones(len(rows)), rows, norms], [powers])
    return sums[0], sums[1:-1].T, sums[-1]


def _is_related(scatter: float, sums: tuple[np.ndarray, ...]) -> bool:
    (count, total, squares), with_rows, with_norms = sums
    mean = total / count
    spread, covariance = squares - total * mean, with_rows[1] - mean * with_rows[0]
    noise = with_norms @ [mean**2, -2 * mean, 1]
    least = max(CLEAR**2 * noise, FOLLOWS_DEGREE * spread * scatter)
    return bool(spread > _REGULAR * squares and covariance @ covariance > least)


def _follows(work: Workspace, step: Step, features: Features, nodes: Selection) -> Future[bool]:
    def submit() -> Future[bool]:
        inputs = nodes.mask, work.graph.degree(step)
        make = partial(map_blocks, _log_powers, *inputs, width=3, dtype=float)
        powers = work.memo.once(("log degree", step, nodes.fingerprint), make)
        sums = work.passes.submit("check degree", _degree_sums, powers, features.array)
        return sums.then(partial(_is_related, features.scatter.sum()))

    return features.memo.once(("follows degree", step), submit)


def _candidates(work: Workspace, plan: Plan) -> dict[Step, str]:
    """The degrees that could confound a test, each as the variable that would account for it.

    On a directed graph these are the in-degree and the out-degree, since their sum would leave
    their difference unaccounted for.
    """
    manifest = work.stored.manifest
    relations = (step.relation for term in (*plan.x, *plan.y) for step in term.path[:1])
    directions: dict[Direction, list[str]] = {"both": []}
    if manifest.directed and manifest.target_nodes:
        directions = {"in" if plan.of_targets else "out": []}
    elif manifest.directed:
        directions = {"in": ["direction=in"], "out": ["direction=out"]}
    found = {}
    for relation in dict.fromkeys([None, *relations]):
        via = [] if relation is None else [f"via={as_argument(list(manifest.relations)[relation])}"]
        for direction, words in directions.items():
            found[Step(relation, direction)] = f"degree({', '.join(via + words)})"
    return found


def submit_degree_checks(pair: Pair) -> dict[str, list[Future[bool]]]:
    """For each degree that the test does not use, whether U and whether V follows it."""
    used = {field for term in pair.plan.terms if not term.path for field in term.fields}
    return {
        variable: [_follows(pair.work, step, side.features, pair.nodes) for side in pair.sides]
        for step, variable in _candidates(pair.work, pair.plan).items()
        if step not in used
    }


def _only_by_chance(pair: Pair, side: Side) -> bool:
    """Whether this is a mean of values that are unrelated to the graph, as a randomised treatment
    is. Neighbours share such a mean, so it can follow degree by chance, but it cannot confound."""
    if not side.is_single_mean:
        return False
    work, z, holders = pair.work, pair.unaveraged(side.terms[0]), pair.holders(side.terms[0])
    steps = {each for step in _candidates(work, pair.plan) for each in (step, step.reversed())}
    related = [_follows(work, step, z, holders) for step in steps] if z else []
    return not any(each.result() for each in (*related, is_autocorrelated(pair, side)))


def about_degree(pair: Pair, checks: dict[str, list[Future[bool]]]) -> list[Doubt]:
    advised = [name for name, both in checks.items() if all(each.result() for each in both)]
    if not advised or any(_only_by_chance(pair, side) for side in pair.sides):
        return []
    return [Doubt("degree_confounding", variables=advised)]
