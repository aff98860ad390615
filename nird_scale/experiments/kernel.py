"""The test, under the design, for spillover of any shape.

It combines five. The treated share of neighbours is set against the linear feature of the outcome,
against all of its kernel features, and against the outcome with its sign turned for controls. The
square of that share is set against the outcome. And the indirect effect, which gives nodes of high
degree more weight than those tests do, is set against zero. Under cluster assignment only neighbours
in other clusters count, since the others cannot be told from a node's own treatment.
"""

import numpy as np

from ..arrays.blocks import hstack
from ..arrays.passes import Future
from ..inference.features.centred import Features
from ..inference.least_squares import regress_out
from ..inference.whitening.filters import Peers
from ..inference.whitening.pullback import own_effects, pulled_back
from ..inference.workspace import Workspace
from ..stats.covariance import Covariance, OwnTerms
from ..stats.experiments import Scores
from ..stats.tail import cauchy_pvalue, normal_tail
from . import contrasts
from .design import Design
from .effects import Estimates
from .exposure import Exposure
from .sample import Sample

# Shares of the level. Most spillovers rise or fall with the treated share, so that test gets most.
_LINEAR_SHARE, _OTHER_SHARE = 0.5, 0.125


def _kernel_pvalue(scores: Scores, scatter: np.ndarray) -> float:
    """Of all scores but the first, by the more cautious covariance."""
    blocks = scores.covariances[:, 1:, 1:]
    terms = (OwnTerms(np.arange(len(b)), b, np.diag(b).clip(0), 1) for b in blocks)
    return max(Covariance(each).weighted_pvalue(scores.totals[1:], scatter) for each in terms)


class KernelTest:
    """Holds all that rests on the outcome alone, so that placebos can share it."""

    def __init__(self, work: Workspace, design: Design, exposure: Exposure, sample: Sample) -> None:
        path, main, nodes = (exposure.step,), sample.main, sample.nodes
        peers = Peers.along(work, path, nodes)
        own = own_effects(Features(design.z, np.ones(1)), peers)
        (v,) = regress_out(work, [sample.features], [own, peers.trend], nodes)
        self.work, self.linear = work, main.linear(v).persist() if main else v
        if design.clusters:  # a filter would bring in own effects from other clusters
            g = [exposure.outside.mean.T @ self.linear]
        else:
            g = [pulled_back(peers, path, exposure.weight, self.linear, lambda same: same)]
        self.scatter = main.scatter if main and main.has_linear else None
        if self.scatter is not None:
            g.append(exposure.outside.mean.T @ v)
        self.g = hstack(g).persist()

    def pvalue(
        self, design: Design, exposure: Exposure, found: Future[Estimates]
    ) -> tuple[float, int]:
        """And 0, for the assignments that it was compared with."""
        work, scores = self.work, design.scores(self.work, self.g)
        bend = contrasts.bends(work, design, exposure, self.linear, orders=1)
        added, others = np.zeros(self.g.width), []
        if not design.clusters:  # own effects make each pair of neighbours meet twice
            pairs = work.graph.reciprocal_form(
                (exposure.step,), exposure.weight, self.linear * design.z
            )
            others.append(
                normal_tail(contrasts.by_arm(work, design, exposure, self.linear).result())
            )
            added[0] = pairs.result()[0]
        others += [normal_tail(bend.result()[0]), found.result().indirect_pvalue]
        if self.scatter is not None:
            others.append(_kernel_pvalue(scores.result(), self.scatter))
        first = normal_tail(scores.result().standardised(added)[0])
        whole = _LINEAR_SHARE + _OTHER_SHARE * len(others)
        shares = [(first, _LINEAR_SHARE / whole), *((p, _OTHER_SHARE / whole) for p in others)]
        return cauchy_pvalue(shares), 0
