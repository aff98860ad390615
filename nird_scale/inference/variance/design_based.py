"""The design-based variance of Σ z̃ g, for values z̃ that are drawn independently and centred.

A sum over nodes of a neighbours' mean Q z̃ times a residual e has this form, with g = Qᵀe. Its terms
are independent however e is autocorrelated. `stats.scores` has the formulas.
"""

from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...stats.scores import Scores, score_sums
from ..groups import Groups
from ..workspace import Workspace
from . import Variance


def _sums(
    sizes: np.ndarray, variance: float | None, strata: np.ndarray, z: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, ...]:
    return score_sums(np.where(z == 0, -1, strata)[:, 0], sizes, z[:, 0], g, variance)


def design_scores(
    work: Workspace,
    z: BlockArray,
    g: BlockArray,
    strata: Groups,
    sizes: np.ndarray,
    variance: float | None = None,
) -> Future[Scores]:
    """`sizes` counts the nodes that were drawn in each stratum. Without its `variance`, z is 0 or 1."""
    size = 8 * g.width * (3 * work.passes.copies_of_sums * len(sizes) + 6 * work.passes.chunk_rows)
    add_up = partial(_sums, sizes, variance)
    sums = work.passes.submit("scores", add_up, strata.array, z, g, extra_bytes=size)
    return sums.then(partial(Scores.of, sizes=sizes))


def design_variance(
    scores: Scores, pairs: np.ndarray, leverages: np.ndarray | float, dof: float
) -> list[Variance]:
    """Of each sum, where e is the residual of a slope on the mean.

    An effect of a node's own z is in e, so each pair of neighbours meets in two terms, which adds
    `pairs`. And if a few hubs make most of the mean, the fitted slope follows them and hides their
    noise. That is the `Scores.leverage` of a sum with the mean itself in place of e.
    """
    each = np.broadcast(scores.variances(pairs), leverages)
    return [Variance(value).with_leverage(leverage, dof) for value, leverage in each]
