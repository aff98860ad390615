"""Who was treated, and with what probability.

One object serves every design. Clusters, if there are any, are dealt their rates at random within
strata, and each node then tosses a coin at its rate. Rates of 0 and 1 assign whole clusters. Without
clusters, a node's rate is that of its stratum.
"""

import functools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..hashing import constant, mix, signs
from ..inference.groups import Groups
from ..inference.variance.clustered import Clusters
from ..inference.variance.design_based import Draws
from ..inference.workspace import Workspace
from ..stats.groups import group_sums
from ..stats.moments import self_cross
from ..stats.scores import Scores
from ..stats.streams import Probes
from .arms import Arms

_STEPS = 2**15  # of a rate in a coin's toss, so that one hash gives four tosses
_MOST_SIGNS = 64  # the bits of one hash


def _in_steps(rates: np.ndarray) -> np.ndarray:
    return np.rint(rates * _STEPS).astype(np.uint16)


def _tossed(stream: int, count: int, keys: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """`rates` are in steps."""
    streams = mix(np.arange(-(-count // 4), dtype=np.uint64) ^ constant(stream))
    return mix(keys ^ streams).view(np.uint16)[:, :count] >> 1 < rates


def _dealt(table: np.ndarray, clusters: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.where((p > 0) & (p < 1), table.take(clusters[:, 0], axis=0), _in_steps(p))


def _probes(stream: int, count: int, keys: np.ndarray, variance: np.ndarray) -> np.ndarray:
    assert count <= _MOST_SIGNS
    return signs(stream, 0, count, keys) * np.sqrt(variance)


def probes(stream: int, count: int, keys: BlockArray, variance: BlockArray) -> BlockArray:
    """Random signs of this variance, which nodes with the same key share."""
    draw = partial(_probes, stream, count)
    return map_blocks(draw, keys, variance, width=count, dtype=np.float32)


def shares_and_sizes(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each group's units and treated units. A group with one arm has no randomised ones."""
    shares = sums[:, 1] / np.maximum(sums[:, 0], 1)
    return shares, np.where((shares > 0) & (shares < 1), sums[:, 0], 0)


@dataclass(frozen=True, kw_only=True)
class Stage:
    """What the clusters were dealt. Each array has an entry for each cluster."""

    keys: np.ndarray  # they follow from its nodes' ids
    rates: np.ndarray
    correlation: np.ndarray  # of the treatments of two of its nodes
    shares: np.ndarray  # of its nodes that were treated
    mixed: np.ndarray  # its randomised nodes if it has both arms, and else 0

    @property
    def is_whole(self) -> bool:
        """Whether all nodes of a cluster get the same arm."""
        return bool(np.isin(self.rates, (0, 1)).all())

    def dealt(self, strata: np.ndarray, stream: int, count: int) -> np.ndarray:
        """(clusters, count): the rates in steps, shuffled within strata."""
        in_order = _in_steps(self.rates[np.lexsort([self.rates, strata])])
        table, high = (
            np.empty((len(strata), count), np.uint16),
            (strata + 1).astype(np.uint64) << 43,
        )
        for k, each in enumerate(mix(np.arange(count, dtype=np.uint64) ^ constant(stream))):
            table[np.argsort(high | mix(self.keys ^ each) >> 21), k] = in_order
        return table


@dataclass(frozen=True, kw_only=True)
class Design:
    """A node whose stratum has only one arm, or that lacks a stratum or a cluster, was not
    randomised. Its p is its own z, so it counts in its neighbours' exposure but never varies.
    Nor does a node of a further arm, whose p is 0.

    Whatever is random follows from the nodes' ids, so no other row of the table can change it.
    """

    arms: Arms
    is_two_sided: bool  # the measured nodes are of another kind than the treated ones
    keys: BlockArray  # the hash of each node's id
    known: BlockArray  # whether a node counts as a neighbour; p; and p, were it in one of the arms
    variance: BlockArray  # p (1 − p)
    z: BlockArray  # z̃
    treated: BlockArray  # z
    unrecorded: (
        BlockArray  # whether a node has one of the two arms, but no stratum, cluster or rate
    )
    strata: Groups
    shares: np.ndarray  # p of each stratum
    sizes: np.ndarray  # randomised units in each stratum
    clusters: Clusters | None
    stage: Stage | None  # with the clusters

    @property
    def p(self) -> BlockArray:
        return self.known.columns(1)

    @property
    def is_drawn(self) -> BlockArray:
        return map_blocks(np.sign, self.variance, elementwise=True)

    @property
    def split(self) -> tuple[int, int]:
        """How many units are controls, and how many treated. Of two stages, how many clusters
        have a rate below and above the mean, or all of them if the rates are equal."""
        if self.clusters and self.stage:
            rates = self.stage.rates[self.clusters.strata >= 0]
            middle = np.clip(rates.mean(), rates.min(), rates.max())
            return int((rates <= middle).sum()), int((rates >= middle).sum())
        count = round(float(self.sizes @ self.shares))
        return int(self.sizes.sum()) - count, count

    @property
    def has_two_stages(self) -> bool:
        return self.stage is not None and not self.stage.is_whole

    def _of_cluster(self, values: np.ndarray) -> BlockArray:
        assert self.clusters
        return self.clusters.groups.spread(values[:, None], self.z.dtype)

    @property
    def units(self) -> BlockArray:
        """A key that nodes share if their treatments are related."""
        if not (self.clusters and self.stage):
            return self.keys
        take = partial(np.take, self.stage.keys)
        return map_blocks(take, self.clusters.groups.array, dtype=np.uint64)

    @functools.cached_property
    def correlation(self) -> BlockArray:
        """Of a node's treatment with that of another in its cluster."""
        assert self.stage
        return self._of_cluster(self.stage.correlation) * self.is_drawn

    def draws(self, stream: int, count: int) -> BlockArray:
        """z of so many further assignments, as booleans."""
        rates = map_blocks(_in_steps, self.p, dtype=np.uint16)
        if self.clusters and self.stage:
            deal = partial(_dealt, table := self.stage.dealt(self.clusters.strata, stream, count))
            inputs, size = (self.clusters.groups.array, self.p), table.nbytes
            rates = map_blocks(deal, *inputs, width=count, dtype=np.uint16, extra_bytes=size)
        return map_blocks(
            partial(_tossed, stream, count), self.keys, rates, width=count, dtype=bool
        )

    def shared_probes(self, count: int) -> BlockArray:
        """Of the part of z̃ that a cluster shares."""
        return probes(Probes.UNIT_SIGNS, count, self.units, self.variance * self.correlation)

    def probes(self, count: int) -> BlockArray:
        """Random signs with the covariance of z̃. Unlike redraws they vary even if an arm is rare."""
        if not self.has_two_stages:
            return probes(Probes.UNIT_SIGNS, count, self.units, self.variance)
        own = self.variance - self.variance * self.correlation
        return self.shared_probes(count) + probes(Probes.NODE_SIGNS, count, self.keys, own)

    def placebo(self, work: Workspace, stream: int) -> Future["Design"]:
        """Another assignment."""
        treated, is_drawn = self.draws(stream, 1).astype(np.float32).persist(), self.is_drawn
        groups = self.clusters.groups if self.clusters else self.strata

        def finish(sums: np.ndarray) -> Design:
            clusters, stage, (shares, sizes) = self.clusters, self.stage, shares_and_sizes(sums)
            if clusters and stage:
                stage = replace(stage, shares=shares, mixed=sizes)
                sums = np.column_stack([np.ones(len(shares)), shares])
                shares = shares_and_sizes(group_sums(clusters.strata, len(self.sizes), sums))[0]
                centred = np.where(clusters.strata >= 0, stage.shares - shares[clusters.strata], 0)
                clusters, sizes = replace(clusters, z=centred), self.sizes
            z = (treated - self.strata.spread(shares[:, None], treated.dtype)) * is_drawn
            drawn = {"z": z.persist(), "treated": treated, "shares": shares, "sizes": sizes}
            return replace(self, **drawn, clusters=clusters, stage=stage)  # type: ignore[arg-type]

        return groups.sums(work, hstack([is_drawn, treated * is_drawn])).then(finish)

    def other_arms(self, work: Workspace) -> list[BlockArray]:
        """The share of each further arm in a node's stratum, and then whether the node is in it."""
        if (others := self.arms.others) is None:
            return []
        enrolled, others = self.arms.enrolled.astype(np.float32), others.astype(np.float32)
        sums = self.strata.sums(work, hstack([enrolled, others])).result()
        rates = self.strata.spread(sums[:, 1:] / np.maximum(sums[:, :1], 1), others.dtype)
        return [rates * enrolled, others]

    def cluster_sums(self, work: Workspace, g: BlockArray) -> Future[np.ndarray]:
        assert self.clusters
        return self.clusters.groups.sums(work, g * self.is_drawn)

    def second_stage(self, work: Workspace, g: BlockArray) -> Future[Scores]:
        """The part of `scores` that comes from the draws within clusters."""
        assert self.clusters and self.stage
        within = (self.treated - self._of_cluster(self.stage.shares)) * self.is_drawn
        return Draws(within, self.clusters.groups, self.stage.mixed).scores(work, g)

    def scores(self, work: Workspace, g: BlockArray) -> Future[Scores]:
        """Σ z̃ g, and its covariance under the design."""
        if not self.clusters:
            return Draws(self.z, self.strata, self.sizes).scores(work, g)
        between = self.cluster_sums(work, g).then(self.clusters.scores)
        if not self.has_two_stages:
            return between
        return self.second_stage(work, g).then(lambda within: between.result() + within)

    def sandwich(self, work: Workspace, terms: BlockArray) -> Future[np.ndarray]:
        """The covariance of the sum of some terms, were they independent between the measured
        nodes, or between their clusters."""
        if self.clusters and not self.is_two_sided:
            return self.clusters.groups.sums(work, terms).then(self_cross)
        return work.passes.submit("scores", self_cross, terms)
