"""s, the treated share of each node's neighbours, and how it varies under the design.

Neighbours outside the experiment are left out of the share, as they are of any mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..inference.workspace import Workspace
from ..linalg.operators import Adjacency, InverseDiagonal, Operator
from ..stats.moments import mean_squares
from ..store.steps import Step
from .design import COLOURS, Design

_ROUNDING = 1e-10  # a variance of a share below this is what float32 leaves of none
_PROBES = 16  # for each node's variance under clusters; their error only costs precision


@dataclass(frozen=True, kw_only=True)
class Shares:
    """Of some of a node's neighbours, among all that are in the experiment."""

    mean: Operator
    counted: BlockArray  # the share that these neighbours are
    expected: BlockArray  # E s
    planned: BlockArray  # the same, were the neighbours in further arms in one of the two
    centred: BlockArray  # s̃


@dataclass(frozen=True, kw_only=True)
class Exposure:
    step: Step
    weight: BlockArray  # of the neighbours in the experiment
    whole: Shares  # s
    outside: Shares  # s′, of the neighbours outside a node's own cluster. Without clusters it is s
    parts: BlockArray  # s̃′ by the neighbours' colours
    precision: BlockArray  # 1 / Var(s′), or 0 if it never varies
    other_arms: list[BlockArray]  # the neighbours' means of `Design.other_arms`

    def under(self, design: Design) -> "Exposure":
        """For another assignment of the same design."""
        parts, centred, outside = _drawn(design, self.whole.mean, self.outside.mean)
        return replace(
            self,
            parts=parts,
            whole=replace(self.whole, centred=centred),
            outside=replace(self.outside, centred=outside),
        )


def _by_colour(z: np.ndarray, colours: np.ndarray) -> np.ndarray:
    parts = np.zeros((len(z), COLOURS), z.dtype)
    np.put_along_axis(parts, colours, z, axis=1)
    return parts


def _drawn(design: Design, whole: Operator, outside: Operator) -> tuple[BlockArray, ...]:
    """s̃′ by colour, s̃ and s̃′."""
    parts = outside @ map_blocks(_by_colour, design.z, design.colours, width=COLOURS)
    centred = (parts @ np.ones((COLOURS, 1))).persist()
    return parts, (whole @ design.z).persist() if design.clusters else centred, centred


def _precision(variance: np.ndarray) -> np.ndarray:
    return 1 / np.where(variance > _ROUNDING, variance, np.inf)


def _shares(mean: Operator, known: BlockArray, centred: BlockArray) -> Shares:
    counted, expected, planned = known.split([1, 1, 1])
    return Shares(mean=mean, counted=counted, expected=expected, planned=planned, centred=centred)


def exposure_of(work: Workspace, design: Design, step: Step) -> Exposure:
    graph, walks = work.graph, work.graph.walks((step,))
    sums = walks @ design.known
    over_weight = InverseDiagonal(weight := sums.columns(0))
    mean = outside = over_weight @ walks
    known = known_outside = over_weight @ sums
    if design.clusters:  # the exact variance would take each node's neighbours cluster by cluster
        outside = over_weight @ Adjacency(graph.edges, step, groups=design.clusters.groups.array)
        known_outside = outside @ design.known
        variance = map_blocks(mean_squares, outside @ design.probes(_PROBES), width=1)
    else:
        spread = design.variance.astype(float) if graph.edges.weighted else design.variance
        variance = over_weight**2 @ graph.entrywise(step, step) @ spread
    precision = map_blocks(_precision, variance, dtype=np.float32).persist()
    parts, centred, centred_outside = _drawn(design, mean, outside)
    other_arms = [mean @ each for each in design.other_arms(work)]
    together = hstack([precision, known, known_outside, parts, centred, *other_arms])
    work.passes.compute_products([together])  # in one sweep
    return Exposure(
        step=step,
        weight=weight,
        whole=_shares(mean, known, centred),
        outside=_shares(outside, known_outside, centred_outside),
        parts=parts,
        precision=precision,
        other_arms=other_arms,
    )
