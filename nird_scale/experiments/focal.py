"""The exact test of Athey, Eckles and Imbens (2018).

The focal nodes keep their treatment, so without spillover their outcomes stay as they are whatever
the others get. The statistic is |Σ e s| over the focal nodes, less its mean, where e is the outcome
less its fit on own treatment and covariates. It equals Σ z g with g = Pᵀe, so a redraw needs no edges.
"""

from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import InputError
from ..hashing import signs
from ..inference.least_squares import regress_out
from ..inference.selection import Selection, select
from ..inference.workspace import LEAST_NODES, Workspace
from ..query.experiment import ExperimentPlan
from ..stats.experiments import all_draws, randomisation_draws, share_as_extreme
from ..stats.strata import STRATIFY_ROW_BYTES
from ..stats.streams import Stream
from .design import Design
from .exposure import Exposure
from .kernel import Tested
from .sample import sample_of


def _random_half(stream: int, units: np.ndarray) -> np.ndarray:
    return signs(stream, 0, 1, units) > 0


def _focal_nodes(
    work: Workspace, plan: ExperimentPlan, design: Design, nodes: Selection
) -> Selection:
    if isinstance(plan.focal, str | None):
        if design.is_two_sided:  # no tested node has a treatment to keep
            return nodes
        stream = int(Stream.FOCAL_CHOICE.generator(plan.test.kernel.seed).integers(2**63))
        units = design.keys if design.has_two_stages else design.units
        chosen = map_blocks(partial(_random_half, stream), units, dtype=bool)
    else:
        chosen = work.meeting(plan.focal)
    focal = select(work.passes, [("not tested", nodes.mask), ("not focal", chosen)])
    if focal.count < LEAST_NODES:
        raise InputError(
            f"Only {focal.count} of the tested nodes are focal, and the test needs at least "
            f"{LEAST_NODES}. Widen the condition in focal."
        )
    return focal


def _draws(
    g: np.ndarray, z: np.ndarray, strata: np.ndarray, count: int, seed: int, group: int | None
) -> tuple[np.ndarray, int]:
    """The observed sum and the redrawn ones, and 1 if they are all that there can be."""
    if group is None and (every := all_draws(g, z, strata, count)) is not None:
        return every, 1
    rng = Stream.FOCAL_REDRAWS.generator(seed, group or 0)
    return randomisation_draws(g, z, strata, count, rng), 0


def _group_draws(
    array: BlockArray, movable: Selection, count: int, seed: int, start: int, stop: int
) -> tuple[np.ndarray, int]:
    """Treatments move within fixed groups of nodes: a subgroup, so the test stays exact."""
    g, z, strata = movable.read(array, start, stop).astype(float).T
    alone = stop - start == movable.count
    return _draws(g, z > 0, strata.astype(int), count, seed, None if alone else start)


def _require_movable(count: int) -> None:
    if count < 2:
        raise InputError(
            "No treatment can be redrawn: all randomised nodes are focal, or share a cluster with "
            "a focal one. Narrow the condition in focal."
        )


def focal_test(
    work: Workspace,
    plan: ExperimentPlan,
    nodes: Selection,
    design: Design,
    exposure: Exposure,
    _: object,
) -> Future[Tested]:
    """Of two stages, only the second is redrawn."""
    focal, count, seed = (
        _focal_nodes(work, plan, design, nodes),
        plan.test.permutations,
        plan.test.kernel.seed,
    )
    sample = sample_of(work, plan, design, exposure, focal)
    y = sample.outcomes if sample.main else sample.features
    (e,) = regress_out(work, [y], [sample.drawn.columns(0)], focal)
    g = exposure.whole.mean.T @ e
    if (clusters := design.clusters) and not design.has_two_stages:
        sums, held = clusters.groups.sums(work, hstack([g, focal.mask])).result().T
        moves = (held == 0) & (clusters.strata >= 0)
        _require_movable(moves.sum())
        z, strata = clusters.z[moves] > 0, clusters.strata[moves]
        draws, is_all = _draws(sums[moves], z, strata, count, seed, None)
    else:
        others = map_blocks(np.logical_not, focal.mask)
        movable = select(work.passes, [("fixed", map_blocks(np.abs, design.z)), ("focal", others)])
        _require_movable(movable.count)
        array = hstack([g, design.z, (clusters.groups if clusters else design.strata).array])
        task = partial(_group_draws, array, movable, count, seed)
        ((draws, is_all),) = work.passes.run(
            "redraws",
            [movable.tasks(task)],
            reads=[array, movable.mask],
            extra_bytes=work.passes.chunk_rows * STRATIFY_ROW_BYTES + 4 * 8 * count,
        )
    # Among sampled assignments the observed one counts too; among all of them it is there already.
    pvalues = {"focal": share_as_extreme(draws[0], draws[is_all:])}
    return Future(partial(Tested.of, pvalues, len(draws) - 1))
