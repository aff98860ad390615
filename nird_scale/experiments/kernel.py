"""The test, under the design, for spillover of any shape.

It combines five. The treated share of neighbours is set against the linear feature of the outcome,
against all of its kernel features, and against the outcome with its sign turned for controls. The
square of that share is set against the outcome. And the indirect effect, which gives nodes of high
degree more weight than those tests do, is set against zero. With clusters, only the part of that share
counts which is uncorrelated with a node's own treatment.
"""

from typing import NamedTuple

import numpy as np

from ..arrays.blocks import BlockArray, hstack
from ..arrays.passes import Future
from ..inference.combine import Component, cauchy, combine
from ..inference.features.centred import Features
from ..inference.least_squares import regress_out
from ..inference.policy import experiment_weights
from ..inference.whitening.filters import Peers
from ..inference.whitening.pullback import own_effects, pulled_back
from ..inference.workspace import Workspace
from ..stats.covariance import Covariance, Sandwich
from ..stats.moments import cross
from ..stats.scores import Scores
from ..stats.tail import normal_tail, student_tail
from .design import Design
from .effects import Estimates
from .exposure import Exposure
from .redraws import Redraws
from .sample import Sample

_NO_SPREAD = 1e-4  # what float32 leaves of none, where the terms are of about unit size


class Tested(NamedTuple):
    pvalue: float
    components: tuple[Component, ...]
    permutations: int  # how many other assignments an exact test compared

    @classmethod
    def of(cls, pvalues: dict[str, float], permutations: int = 0) -> "Tested":
        return cls(*combine(pvalues, experiment_weights(pvalues), cauchy), permutations)


def _pairs(
    work: Workspace, design: Design, exposure: Exposure, e: BlockArray
) -> Future[np.ndarray]:
    """Own effects in e make each pair of neighbours meet twice in Σ e s̃."""
    return work.graph.reciprocal_form((exposure.step,), exposure.weight, e * design.z)


def by_arm(work: Workspace, design: Design, exposure: Exposure, e: BlockArray) -> Future[float]:
    """Σ e z̃ s̃′ in standard errors, which shows slopes that differ by arm."""
    signed = e * design.z
    scores = design.scores(work, exposure.outside.mean.T @ signed)
    if design.clusters:  # the pairs at most double the variance
        return scores.then(lambda found: found.standardised(found.variances())[0])
    pairs = _pairs(work, design, exposure, signed)
    return scores.then(lambda found: found.standardised(pairs.result())[0])


def _with_squares(e: np.ndarray, s: np.ndarray, expected: np.ndarray | int = 0) -> np.ndarray:
    return cross(e, np.square(s - expected))[0]


def _against_redraws(drawn: float, redrawn: np.ndarray) -> float:
    spread = redrawn.std(ddof=1) * np.sqrt(1 + 1 / len(redrawn))
    t = (drawn - redrawn.mean()) / spread if spread > _NO_SPREAD else 0
    return student_tail(t, len(redrawn) - 1)


def _kernel_pvalue(scores: Scores, scatter: np.ndarray) -> float:
    """Of all scores but the first, by the more cautious covariance."""
    blocks = scores.covariances[:, 1:, 1:]
    terms = (Sandwich(np.arange(len(b)), b, np.diag(b).clip(0)) for b in blocks)
    return max(Covariance(each).weighted_pvalue(scores.totals[1:], scatter) for each in terms)


class KernelTest:
    """Holds all that rests on the outcome alone, so that placebos can share it."""

    def __init__(
        self, work: Workspace, design: Design, exposure: Exposure, sample: Sample, redraws: Redraws
    ) -> None:
        path, main, nodes = (exposure.step,), sample.main, sample.nodes
        peers = Peers.along(work, path, nodes)
        own = own_effects(Features(design.z, np.ones(1)), peers)
        (v,) = regress_out(work, [sample.features], [own, peers.trend], nodes)
        self.work, self.linear = work, main.linear(v).persist() if main else v
        # With clusters, a filter would bring in the own effects of other clusters.
        self.is_by_node = not (design.clusters or design.is_two_sided)
        if self.is_by_node:
            g = [pulled_back(peers, path, exposure.weight, self.linear, lambda same: same)]
        else:
            g = [exposure.outside.mean.T @ self.linear]
        self.scatter = main.scatter if main and main.has_linear else None
        if self.scatter is not None:
            g.append(exposure.outside.mean.T @ v)
        self.g = hstack(g).persist()
        shares = exposure.apart(redraws.doses.share, redraws.doses.own.astype(np.float32))
        inputs = self.linear, shares, exposure.outside.expected
        self.redrawn = work.passes.submit("scores", _with_squares, *inputs)

    def submit(
        self, design: Design, exposure: Exposure, found: Future[Estimates]
    ) -> Future[Tested]:
        work, scores = self.work, design.scores(self.work, self.g)
        squares = work.passes.submit("scores", _with_squares, self.linear, exposure.outside.centred)
        pairs, arms = Future(lambda: np.zeros(1)), None
        if self.is_by_node:
            pairs = _pairs(work, design, exposure, self.linear)
            arms = by_arm(work, design, exposure, self.linear)

        def finish() -> Tested:
            pvalues = {"by_arm": normal_tail(arms.result())} if arms else {}
            pvalues["quadratic"] = _against_redraws(squares.result()[0], self.redrawn.result())
            pvalues["linear"] = normal_tail(scores.result().standardised(pairs.result())[0])
            if self.scatter is not None:
                pvalues["kernel"] = _kernel_pvalue(scores.result(), self.scatter)
            return Tested.of(pvalues | {"indirect": found.result().indirect_pvalue})

        return Future(finish)
