"""Whether the regression on `given` has removed all that it should."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays.blocks import TEMPORARIES, BlockArray
from ...stats.strata import STRATIFY_ROW_BYTES, shared_misfit
from ...warning import Doubt
from ..pair import Pair
from ..policy import CLEAR, HARMFUL_SHARE, NODES_A_VARIABLE
from ..selection import Selection

_CHECKED_CHUNKS = 16  # a million nodes show any misfit that matters


def _misfit(
    arrays: Sequence[BlockArray], nodes: Selection, direction: np.ndarray, start: int, stop: int
) -> np.ndarray:
    u, v, points = (nodes.read(array, start, stop) for array in arrays)
    return shared_misfit(u, v, points, direction)


def about_misfit(pair: Pair, cross: np.ndarray) -> list[Doubt]:
    if pair.regression is None or pair.regression.is_exact:
        return []
    passes, nodes, size = pair.work.passes, pair.nodes, np.linalg.norm(cross)
    positions = pair.regression.positions(indices=False)
    assert positions is not None
    arrays = [pair.x.features.array, pair.y.features.array, positions]
    task = partial(_misfit, arrays, nodes, cross / size)
    row_bytes = TEMPORARIES * sum(array.row_bytes for array in arrays) + STRATIFY_ROW_BYTES
    ((misfit, variance, rows),) = passes.run(
        "check the fit",
        [nodes.tasks(task, _CHECKED_CHUNKS)],
        reads=[*arrays, nodes.mask],
        extra_bytes=passes.chunk_rows * row_bytes,
    )
    is_harmful = misfit / rows > HARMFUL_SHARE * size / nodes.count
    return [Doubt("coarse_regression")] if is_harmful and misfit > CLEAR * np.sqrt(variance) else []


def about_regressors(pair: Pair) -> list[Doubt]:
    plan, count = pair.plan, len(pair.plan.given)
    doubts = [
        Doubt("projected_given", variable=term.text)
        for term in plan.given
        if term.path and pair.work.embedding(term, plan.kernel).projected
    ]
    is_exact = pair.regression is None or pair.regression.is_exact
    if not is_exact and count > 2 and pair.nodes.count < NODES_A_VARIABLE * count:
        doubts.append(Doubt("many_given", nodes=pair.nodes.count, variables=count))
    return doubts
