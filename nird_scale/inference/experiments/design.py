"""Who was treated, and with what probability."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, arange, map_blocks
from ...arrays.passes import Future
from ...errors import InputError, listed, quoted
from ...hashing import constant, mix
from ...query.experiment import ExperimentPlan
from ...stats.experiments import Scores, score_sums
from ...stats.groups import group_sums
from ...stats.streams import Probes
from ..features.values import Values, in_order
from ..groups import GROUP_COPIES, Groups, groups_of
from ..workspace import Workspace

# Further assignments are drawn for variances that have no closed form. Each is a column more in a
# product. With clusters they also give each node's weight, so more of them are needed.
_REDRAWS, _REDRAWS_OF_CLUSTERS = 8, 16
_LEAST_CLUSTERS = 4  # two in each arm give a variance


def _indicator(low: float, high: float, name: str, values: np.ndarray) -> np.ndarray:
    if len(other := values[(values > low) & (values < high)]):
        raise InputError(
            f"{quoted(name)} must have two values, but holds {low:g}, {other[0]:g} and {high:g}. "
            "Derive a column with two arms, which is missing for all other nodes."
        )
    return np.where(np.isnan(values), np.nan, values == high)


def _is_level(code: float, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, values == code)


def two_levels(values: Values, role: str) -> tuple[BlockArray, tuple[str, str]]:
    """1 for the higher of two values and 0 for the lower, and their names with the lower first."""
    if values.constant or (values.levels is not None and len(values.levels) != 2):
        found = f": {listed(values.level_names, 5)}" if values.level_names else ""
        count = min(values.count, 1) if values.levels is None else len(values.levels)
        raise InputError(
            f"The {role} {quoted(values.name)} must have two values, but has {count:,}{found}. "
            "Derive a column with two, which is missing for all other nodes."
        )
    if values.levels is None:
        low, high = values.extremes
        indicator = partial(_indicator, low, high, values.name)
        return map_blocks(indicator, values.array), (f"{low:.15g}", f"{high:.15g}")
    lower, higher = in_order(values.level_names)
    names = values.level_names[lower], values.level_names[higher]
    return map_blocks(partial(_is_level, values.levels[higher]), values.array), names


def _counted(z: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """1, z, and the stratum and its square, for nodes that have both."""
    has = ~np.isnan(z) & (strata >= 0)
    return np.where(has, np.hstack([has, z, strata, strata.astype(float) ** 2]), 0)


def _assignment(
    shares: np.ndarray, z: np.ndarray, strata: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    has, z = ~np.isnan(z), np.nan_to_num(z)
    p = np.where(has & (strata >= 0) & (clusters >= 0), shares.take(strata), z)
    return np.hstack([has, z - p, p, p * (1 - p)])


def _redrawn(count: int, units: np.ndarray, p: np.ndarray) -> np.ndarray:
    """z̃ of some further assignments, from 16 bits of each unit's hash apiece."""
    streams = [constant(Probes.REDRAWS + k) for k in range(count // 4)]
    uniform = mix(units.astype(np.uint64) ^ np.array(streams)).view(np.uint16)
    return (uniform < p * 2**16) - p


def _node_scores(
    sizes: np.ndarray, strata: np.ndarray, z: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, ...]:
    strata = np.where(z == 0, -1, strata)[:, 0]
    return score_sums(strata, len(sizes), sizes, z[:, 0], g)


@dataclass(frozen=True, kw_only=True)
class Clusters:
    groups: Groups
    strata: np.ndarray  # of each cluster; −1 if it was not randomised
    z: np.ndarray  # z̃ of each cluster


@dataclass(frozen=True, kw_only=True)
class Design:
    """A node whose stratum has only one arm, or that lacks a stratum or a cluster, was not
    randomised. Its p is its own z, so it counts in its neighbours' exposure but never varies."""

    arms: tuple[str, str]  # the control, then the treatment
    assignment: BlockArray  # whether a node has a treatment, z̃, p and p (1 − p)
    strata: Groups
    sizes: np.ndarray  # randomised units in each stratum
    clusters: Clusters | None

    @property
    def in_experiment(self) -> BlockArray:
        return self.assignment.columns(0)

    @property
    def z(self) -> BlockArray:
        return self.assignment.columns(1)

    @property
    def p(self) -> BlockArray:
        return self.assignment.columns(2)

    @property
    def variance(self) -> BlockArray:
        return self.assignment.columns(3)

    def redraws(self) -> BlockArray:
        units = self.clusters.groups.array if self.clusters else arange(self.assignment.rows)
        count = _REDRAWS_OF_CLUSTERS if self.clusters else _REDRAWS
        return map_blocks(
            partial(_redrawn, count), units, self.p, width=count, dtype=np.float32
        ).persist()

    def cluster_scores(self, g: np.ndarray) -> Scores:
        """From the sums of g by cluster."""
        assert self.clusters
        sums = score_sums(self.clusters.strata, len(self.sizes), self.sizes, self.clusters.z, g)
        return Scores.of(sums, self.sizes)

    def scores(self, work: Workspace, g: BlockArray) -> Future[Scores]:
        """Σ z̃ g, and its covariance under the design."""
        if self.clusters:
            return self.clusters.groups.sums(work, g).then(self.cluster_scores)
        sums = work.passes.submit(
            "scores",
            partial(_node_scores, self.sizes),
            self.strata.array,
            self.z,
            g,
            extra_bytes=GROUP_COPIES * 16 * g.width * (len(self.sizes) + work.passes.chunk_rows),
        )
        return sums.then(partial(Scores.of, sizes=self.sizes))


def _cluster_table(plan: ExperimentPlan, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's stratum (−1 if it has none) and treatment, which all its nodes must share."""
    nodes, treated, strata, squares = sums.T
    if mixed := np.count_nonzero((treated > 0) & (treated < nodes)):
        raise InputError(
            f"{mixed:,} of the clusters in {quoted(plan.clusters)} have nodes in both arms, so "
            "treatment was not assigned by them. If it was drawn within them, name them in strata."
        )
    stratum = np.round(strata / np.maximum(nodes, 1))
    if mixed := np.count_nonzero(squares != nodes * stratum**2):
        raise InputError(
            f"{mixed:,} of the clusters in {quoted(plan.clusters)} lie in more than one stratum of "
            f"{quoted(plan.strata)}. A cluster is assigned as a whole, so it must lie in one."
        )
    return np.where(nodes > 0, stratum, -1).astype(int), 1.0 * (treated > 0)


def read_design(work: Workspace, plan: ExperimentPlan) -> Design:
    """p is the treated share of the units in each stratum."""
    z, arms = two_levels(work.values([plan.treatment, plan.outcome])[0], "treatment")
    strata, groups = groups_of(work, plan.strata), groups_of(work, plan.clusters)
    counted = map_blocks(_counted, z, strata.array, width=4)
    if plan.clusters:
        stratum, treated = _cluster_table(plan, groups.sums(work, counted).result())
        sums = group_sums(stratum, strata.count, np.column_stack([np.ones(groups.count), treated]))
    else:
        sums = strata.sums(work, counted.columns(0, 2)).result()
    shares = sums[:, 1] / np.maximum(sums[:, 0], 1)
    sizes = np.where((shares > 0) & (shares < 1), sums[:, 0], 0)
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
        clusters = Clusters(groups=groups, strata=stratum, z=centred)
    assignment = map_blocks(
        partial(_assignment, shares), z, strata.array, groups.array, width=4, dtype=np.float32
    )
    return Design(
        arms=arms, assignment=assignment.persist(), strata=strata, sizes=sizes, clusters=clusters
    )
