"""g = Qᵀ K V, which makes the cross-covariance of a mean Q Z with V a sum over the rows of Z."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks, random_signs
from ...linalg.operators import InverseDiagonal
from ...stats.features import outer_rows
from ...stats.streams import Probes
from ...store.steps import Path
from .. import policy
from ..features.centred import Features
from ..least_squares import regress_out
from ..pair import Pair, Side
from ..workspace import Workspace
from .filters import Peers

_OWN_EFFECTS = 2  # features of a node's own x whose effect may vary with degree
_DIAGONAL_PROBES = 8  # their error adds at most an eighth of an own effect's share to the variance


def _with_trend(rows: np.ndarray, trend: np.ndarray) -> np.ndarray:
    return outer_rows(rows, trend.astype(rows.dtype))


def own_effects(z: Features, peers: Peers) -> BlockArray:
    """Columns for the effect of a node's own x, where that may vary with degree."""
    own = z.leading(_OWN_EFFECTS) * peers.nodes.mask
    return map_blocks(_with_trend, own, peers.trend, width=own.width * peers.trend.width)


def _discount(half: float, load: np.ndarray, has: np.ndarray) -> np.ndarray:
    return has * (1 + 1 / half) / (1 + load / half)


def hub_discount(pair: Pair, side: Side) -> BlockArray:
    """The weight of each value behind a mean, which is 1 if its shares in the means add up to 1.

    The followers of a hub share its value, and in real data much of their noise too. As in a
    random-effects estimate, they should count for little more than a few nodes.
    """
    term, mask = side.terms[0], pair.nodes.mask.astype(np.float32)
    load = pair.work.graph.mean(term.path, side.embedding.weight).T @ mask
    return map_blocks(partial(_discount, policy.HUB_LOAD), load, pair.holders(term).mask).persist()


def _mean_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)[:, None] / a.shape[1]


def _returning_share(
    work: Workspace, path: Path, weight: BlockArray, peers: Peers, slope: BlockArray
) -> BlockArray:
    """The diagonal of Qᵀ diag(b) N: how much of a node's own V the filter pairs with its own x."""
    if len(path) == 1:
        dtype = float if work.graph.edges.weighted else slope.dtype
        shares = InverseDiagonal(weight) @ InverseDiagonal(peers.totals) @ slope.astype(dtype)
        squares = work.graph.entrywise(path[0], path[0])
        return squares.T @ (shares * peers.nodes.mask) * peers.nodes.mask
    # The exact diagonal would take a count of each node's cycles of four edges.
    signs = random_signs(work.passes.rows, Probes.DIAGONAL, _DIAGONAL_PROBES)
    probes = signs * peers.nodes.mask
    images = work.graph.mean(path, weight).T @ ((peers.N @ probes) * slope)
    return map_blocks(_mean_product, probes, images, width=1)


def pulled_back(
    peers: Peers,
    path: Path,
    weight: BlockArray,
    v: BlockArray,
    linear: Callable[[BlockArray], BlockArray],
) -> BlockArray:
    """Qᵀ K V without the diagonal of Qᵀ K, so that no effect of a node's own x can enter.

    Q is the mean over a path, with `weight` as its totals, and K is V's filter of one step,
    which is fitted to its `linear` feature.
    """
    work, around = peers.work, peers.N @ v
    K = peers.fit(linear(v), [linear(around)])
    (filtered,) = regress_out(work, [v - K.prediction([around])], [], peers.nodes)
    g = work.graph.mean(path, weight).T @ filtered
    if path != peers.path:  # x belongs to the other kind of node, and has no own effect
        return g
    return g + v * _returning_share(work, path, weight, peers, K.slopes)
