"""Whether the regression on `given` has removed all that it should."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays.blocks import TEMPORARIES, BlockArray
from ...chunking import chunks
from ...errors import quoted
from ...query.plan import Plan
from ...stats.strata import STRATIFY_ROW_BYTES, shared_misfit
from ..conditioning import positions
from ..pair import Fit, Pair
from ..selection import Selection
from ..workspace import Workspace
from . import CLEAR, REJECTED_BELOW

_NODES_A_VARIABLE = 50  # with fewer, the basis has no room for how variables act together
_CHECKED_CHUNKS = 16  # a million nodes show any misfit that matters
_HARMFUL_SHARE = 0.1  # of T that is misfit


def _misfit(
    arrays: Sequence[BlockArray], nodes: Selection, direction: np.ndarray, start: int, stop: int
) -> np.ndarray:
    u, v, points = (nodes.read(array, start, stop) for array in arrays)
    return shared_misfit(u, v, points, direction)


def _is_too_coarse(work: Workspace, pair: Pair, fit: Fit, cross: np.ndarray) -> bool:
    arrays, size = (
        [pair.u.array, pair.v.array, positions(fit, indices=False)],
        np.linalg.norm(cross),
    )
    task = partial(_misfit, arrays, pair.nodes, cross / size)
    row_bytes = TEMPORARIES * sum(array.row_bytes for array in arrays) + STRATIFY_ROW_BYTES
    ((misfit, variance, rows),) = work.passes.run(
        "check the fit",
        [[partial(task, *chunk) for chunk in chunks(pair.nodes.count)[:_CHECKED_CHUNKS]]],
        reads=[*arrays, pair.nodes.mask],
        extra_bytes=work.passes.chunk_rows * row_bytes,
    )
    is_harmful = misfit / rows > _HARMFUL_SHARE * size / pair.nodes.count
    return is_harmful and misfit > CLEAR * np.sqrt(variance)


def about_fit(
    work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray, pvalue: float
) -> list[str]:
    warnings = [
        f"{quoted(term.text)} has so many levels that it was projected, and is only partly "
        "accounted for. Group its levels."
        for term in plan.given
        if term.path and work.embedding(term, plan.kernel).projected
    ]
    if pair.fit is None or pair.fit.regressors.saturated:
        return warnings
    if len(plan.given) > 2 and pair.nodes.count < _NODES_A_VARIABLE * len(plan.given):
        warnings.append(
            f"{pair.nodes.count} nodes are few for {len(plan.given)} variables in given: the regression "
            "is too coarse to see much of how they act together, so the p-value may be too small. "
            "Give fewer variables."
        )
    if pvalue <= REJECTED_BELOW and _is_too_coarse(work, pair, pair.fit, cross):
        warnings.append(
            "The regression on given is too coarse for this much data: nodes with nearly the same "
            "values of given still share part of x and y, so the p-value may be too small. Give "
            "fewer variables, or add a column that captures how they act together."
        )
    return warnings
