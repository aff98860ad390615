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
from ...store.steps import Path
from ..pair import Pair
from ..workspace import Workspace

_PROBES = 8  # for the squared weights over two steps; only their sum over all nodes matters


def _sums(mask: np.ndarray, present: np.ndarray, q: np.ndarray, means: np.ndarray) -> np.ndarray:
    lacking = (1 - present[:, 0]).clip(0) * mask[:, 0]
    return lacking @ np.column_stack([means[:, 1] - means[:, 0] ** 2, 1 - q[:, 0], q[:, 0]])


def _powers(z: np.ndarray) -> np.ndarray:
    return np.hstack([z, z**2])


def noise_from_gaps(
    work: Workspace,
    path: Path,
    mask: BlockArray,
    z: BlockArray,
    has: BlockArray,
    weight: BlockArray,
) -> Future[float]:
    """The part of the sum of squares of the mean of z that missing values make. `has` marks the nodes
    with a value, and `weight` is that of each node's walks to them."""
    Q = work.graph.mean(path, weight)
    if len(path) == 1:
        exact = has.astype(float) if work.graph.edges.weighted else has
        q = (work.graph.entrywise(*path * 2) @ exact).astype(float) / weight / weight
    else:
        images = Q @ (random_signs(z.rows, Probes.DIAGONAL, _PROBES) * has)
        q = map_blocks(mean_squares, images, width=1)
    present = weight.astype(float) / work.graph.weighted_degree(path)
    means = Q @ map_blocks(_powers, z, width=2, elementwise=True)
    sums = work.passes.submit("slope", _sums, mask, present, q, means)
    return sums.then(lambda s: max(s[0] / s[1], 0) * s[2] if s[1] > 1 else 0.0)


def noise_in_mean(pair: Pair, z: BlockArray) -> Future[float]:
    """That of a test's x."""
    work, term = pair.work, pair.x.terms[0]
    if not any(work.stored.columns[f].missing for f in term.fields if isinstance(f, str)):
        return Future(float)
    has = work.embedding(term.own, pair.plan.kernel).weight
    noise = noise_from_gaps(work, term.path, pair.nodes.mask, z, has, pair.x.embedding.weight)
    return noise.then(lambda found: found / pair.dof_factor)
