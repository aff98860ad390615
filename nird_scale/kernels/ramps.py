"""Sixteen clipped functions of a node's exposure, for each of many assignments.

With z its own treatment, s its treated share of neighbours and c their count, each function is

    clip(constant + by_share × s + by_square × s² + by_count × c, 0, 1) × scale

A table has those four rows. Four more have the scale: for z = 0 and 1 of a node without neighbours,
and of one with them. The arrays `own`, `share` and `count` are (n, assignments), and `degree` is
(n, 1). Without `count`, it is the share times the degree.
"""

from collections.abc import Iterator

import numpy as np

from . import built
from .built import aligned
from .dense import stacked_cross

LANES = 16


def ramp_values(
    table: np.ndarray,
    degree: np.ndarray,
    own: np.ndarray,
    share: np.ndarray,
    count: np.ndarray | None,
) -> Iterator[np.ndarray]:
    """Each function in turn."""
    count = share * degree if count is None else count
    kinds = (own != 0) + 2 * (degree > 0)
    for constant, by_share, by_square, by_count, *scales in table.T:
        ramp = constant + share * (by_share + share * by_square) + count * by_count
        yield ramp.clip(0, 1) * (np.take(scales, kinds) if np.ptp(scales) else scales[0])


def _compiled(
    out: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    degree: np.ndarray,
    own: np.ndarray,
    *doses: np.ndarray | None,
) -> np.ndarray:
    first, second, *rest = (
        b"" if each is None else aligned(each, np.float32)
        for each in (table, degree, *doses, weights)
    )
    built.loops.ramps(first, aligned(own, bool), second, *rest, out, own.shape[1], weights.shape[1])
    return out


def ramp_means(
    table: np.ndarray,
    degree: np.ndarray,
    own: np.ndarray,
    share: np.ndarray,
    count: np.ndarray | None = None,
) -> np.ndarray:
    """(n, 16): the mean over the assignments."""
    out = np.empty((len(own), LANES), np.float32)
    if built.loops:
        return _compiled(out, out[:, :0], table, degree, own, share, count)
    for mean, values in zip(out.T, ramp_values(table, degree, own, share, count)):
        mean[:] = values.mean(axis=1)
    return out


def ramp_crosses(
    weights: np.ndarray,
    table: np.ndarray,
    degree: np.ndarray,
    own: np.ndarray,
    share: np.ndarray,
    count: np.ndarray | None = None,
) -> np.ndarray:
    """(assignments, m, 16): the sums over nodes, with each column of the (n, m) weights."""
    if built.loops:
        out = np.zeros((own.shape[1], weights.shape[1], LANES))
        return _compiled(out, weights, table, degree, own, share, count)
    each = ramp_values(table, degree, own, share, count)
    return np.stack([stacked_cross(values, weights) for values in each], axis=2)
