"""s, the treated share of each node's neighbours, and how it varies under the design.

Neighbours that do not count, because they are outside the experiment, are left out of the share.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..inference.workspace import Workspace
from ..linalg.operators import Adjacency, Diagonal, Difference, InverseDiagonal, Operator
from ..query.experiment import ExperimentPlan
from ..stats.moments import mean_squares
from ..stats.streams import Probes
from ..store.steps import Step
from .design import Design, probes

_ROUNDING = 1e-10  # a variance of a share below this is what float32 leaves of none
_PROBES = 16  # for each node's variance under clusters; their error only costs precision
_RETURN_PROBES = 16  # their error in the direct effect is a few hundredths of its standard error


@dataclass(frozen=True, kw_only=True)
class Shares:
    """A linear function of the assignment, such as the treated share of the neighbours."""

    mean: Operator
    counted: BlockArray  # its value if all are treated
    expected: BlockArray
    planned: BlockArray  # the same, were the nodes in further arms in one of the two
    centred: BlockArray  # its value less the expected one


@dataclass(frozen=True, kw_only=True)
class Doses:
    """What the nodes get in some assignments. Each array has a column for each of those."""

    own: BlockArray
    share: BlockArray
    further: list[BlockArray]
    count: BlockArray | None  # of treated neighbours, unless it is the share times the degree

    @property
    def arrays(self) -> list[BlockArray]:
        return [self.own, self.share, *self.further, *filter(None, [self.count])]


def _doses(
    mean: Operator, onward: list[Operator], counter: Operator | None, treated: BlockArray
) -> Doses:
    steps = [mean @ (z := treated.astype(np.float32))]
    for each in onward:
        steps.append(each @ steps[-1])
    return Doses(
        own=treated, share=steps[0], further=steps[1:], count=counter @ z if counter else None
    )


@dataclass(frozen=True, kw_only=True)
class Exposure:
    step: Step
    weight: BlockArray  # of the neighbours that count
    degree: BlockArray  # their number
    whole: Shares  # s
    outside: Shares  # s′ = s − m z, which is uncorrelated with a node's own z
    inside: BlockArray | None  # m, with clusters. If they are whole, it is the share in its own
    onward: Operator  # from the shares of one step to those of the next
    further: list[Shares]  # at each further step that is followed
    returns: BlockArray | None  # the weight of a node's own z in each of those
    counter: Operator | None  # the sum over neighbours without their weights, if they have any
    precision: BlockArray  # 1 / Var(s′), or 0 if it never varies
    other_arms: list[BlockArray]  # the neighbours' means of `Design.other_arms`
    drawn: Doses

    @property
    def arrays(self) -> list[BlockArray]:
        """Those that follow the assignment."""
        return [*self.drawn.arrays, *(each.centred for each in (self.outside, *self.further))]

    def doses(self, treated: BlockArray) -> Doses:
        return _doses(self.whole.mean, [self.onward] * len(self.further), self.counter, treated)

    def apart(self, s: BlockArray, z: BlockArray) -> BlockArray:
        """s′ from s and z."""
        return s - z * self.inside if self.inside else s

    def under(self, design: Design) -> "Exposure":
        """For another assignment of the same design."""
        s, further = (centred := self.doses(design.z)).share, centred.further
        return replace(
            self,
            whole=replace(self.whole, centred=s.persist()),
            outside=replace(self.outside, centred=self.apart(s, design.z).persist()),
            further=[replace(each, centred=u) for each, u in zip(self.further, further)],
            drawn=self.doses(design.treated),
        )


def _shares(mean: Operator, known: BlockArray, centred: BlockArray) -> Shares:
    counted, expected, planned = known.split([1, 1, 1])
    return Shares(mean=mean, counted=counted, expected=expected, planned=planned, centred=centred)


def _precision(variance: np.ndarray) -> np.ndarray:
    return 1 / np.where(variance > _ROUNDING, variance, np.inf)


def _mean_products(count: int, signs: np.ndarray, *images: np.ndarray) -> np.ndarray:
    return np.column_stack([np.einsum("ij,ij->i", signs, each) / count for each in images])


def _returns(design: Design, exposure: Exposure) -> BlockArray:
    """Hutchinson's estimate of the diagonals of the further steps."""
    signs = probes(Probes.NODE_SIGNS, _RETURN_PROBES, design.keys, design.is_drawn)
    mean, images = partial(_mean_products, _RETURN_PROBES), exposure.doses(signs).further
    return map_blocks(mean, signs, *images, width=len(images)).persist()


def _variance(
    work: Workspace, design: Design, step: Step, over_weight: Operator
) -> tuple[BlockArray, BlockArray | None]:
    """Var(s′), and m. The exact variance would take each node's neighbours cluster by cluster."""
    graph = work.graph

    def of_coins(variance: BlockArray) -> BlockArray:
        spread = variance.astype(float) if graph.edges.weighted else variance
        return (over_weight**2 @ graph.entrywise(step, step) @ spread).astype(np.float32)

    if not design.clusters:
        return of_coins(design.variance), None
    across = over_weight @ Adjacency(graph.edges, step, groups=design.clusters.groups.array)
    within = over_weight @ graph.walks((step,)) @ design.is_drawn - across @ design.is_drawn
    inside = (within * design.correlation).persist()
    variance = map_blocks(mean_squares, across @ design.shared_probes(_PROBES), width=1)
    if design.has_two_stages:
        own = design.variance - design.variance * design.correlation
        variance += of_coins(own) + own * within * inside
    return variance, inside


def exposure_of(work: Workspace, design: Design, plan: ExperimentPlan) -> Exposure:
    graph, step = work.graph, plan.step
    sums = (walks := graph.walks((step,))) @ design.known
    over_weight = InverseDiagonal(weight := sums.columns(0))
    mean, known = over_weight @ walks, [over_weight @ sums]
    onward, steps = graph.mean((step,)), plan.hops - 1
    if design.is_two_sided:  # the next step that reaches a treated node is two further on
        onward, steps = onward @ graph.mean((step.reversed(),)), steps // 2
    whole = _shares(mean, known[0], (mean @ design.z).persist())
    further = [whole]
    for _ in range(steps):
        known.append(onward @ known[-1])
        further.append(_shares(onward @ further[-1].mean, known[-1], onward @ further[-1].centred))
    variance, inside = _variance(work, design, step, over_weight)
    outside = whole
    if inside:
        known.append(known[0] - hstack([design.is_drawn, design.p, design.p]) * inside)
        centred = (whole.centred - design.z * inside).persist()
        outside = _shares(Difference(mean, Diagonal(inside)), known[-1], centred)
    counter = Adjacency(graph.edges, step, plain=True) if graph.edges.weighted else None
    exposure = Exposure(
        step=step,
        weight=weight,
        degree=counter @ design.known.columns(0) if counter else weight,
        whole=whole,
        outside=outside,
        inside=inside,
        onward=onward,
        further=further[1:],
        returns=None,
        counter=counter,
        precision=map_blocks(_precision, variance, dtype=np.float32).persist(),
        other_arms=[mean @ each for each in design.other_arms(work)],
        drawn=_doses(mean, [onward] * steps, counter, design.treated),
    )
    together = [exposure.precision, *known, *exposure.arrays, exposure.degree]
    work.passes.compute_products([*together, *exposure.other_arms])  # in few sweeps
    if steps and not design.is_two_sided:
        return replace(exposure, returns=_returns(design, exposure))
    return exposure
