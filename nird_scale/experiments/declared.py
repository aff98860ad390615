"""The design as the user declared it, held against the data."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, Reader, arange, map_blocks
from ..errors import InputError, quoted
from ..inference.groups import Groups, crossed, groups_of
from ..inference.policy import is_clear
from ..inference.variance.clustered import Clusters
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.groups import group_sums
from ..stats.tail import binomial_tails
from ..store.keys import KEY, to_numpy
from ..store.nodes import Layer
from ..warning import Doubt
from .arms import read_arms
from .design import Design, Stage, shares_and_sizes

_LEAST_CLUSTERS = 4  # two in each arm give a variance
_RATE_STEPS = 100_000  # rates count as equal to five decimals, whose squares add up exactly
_PLAN_NODES = 100  # that a planned rate counts for, beside the nodes that were drawn at it


def _read_keys(layer: Layer, start: int, stop: int) -> np.ndarray:
    return to_numpy(layer.read(KEY, start, stop), np.uint64)[:, None]


def _counted(z: np.ndarray, strata: np.ndarray, rates: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The columns of `_Members`, for nodes that have an arm, a stratum and any rate."""
    has, steps = ~np.isnan(z + rates) & (strata >= 0), np.rint(rates * _RATE_STEPS)
    columns = has, z, strata, strata.astype(float) ** 2, steps, steps**2, keys.astype(np.uint32)
    return np.where(has, np.hstack(columns), 0)


@dataclass(frozen=True)
class _Members:
    """Sums over the nodes of each cluster."""

    nodes: np.ndarray
    treated: np.ndarray
    strata: np.ndarray
    strata_squared: np.ndarray
    rates: np.ndarray  # in steps
    rates_squared: np.ndarray
    keys: np.ndarray

    def mean(self, sums: np.ndarray) -> np.ndarray:
        """Of whole numbers that should be equal."""
        return np.rint(sums / np.maximum(self.nodes, 1))

    def vary(self, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
        mean = self.mean(sums)
        return (sums != self.nodes * mean) | ~np.isclose(squares, sums * mean, 1e-14, 0)

    @property
    def in_both_arms(self) -> np.ndarray:
        return (self.treated > 0) & (self.treated < self.nodes)


def _first_rows(group: int, groups: np.ndarray, numbers: np.ndarray) -> list[int]:
    return numbers[groups == group][:1].tolist()


def _named(work: Workspace, plan: ExperimentPlan, groups: Groups, faulty: np.ndarray) -> str:
    """The first faulty cluster by its value, and how many more there are."""
    assert plan.clusters
    find = partial(_first_rows, int(faulty.argmax()))
    row = work.passes.reduce("name a cluster", find, groups.array, arange(work.passes.rows))[0]
    value = work.stored.layers[plan.clusters].read(plan.clusters, row, row + 1)[0].as_py()
    more = f" (and {faulty.sum() - 1:,} more)" * (int(faulty.sum()) > 1)
    return f"The cluster {quoted(value)}{more} of {quoted(plan.clusters)}"


def _contradictions(plan: ExperimentPlan, members: _Members) -> list[tuple[np.ndarray, str]]:
    """For each way in which the data can contradict the design, the clusters that do."""
    if not plan.saturation:
        return [
            (
                members.in_both_arms,
                "has nodes in both arms, so treatment was not assigned by cluster. If it was drawn "
                "within them, name them in strata, or, if each was given a rate at random, name its "
                "column in saturation. If their numbers start again in each stratum, name the strata "
                "too.",
            )
        ]
    name, rates = quoted(plan.saturation), members.mean(members.rates)
    return [
        (
            members.vary(members.rates, members.rates_squared),
            f"has more than one rate in {name}. saturation must hold the treated share that was "
            "planned for the whole cluster. If the clusters' numbers start again in each stratum, "
            "name the strata too.",
        ),
        (
            (rates < 0) | (rates > _RATE_STEPS),
            f"has a rate in {name} that is not between 0 and 1. Write 25% as 0.25.",
        ),
        (
            (rates == 0) & (members.treated > 0),
            f"has a rate of 0 in {name}, but some of its nodes were treated. Give each node the arm "
            "that it was assigned, and check control and treated.",
        ),
        (
            (rates == _RATE_STEPS) & (members.treated < members.nodes),
            f"has a rate of 1 in {name}, but some of its nodes are controls. Give each node the arm "
            "that it was assigned, and check control and treated.",
        ),
    ]


def _clusters(
    work: Workspace, plan: ExperimentPlan, strata: Groups, counted: BlockArray
) -> tuple[Groups, _Members]:
    """Their numbers may start again in each stratum. That shows in a number which has two arms or
    rates, or in too few numbers for an experiment. Otherwise the strata may cut across them."""
    groups = groups_of(work, plan.clusters)
    members = _Members(*groups.sums(work, counted).result().T)
    if (spanning := members.vary(members.strata, members.strata_squared)).any():
        if not _contradictions(plan, members)[0][0].any() and groups.count >= _LEAST_CLUSTERS:
            raise InputError(
                f"{_named(work, plan, groups, spanning)} lies in more than one stratum of "
                f"{quoted(plan.strata)}, with the same {'rate' if plan.saturation else 'arm'} in all. "
                "If clusters were assigned as a whole, leave out strata. If their numbers start again "
                f"in each stratum, derive a column such as concat({plan.strata}, '/', {plan.clusters}), "
                "and name that in clusters."
            )
        groups = crossed(work, strata, groups)
        members = _Members(*groups.sums(work, counted).result().T)
    for faulty, fault in _contradictions(plan, members):
        if faulty.any():
            raise InputError(f"{_named(work, plan, groups, faulty)} {fault}")
    return groups, members


def _rates(members: _Members) -> tuple[np.ndarray, list[Doubt]]:
    """Each cluster's rate, as the plan and all clusters with that plan show it together. The
    table may be a sample of the nodes, whose treated shares are not the planned ones."""
    planned = members.mean(members.rates) / _RATE_STEPS
    levels, level = np.unique(planned, return_inverse=True)
    wanted = planned * members.nodes
    parts = members.nodes, members.treated, np.floor(wanted), np.ceil(wanted)
    nodes, treated, least, most = (np.bincount(level, each) for each in parts)
    doubts, nearest = [], treated.clip(least, most)  # a fixed count is rounded in each cluster
    for k in np.flatnonzero(nearest != treated):
        counts = round(nodes[k] - treated[k]), round(treated[k])
        tail = min(binomial_tails(counts[1], sum(counts), nearest[k] / nodes[k]))
        if is_clear(2 * tail * len(levels)):
            facts = {"split": counts, "clusters": False, "rate": levels[k], "pvalue": 2 * tail}
            doubts.append(Doubt("uneven_split", **facts, among=True))
    doubts.sort(key=lambda each: each.facts["pvalue"])
    return ((treated + _PLAN_NODES * levels) / (nodes + _PLAN_NODES))[level], doubts[:1]


def _correlation(rates: np.ndarray, strata: np.ndarray, count: int) -> np.ndarray:
    sums = group_sums(strata, count, np.column_stack([np.ones(len(rates)), rates, rates**2]))
    mean, square = (sums[:, 1:] / np.maximum(sums[:, :1], 1)).T
    return ((square - mean**2) / np.maximum(mean - mean**2, 1e-300)).clip(0, 1)[strata]


def _assignment(
    shares: np.ndarray, counts_all: bool, enrolled: np.ndarray, z: np.ndarray, *recorded: np.ndarray
) -> np.ndarray:
    """`recorded` has the strata, the clusters and the rates."""
    compared, z = ~np.isnan(z), np.nan_to_num(z)
    drawn = np.logical_and.reduce([each >= 0 for each in recorded])
    planned = np.where(enrolled & drawn, shares.take(recorded[0]), z)
    p = planned * compared
    return np.hstack([enrolled | counts_all, p, planned, p * (1 - p), z - p, z, compared & ~drawn])


def read_design(work: Workspace, plan: ExperimentPlan) -> tuple[Design, list[Doubt]]:
    """p is the treated share of the two arms' units in each stratum."""
    reader = Reader(partial(_read_keys, work.stored.base))
    keys = BlockArray(reader, work.passes.rows, 1, np.uint64).persist()
    arms, strata = read_arms(work, plan), groups_of(work, plan.strata)
    rates = work.values([plan.saturation])[0].array if plan.saturation else arms.enrolled
    counted, groups = map_blocks(_counted, arms.z, strata.array, rates, keys, width=7), strata
    if plan.clusters:
        groups, members = _clusters(work, plan, strata, counted)
        drawn, mixed = shares_and_sizes(np.column_stack([members.nodes, members.treated]))
        stratum = np.where(members.nodes > 0, members.mean(members.strata), -1).astype(int)
        sums = group_sums(stratum, strata.count, np.column_stack([np.ones(groups.count), drawn]))
    else:
        sums = strata.sums(work, counted.columns(0, 2)).result()
    shares, sizes = shares_and_sizes(sums)
    if not sizes.any():
        raise InputError(
            f"No stratum of {quoted(plan.strata)} has both arms, so nothing was randomised within "
            "strata. If whole groups were assigned, name them in clusters."
        )
    clusters, stage, doubts = None, None, list[Doubt]()
    if plan.clusters:
        if sizes.sum() < _LEAST_CLUSTERS:
            raise InputError(
                f"Only {sizes.sum():.0f} clusters were randomised, and an interval needs at least "
                f"{_LEAST_CLUSTERS}."
            )
        stratum = np.where(sizes[stratum] > 0, stratum, -1)
        centred = np.where(stratum >= 0, drawn - shares[stratum], 0)
        clusters = Clusters(groups=groups, strata=stratum, sizes=sizes, z=centred)
        dealt, doubts = _rates(members) if plan.saturation else (drawn, [])
        stage = Stage(
            keys=members.keys.astype(np.uint64),
            rates=dealt,
            correlation=_correlation(dealt, stratum, strata.count),
            shares=drawn,
            mixed=mixed,
        )
    assign = partial(_assignment, shares, plan.counts_unenrolled)
    inputs = arms.enrolled, arms.z, strata.array, groups.array, rates
    assignment = map_blocks(assign, *inputs, width=7, dtype=np.float32).persist()
    known, variance, z, treated, unrecorded = assignment.split([3, 1, 1, 1, 1])
    design = Design(
        arms=arms,
        is_two_sided=plan.is_two_sided,
        keys=keys,
        known=known,
        variance=variance,
        z=z,
        treated=treated,
        unrecorded=unrecorded,
        strata=strata,
        shares=shares,
        sizes=sizes,
        clusters=clusters,
        stage=stage,
    )
    return design, doubts
