"""The test, under the design, for spillover of any shape.

It combines five. The treated share of neighbours is set against the linear feature of the outcome,
against all of its kernel features, and against the outcome with its sign turned for controls. The
square of that share is set against the outcome. And the indirect effect, which gives nodes of high
degree more weight than those tests do, is set against zero. Under cluster assignment only neighbours
in other clusters count, since the others cannot be told from a node's own treatment.
"""

import math

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...arrays.passes import Future
from ...stats.covariance import Covariance, OwnTerms
from ...stats.tail import SMALLEST, cauchy_pvalue, student_tail
from ..features.centred import Features
from ..least_squares import regress_out
from ..whitening.filters import Peers
from ..whitening.pullback import own_effects, pulled_back
from ..workspace import Workspace
from .design import Design
from .effects import Estimates
from .exposure import Exposure
from .sample import Sample

# Shares of the level. Most spillovers rise or fall with the treated share, so that test gets most.
_LINEAR_SHARE, _OTHER_SHARE = 0.5, 0.125


def _curvatures(y: np.ndarray, s: np.ndarray, redraws: np.ndarray) -> np.ndarray:
    return np.r_[y[:, 0] @ s**2, y[:, 0] @ redraws**2].astype(float)


def _against_redraws(sums: np.ndarray) -> float:
    observed, draws = sums[0], sums[1:]
    spread = draws.std(ddof=1) * math.sqrt(1 + 1 / len(draws))
    return student_tail((observed - draws.mean()) / spread, len(draws) - 1) if spread else 1.0


def _normal_tail(total: float, variance: float) -> float:
    return max(math.erfc(abs(total) / math.sqrt(2 * variance)), SMALLEST) if variance > 0 else 1.0


class KernelTest:
    """Made before the effects are fitted, so that the two can share their sweeps."""

    def __init__(self, work: Workspace, design: Design, exposure: Exposure, sample: Sample) -> None:
        self.work, self.design, self.exposure, self.main = work, design, exposure, sample.main
        self.peers = Peers.along(work, (exposure.step,), sample.nodes)
        own = own_effects(Features(design.z, np.ones(1)), self.peers)
        (self.v,) = regress_out(work, [sample.features], [own, self.peers.trend], sample.nodes)
        self.linear = self.main.linear(self.v).persist()
        self.curvature = work.passes.submit(
            "scores", _curvatures, self.linear, exposure.outside_centred, exposure.redraws
        )

    def _first_and_last(self, kernel: BlockArray) -> tuple[list[BlockArray], Future[np.ndarray]]:
        """g of the linear feature and of its product with own treatment, and the covariance that
        own effects add to each."""
        exposure, z = self.exposure, self.design.z
        if self.design.clusters:  # a filter would bring in own effects from other clusters
            return [self.main.linear(kernel)], Future(lambda: np.zeros(1))
        path, by_arm = (exposure.step,), self.linear * z
        own_parts = hstack([self.linear, by_arm]) * z
        pairs = self.work.graph.reciprocal_form(path, exposure.weight, own_parts)
        whitened = pulled_back(self.peers, path, exposure.weight, self.linear, lambda same: same)
        return [whitened, exposure.outside.T @ by_arm], pairs

    def pvalue(self, found: Future[Estimates]) -> float:
        kernel = self.exposure.outside.T @ self.v
        singles, pairs = self._first_and_last(kernel)
        columns = [*singles, kernel] if self.main.has_linear else singles
        scores, cut = self.design.scores(self.work, hstack(columns)).result(), len(singles)
        variances = np.maximum(np.diag(scores.covariance), 0)
        first, *others = map(
            _normal_tail, scores.totals, variances[:cut] + np.maximum(pairs.result(), 0)
        )
        others += [_against_redraws(self.curvature.result()), found.result().indirect_pvalue]
        if self.main.has_linear:
            block = scores.covariance[cut:, cut:]
            covariance = Covariance(OwnTerms(np.arange(len(block)), block, variances[cut:], 1))
            others.append(covariance.weighted_pvalue(scores.totals[cut:], self.main.scatter))
        whole = _LINEAR_SHARE + _OTHER_SHARE * len(others)
        shares = [(first, _LINEAR_SHARE / whole), *((p, _OTHER_SHARE / whole) for p in others)]
        return cauchy_pvalue(shares)
