"""The means over tested neighbours, and the filter W that is made of them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...kernels import scale_rows
from ...linalg.operators import InverseDiagonal, Operator, Within
from ...stats import whitening
from ...store.steps import Path
from ..selection import Selection
from ..workspace import Workspace


@dataclass(frozen=True)
class Peers:
    """The tested neighbours of each tested node."""

    work: Workspace
    path: Path
    nodes: Selection
    totals: BlockArray  # their weight
    N: Operator  # their mean
    trend: BlockArray  # the functions of degree in which slopes are linear

    @classmethod
    def along(cls, work: Workspace, path: Path, nodes: Selection) -> "Peers":
        def compute() -> Peers:
            totals = work.graph.walks(path) @ nodes.mask.astype(np.float32)
            trend = map_blocks(whitening.trend, work.graph.degree(path[0]), width=3)
            N = Within(work.graph.mean(path, totals), nodes.mask)
            return cls(work, path, nodes, totals, N, trend)

        return work.memo.once(("peers", path, nodes.fingerprint), compute)

    @functools.cached_property
    def returns(self) -> BlockArray:
        """The diagonal of N², for a path of one step."""
        (step,), over_total = self.path, InverseDiagonal(self.totals)
        there_and_back = self.work.graph.entrywise(step, step.reversed())
        dtype = float if self.work.graph.edges.weighted else np.float32
        return over_total @ there_and_back @ over_total @ self.nodes.mask.astype(dtype)

    def means(self, array: BlockArray, steps: int) -> list[BlockArray]:
        """N X and, with two steps, N₂ X."""
        once = self.N @ array
        if steps == 1:
            return [once]
        without_returns = whitening.mean_without_returns
        return [once, map_blocks(without_returns, self.N @ once, array, self.returns)]

    def fit(self, v: BlockArray, means: Sequence[BlockArray], strength: float = 1) -> "Filter":
        """The filter that takes out this share of the least-squares prediction of V from its `means`."""
        sums = self.work.passes.reduce("whiten", whitening.slope_sums, v, self.trend, *means)
        slopes = (self.trend @ (strength * whitening.fit_slopes(sums))).astype(v.dtype)
        return Filter(self, (slopes * self.nodes.mask).persist())


def _predicted(slopes: np.ndarray, *means: np.ndarray) -> np.ndarray:
    return sum(scale_rows(mean, slope[:, None]) for mean, slope in zip(means, slopes.T))  # type: ignore[return-value]


@dataclass(frozen=True)
class Filter(Operator):
    """W, for arrays that are zero outside the tested nodes."""

    peers: Peers
    slopes: BlockArray  # b₁, and b₂ if it has two steps
    transposed: bool = False

    def prediction(self, means: Sequence[BlockArray]) -> BlockArray:
        """(I − W) X, from the means of X."""
        return map_blocks(_predicted, self.slopes, *means, width=means[0].width, elementwise=True)

    def apply(self, x: BlockArray) -> BlockArray:
        peers = self.peers
        if not self.transposed:
            return x - self.prediction(peers.means(x, self.slopes.width))
        first = x * self.slopes.columns(0)
        if self.slopes.width == 1:
            return x - peers.N.T @ first
        onward = map_blocks(whitening.rescaling, peers.returns, elementwise=True)
        second = x * self.slopes.columns(1) * onward
        return x + second * peers.returns - peers.N.T @ (first + peers.N.T @ second)

    @property
    def T(self) -> Operator:
        return Filter(self.peers, self.slopes, not self.transposed)
