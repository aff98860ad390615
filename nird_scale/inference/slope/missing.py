"""The attenuation of the slope by neighbours that lack x.

The mean over the neighbours that have a value is a noisy reading of the mean over all. If values are
missing at random, a node adds σ² q (1 − r) too much to the sum of squares of x. There r is the share
of its neighbours that have a value, q the sum of their squared weights in the mean, and σ² the
variance of values within a neighbourhood.
"""

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks, random_signs
from ...arrays.passes import Future
from ...stats.moments import mean_squares
from ...stats.streams import Probes
from ..pair import Pair

_PROBES = 8  # for the squared weights over two steps; only their sum over all nodes matters


def _sums(mask: np.ndarray, present: np.ndarray, q: np.ndarray, means: np.ndarray) -> np.ndarray:
    lacking = (1 - present[:, 0]).clip(0) * mask[:, 0]
    return lacking @ np.column_stack([means[:, 1] - means[:, 0] ** 2, 1 - q[:, 0], q[:, 0]])


def _powers(z: np.ndarray) -> np.ndarray:
    return np.hstack([z, z**2])


def noise_in_mean(pair: Pair, z: BlockArray) -> Future[float]:
    """The part of the sum of squares of x that missing values make."""
    work, term, weight = pair.work, pair.x.terms[0], pair.x.embedding.weight
    if not any(work.stored.columns[f].missing for f in term.fields if isinstance(f, str)):
        return Future(float)
    Q, has = work.graph.mean(term.path, weight), work.embedding(term.own, pair.plan.kernel).weight
    if len(term.path) == 1:
        q = (work.graph.entrywise(*term.path * 2) @ has.astype(float)) / weight / weight
    else:
        images = Q @ (random_signs(z.rows, Probes.DIAGONAL, _PROBES) * has)
        q = map_blocks(mean_squares, images, width=1)
    present = weight.astype(float) / work.graph.weighted_degree(term.path)
    means = Q @ map_blocks(_powers, z, width=2, elementwise=True)
    sums = work.passes.submit("slope", _sums, pair.nodes.mask, present, q, means)
    return sums.then(lambda s: max(s[0] / s[1], 0) * s[2] / pair.dof_factor if s[1] > 1 else 0.0)
