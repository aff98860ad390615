"""Whether a dependence lies only in patterns as broad as the graph, such as two trends across a map.

Every variance here assumes that dependence fades with distance. Trends do not, and any two of them
correlate. But a real effect of neighbours also shows at short range. So both sides are smoothed by a
long walk, and the smooth part is compared with the rest.
"""

import math

import numpy as np

from ...arrays.blocks import BlockArray, hstack, random_signs
from ...stats.moments import Moments, moments_within
from ...stats.streams import Probes
from ...store.steps import WHOLE_GRAPH
from ..evidence import Evidence
from ..workspace import Workspace

_LOOKS = (2, 4, 8, 16)  # steps from each side; after 16, a trend that could matter stands out
_SIGNIFICANT = 1.96  # standard errors
_HARMLESS = (
    0.25  # standard errors that the smooth parts may add without changing an error rate much
)
_BROADER = (
    2.33  # standard errors; the smooth parts go together beyond the rest by chance once in 100
)
_PROBES = 16  # for the number of smooth patterns, to about a seventh


def _smoothed(walked: np.ndarray) -> np.ndarray:
    """The last column is the walk of the mask, so that nodes outside it do not count as zeros."""
    return walked[:, :-1] / np.where(walked[:, -1:] > 0, walked[:, -1:], np.inf)


def _smooth_moments(mask: np.ndarray, walked: np.ndarray) -> Moments:
    return moments_within(mask, _smoothed(walked))


def _count_patterns(work: Workspace, mask: BlockArray) -> float:
    """About how many unrelated patterns the longest walk leaves: tr(B)² / tr(B²)."""
    probes = hstack([random_signs(mask.rows, Probes.SLOW_MODES, _PROBES) * mask, mask])
    walked = work.graph.mean(WHOLE_GRAPH) ** _LOOKS[-1] @ probes
    scatter = work.passes.reduce("check trends", _smooth_moments, mask, walked).scatter
    apart = scatter[np.triu_indices(_PROBES, 1)]
    return float(np.diag(scatter).mean() ** 2 / (np.mean(apart**2) + 1e-300))


def rests_on_trends(work: Workspace, evidence: Evidence) -> bool:
    """Whether the evidence is not significant without the smooth parts, while those go together
    clearly more than the rest would lead one to expect."""
    mask, P, z = evidence.nodes.mask, work.graph.mean(WHOLE_GRAPH), evidence.z
    both = hstack(evidence.leading())
    whole = work.passes.submit("check trends", moments_within, mask, both)
    walked, steps = hstack([both, mask]), 0
    for look in _LOOKS:
        walked, steps = P ** (look - steps) @ walked, look
        smooth = work.passes.reduce("check trends", _smooth_moments, mask, walked).scatter
        (aa, ab), (_, bb) = smooth
        stderr = abs(total := whole.result().scatter[0, 1]) / z
        if math.sqrt(aa * bb) < stderr * max(z - _SIGNIFICANT, _HARMLESS):
            return False  # a longer walk would leave still less
    rest, sign = whole.result().scatter - smooth, math.copysign(1, total)
    if sign * rest[0, 1] > _SIGNIFICANT * stderr or sign * ab < _HARMLESS * stderr:
        return False
    weights = np.array([-rest[0, 1] / max(rest[0, 0], 1e-300), 1])
    correlation = (
        sign * (smooth @ weights)[0] / math.sqrt(aa * (weights @ smooth @ weights) + 1e-300)
    )
    return correlation * math.sqrt(_count_patterns(work, mask)) > _BROADER
