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
from ...linalg.operators import InverseDiagonal
from ...stats.covariance import Covariance, OwnTerms
from ...stats.tail import SMALLEST, cauchy_pvalue, student_tail
from ..features.centred import Features
from ..pullback import own_effects, pulled_back
from ..whitening import Peers, regress_out, scaled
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


def kernel_pvalue(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample, found: Future[Estimates]
) -> Future[float]:
    main, path = sample.main, (exposure.step,)
    peers = Peers.along(work, path, sample.nodes)
    own = own_effects(Features(design.z, np.ones(1)), peers)
    (v,) = regress_out(work, [sample.features], [own, peers.trend], sample.nodes)
    linear = main.linear(v).persist()
    curvature = work.passes.submit(
        "scores", _curvatures, linear, exposure.outside_centred, exposure.redraws
    )
    pairs: Future[np.ndarray] = Future(lambda: np.zeros(1))
    if design.clusters:  # a filter would bring in the own effects of neighbours in other clusters
        g = exposure.outside.T @ v
        columns: list[BlockArray] = [main.linear(g), g]
    else:
        g, by_arm = pulled_back(peers, path, exposure.weight, v, main), scaled(linear, design.z)
        columns = [main.linear(g), g, exposure.outside.T @ by_arm]
        own_parts = InverseDiagonal(exposure.weight) @ scaled(hstack([linear, v, by_arm]), design.z)
        pairs = work.graph.reciprocal_form(path, own_parts)
    future = design.scores(work, hstack(columns))

    def finish() -> float:
        totals, covariance = future.result().totals, future.result().covariance.copy()
        variances = np.maximum(np.diag(covariance), 0) + np.maximum(pairs.result(), 0)
        others = [_against_redraws(curvature.result()), found.result().indirect_pvalue]
        if main.has_linear:
            part = slice(1, 1 + v.width)
            terms = OwnTerms(np.arange(v.width), covariance[part, part], variances[part], 1)
            others.append(Covariance(terms).weighted_pvalue(totals[part], main.scatter))
        if not design.clusters:
            others.append(_normal_tail(totals[-1], variances[-1]))
        whole = _LINEAR_SHARE + _OTHER_SHARE * len(others)
        first = _normal_tail(totals[0], variances[0]), _LINEAR_SHARE / whole
        return cauchy_pvalue([first, *((p, _OTHER_SHARE / whole) for p in others)])

    return Future(finish)
