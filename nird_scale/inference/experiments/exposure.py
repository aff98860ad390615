"""s, the treated share of each node's neighbours, and how it varies under the design.

Neighbours outside the experiment are left out of the share, as they are of any mean.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...linalg.operators import Adjacency, InverseDiagonal, Operator
from ...store.steps import Step
from ..workspace import Workspace
from .design import Design

_ROUNDING = 1e-10  # a variance of a share below this is what float32 leaves of none


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """The primed s′ counts only neighbours outside a node's own cluster. Without clusters it is s."""

    step: Step
    weight: BlockArray  # of the neighbours in the experiment
    centred: BlockArray  # s̃
    expected: BlockArray  # E s
    outside: Operator  # the mean that gives s′
    outside_centred: BlockArray  # s̃′
    outside_share: BlockArray  # 1 − m
    precision: BlockArray  # 1 / Var(s′), or 0 if it never varies
    own_redraws: BlockArray  # z̃ of further assignments
    redraws: BlockArray  # s̃′ of the same


def _precision(variance: np.ndarray) -> np.ndarray:
    return 1 / np.where(variance > _ROUNDING, variance, np.inf)


def _mean_square(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)[:, None] / rows.shape[1]


def exposure_of(work: Workspace, design: Design, step: Step) -> Exposure:
    graph, own_redraws = work.graph, design.redraws()
    sums = graph.walks((step,)) @ design.assignment.columns(0, 3)
    over_weight = InverseDiagonal(sums.columns(0))
    means = over_weight @ sums
    groups = design.clusters.groups.array if design.clusters else None
    outside = over_weight @ Adjacency(graph.edges, step, groups=groups)
    redraws = outside @ own_redraws
    if groups:  # the exact variance would take each node's neighbours cluster by cluster
        outside_means = outside @ design.assignment.columns(0, 2)
        variance = map_blocks(_mean_square, redraws, width=1)
    else:
        outside_means = means
        spread = design.variance.astype(float) if graph.edges.weighted else design.variance
        variance = over_weight**2 @ graph.entrywise(step, step) @ spread
    precision = map_blocks(_precision, variance, dtype=np.float32).persist()
    work.passes.compute_products([precision, redraws, means, outside_means])  # in one sweep
    return Exposure(
        step=step,
        weight=sums.columns(0),
        centred=means.columns(1),
        expected=means.columns(2),
        outside=outside,
        outside_centred=outside_means.columns(1),
        outside_share=outside_means.columns(0),
        precision=precision,
        own_redraws=own_redraws,
        redraws=redraws,
    )
