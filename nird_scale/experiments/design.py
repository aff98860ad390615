"""Who was treated, and with what probability."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, arange, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import InputError, quoted
from ..hashing import constant, mix, signs
from ..inference.groups import Groups, crossed, groups_of
from ..inference.variance.clustered import Clusters
from ..inference.variance.design_based import design_scores
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.groups import group_sums
from ..stats.scores import Scores
from ..stats.streams import Probes
from .arms import Arms, read_arms

COLOURS = 4  # random sets of units, whose treatments are independent of each other's
_LEAST_CLUSTERS = 4  # two in each arm give a variance


def _counted(z: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """1, z, and the stratum and its square, for nodes that have both."""
    has = ~np.isnan(z) & (strata >= 0)
    return np.where(has, np.hstack([has, z, strata, strata.astype(float) ** 2]), 0)


def _assignment(
    shares: np.ndarray, enrolled: np.ndarray, z: np.ndarray, strata: np.ndarray, units: np.ndarray
) -> np.ndarray:
    compared, z, drawn = ~np.isnan(z), np.nan_to_num(z), (strata >= 0) & (units >= 0)
    planned = np.where(enrolled & drawn, shares.take(strata), z)
    p = planned * compared
    return np.hstack([enrolled, p, planned, p * (1 - p), z - p])


def _redrawn(count: int, units: np.ndarray, p: np.ndarray) -> np.ndarray:
    """z̃ of some further assignments, from 16 bits of each unit's hash apiece."""
    streams = [constant(Probes.REDRAWS + k) for k in range(count // 4)]
    uniform = mix(units.astype(np.uint64) ^ np.array(streams)).view(np.uint16)
    return (uniform < p * 2**16) - p


def _probes(count: int, units: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return signs(Probes.UNIT_SIGNS, 0, count, units.astype(np.uint64)) * np.sqrt(variance)


def _colours(units: np.ndarray) -> np.ndarray:
    return mix(units.astype(np.uint64) ^ constant(Probes.COLOURS)) % np.uint64(COLOURS)


def _tossed(stream: int, numbers: np.ndarray, p: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Whether a node is randomised, and whether its coin falls on treatment."""
    is_treated = mix(numbers ^ constant(stream)) < p.astype(float) * 2.0**64
    return np.hstack([variance > 0, is_treated & (variance > 0)])


def _centred(shares: np.ndarray, tossed: np.ndarray, strata: np.ndarray) -> np.ndarray:
    return tossed[:, 1:] - tossed[:, :1] * shares.take(strata)


def _shares_and_sizes(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each stratum's units and treated units. A stratum with one arm has no randomised ones."""
    shares = sums[:, 1] / np.maximum(sums[:, 0], 1)
    return shares, np.where((shares > 0) & (shares < 1), sums[:, 0], 0)


@dataclass(frozen=True, kw_only=True)
class Design:
    """A node whose stratum has only one arm, or that lacks a stratum or a cluster, was not
    randomised. Its p is its own z, so it counts in its neighbours' exposure but never varies.
    Nor does a node of a further arm, whose p is 0."""

    arms: Arms
    known: BlockArray  # whether a node is enrolled; p; and p, were it in one of the two arms
    variance: BlockArray  # p (1 − p)
    z: BlockArray  # z̃
    strata: Groups
    sizes: np.ndarray  # randomised units in each stratum
    split: tuple[int, int]  # how many of those are controls, and how many treated
    clusters: Clusters | None

    @property
    def p(self) -> BlockArray:
        return self.known.columns(1)

    @property
    def units(self) -> BlockArray:
        return self.clusters.groups.array if self.clusters else arange(self.z.rows)

    @property
    def colours(self) -> BlockArray:
        return map_blocks(_colours, self.units, dtype=np.int8, elementwise=True)

    def redraws(self, count: int) -> BlockArray:
        draw = partial(_redrawn, count)
        return map_blocks(draw, self.units, self.p, width=count, dtype=np.float32).persist()

    def probes(self, count: int) -> BlockArray:
        """Random signs with the covariance of z̃. Unlike redraws they vary even if an arm is rare."""
        draw = partial(_probes, count)
        return map_blocks(draw, self.units, self.variance, width=count, dtype=np.float32)

    def placebo(self, work: Workspace, rng: np.random.Generator) -> "Design":
        """Another assignment. Clusters are shuffled within their strata, and nodes toss a coin."""
        if clusters := self.clusters:
            z, order = clusters.z.copy(), np.argsort(clusters.strata, kind="stable")
            z[order] = z[np.lexsort([rng.random(len(z)), clusters.strata])]
            spread = clusters.groups.spread(z[:, None], self.z.dtype)
            is_drawn = map_blocks(np.sign, self.variance, elementwise=True)
            return replace(self, z=(spread * is_drawn).persist(), clusters=replace(clusters, z=z))
        toss = partial(_tossed, int(rng.integers(2**63)))
        tossed = map_blocks(
            toss, self.units, self.p, self.variance, width=2, dtype=np.float32
        ).persist()
        shares, sizes = _shares_and_sizes(self.strata.sums(work, tossed).result())
        centred = map_blocks(partial(_centred, shares), tossed, self.strata.array, width=1)
        return replace(self, z=centred.persist(), sizes=sizes)

    def other_arms(self, work: Workspace) -> list[BlockArray]:
        """The share of each further arm in a node's stratum, and then whether the node is in it."""
        if (others := self.arms.others) is None:
            return []
        enrolled, others = self.known.columns(0), others.astype(np.float32)
        sums = self.strata.sums(work, hstack([enrolled, others])).result()
        rates = self.strata.spread(sums[:, 1:] / np.maximum(sums[:, :1], 1), others.dtype)
        return [rates * enrolled, others]

    def scores(self, work: Workspace, g: BlockArray) -> Future[Scores]:
        """Σ z̃ g, and its covariance under the design."""
        if self.clusters:
            return self.clusters.groups.sums(work, g).then(self.clusters.scores)
        return design_scores(work, self.z, g, self.strata, self.sizes)


def _in_several_strata(sums: np.ndarray) -> int:
    nodes, _, strata, squares = sums.T
    return int(np.count_nonzero(squares != nodes * np.round(strata / np.maximum(nodes, 1)) ** 2))


def _in_both_arms(sums: np.ndarray) -> int:
    return int(np.count_nonzero((sums[:, 1] > 0) & (sums[:, 1] < sums[:, 0])))


def _clusters(
    work: Workspace, plan: ExperimentPlan, strata: Groups, counted: BlockArray
) -> tuple[Groups, np.ndarray]:
    """The clusters, and each one's sums of `_counted`.

    Their numbers may start again in each stratum. That shows in a number which has both arms, or
    in too few numbers for an experiment. Otherwise they may be clusters that the strata cut across.
    """
    groups = groups_of(work, plan.clusters)
    sums = groups.sums(work, counted).result()
    if spanning := _in_several_strata(sums):
        if not _in_both_arms(sums) and groups.count >= _LEAST_CLUSTERS:
            raise InputError(
                f"{spanning:,} of the clusters in {quoted(plan.clusters)} lie in more than one stratum "
                f"of {quoted(plan.strata)}, with the same arm in all. If they were assigned as a whole, "
                "leave out strata. If their numbers start again in each stratum, derive a column "
                f"such as concat({plan.strata}, '/', {plan.clusters}), and name that in clusters."
            )
        groups = crossed(work, strata, groups)
        sums = groups.sums(work, counted).result()
    if mixed := _in_both_arms(sums):
        raise InputError(
            f"{mixed:,} of the clusters in {quoted(plan.clusters)} have nodes in both arms, so "
            "treatment was not assigned by them. If it was drawn within them, name them in strata. "
            "If their numbers start again in each stratum, name the strata too."
        )
    return groups, sums


def read_design(work: Workspace, plan: ExperimentPlan) -> Design:
    """p is the treated share of the two arms' units in each stratum."""
    arms, strata = read_arms(work, plan), groups_of(work, plan.strata)
    counted, groups = map_blocks(_counted, arms.z, strata.array, width=4), strata
    if plan.clusters:
        groups, table = _clusters(work, plan, strata, counted)
        nodes, treated = table[:, 0], 1.0 * (table[:, 1] > 0)
        stratum = np.where(nodes > 0, np.round(table[:, 2] / np.maximum(nodes, 1)), -1).astype(int)
        sums = group_sums(stratum, strata.count, np.column_stack([np.ones(groups.count), treated]))
    else:
        sums = strata.sums(work, counted.columns(0, 2)).result()
    shares, sizes = _shares_and_sizes(sums)
    if not sizes.any():
        raise InputError(
            f"No stratum of {quoted(plan.strata)} has both arms, so nothing was randomised within "
            "strata. If whole groups were assigned, name them in clusters."
        )
    clusters = None
    if plan.clusters:
        if sizes.sum() < _LEAST_CLUSTERS:
            raise InputError(
                f"Only {sizes.sum():.0f} clusters were randomised, and an interval needs at least "
                f"{_LEAST_CLUSTERS}."
            )
        stratum = np.where(sizes[stratum] > 0, stratum, -1)
        centred = np.where(stratum >= 0, treated - shares[stratum], 0)
        clusters = Clusters(groups=groups, strata=stratum, sizes=sizes, z=centred)
    inputs = arms.enrolled, arms.z, strata.array, groups.array
    assignment = map_blocks(partial(_assignment, shares), *inputs, width=5, dtype=np.float32)
    known, variance, z = assignment.persist().split([3, 1, 1])
    count = round(float(sizes @ shares))
    return Design(
        arms=arms,
        known=known,
        variance=variance,
        z=z,
        strata=strata,
        sizes=sizes,
        split=(int(sizes.sum()) - count, count),
        clusters=clusters,
    )
