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
from ..stats.covariance import Covariance, Sandwich
from ..stats.scores import Scores
from ..stats.tail import normal_tail
from . import contrasts
from .design import Design
from .effects import Estimates
from .exposure import Exposure
from .sample import Sample


def _kernel_pvalue(scores: Scores, scatter: np.ndarray) -> float:
    """Of all scores but the first, by the more cautious covariance."""
    blocks = scores.covariances[:, 1:, 1:]
    terms = (Sandwich(np.arange(len(b)), b, np.diag(b).clip(0)) for b in blocks)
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

    def pvalues(
        self, design: Design, exposure: Exposure, found: Future[Estimates]
    ) -> tuple[dict[str, float], int]:
        """And 0, for the assignments that it was compared with."""
        work, scores = self.work, design.scores(self.work, self.g)
        bend = contrasts.bends(work, design, exposure, self.linear, orders=1)
        pairs, sums = Future(lambda: np.zeros(1)), {}
        if not design.clusters:  # own effects make each pair of neighbours meet twice
            signed = self.linear * design.z
            pairs = work.graph.reciprocal_form((exposure.step,), exposure.weight, signed)
            sums["by_arm"] = contrasts.by_arm(work, design, exposure, self.linear).result()
        sums["quadratic"] = bend.result()[0]
        sums["linear"] = scores.result().standardised(pairs.result())[0]
        pvalues = {name: normal_tail(each) for name, each in sums.items()}
        if self.scatter is not None:
            pvalues["kernel"] = _kernel_pvalue(scores.result(), self.scatter)
        return pvalues | {"indirect": found.result().indirect_pvalue}, 0
