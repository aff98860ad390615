"""Whether a dependence lies only in patterns as broad as the graph, such as two trends across a map.

Every variance here assumes that dependence fades with distance. Trends do not, and any two of them
correlate. But a real effect of neighbours also shows at short range. So both sides are smoothed by a
long walk, and the smooth part is compared with the rest.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...arrays.blocks import BlockArray, hstack, random_signs
from ...arrays.stages import Staged
from ...stats.estimates import critical_value
from ...stats.moments import Moments, moments_within, solve_gram
from ...stats.streams import Probes
from ...store.steps import WHOLE_GRAPH
from ..autocorrelation import smooth_share
from ..evidence import Evidence
from ..pair import Pair
from ..policy import HARMLESS_SHIFT, LIKELY
from ..workspace import Workspace

_LOOKS = (2, 4, 8, 16)  # steps from each side; after 16, a trend that could matter stands out
_SIGNIFICANT = critical_value(math.inf)
_ROUNDING = 1e-6  # of a sum of float32 squares
_OWN_FEATURES = 2  # roughly the linear and the quadratic part of an own effect
_PROBES = 16  # for the number of smooth patterns, to about a seventh


def _walks(work: Workspace, array: BlockArray) -> Iterator[BlockArray]:
    """Longer and longer ones. Odd and even steps are mixed, so that on a bipartite graph the
    contrast between its two halves does not pass for smooth."""
    P = work.graph.mean(WHOLE_GRAPH)
    once = P @ array
    yield (walked := 0.5 * (once + P @ once))
    for before, look in itertools.pairwise(_LOOKS):
        yield (walked := P ** (look - before) @ walked)


def _smoothed(walked: np.ndarray) -> np.ndarray:
    """The last column is the walk of the mask, so that nodes outside it do not count as zeros."""
    return walked[:, :-1] / np.where(walked[:, -1:] > 0, walked[:, -1:], np.inf)


def _smooth_moments(mask: np.ndarray, walked: np.ndarray) -> Moments:
    return moments_within(mask, _smoothed(walked))


def _count_patterns(work: Workspace, mask: BlockArray) -> float:
    """About how many unrelated patterns the longest walk leaves: tr(B)² / tr(B²)."""
    probes = hstack([random_signs(mask.rows, Probes.SLOW_MODES, _PROBES) * mask, mask])
    *_, walked = _walks(work, probes)
    scatter = work.passes.reduce("check trends", _smooth_moments, mask, walked).scatter
    apart = scatter[np.triu_indices(_PROBES, 1)]
    return float(np.diag(scatter).mean() ** 2 / (np.mean(apart**2) + 1e-300))


def _own_values(pair: Pair, mask: BlockArray) -> list[BlockArray]:
    """Those behind a mean. An effect of them adds to the smooth part what it takes from the rest."""
    side = pair.averaged_first[0]
    if not side.terms[0].path or (z := pair.unaveraged(side.terms[0])) is None:
        return []
    own = [z.leading(_OWN_FEATURES)]
    if side.exclusion and side.exclusion.own.width <= _OWN_FEATURES:
        own.append(side.exclusion.own.columns(0))
    return [each * mask for each in own]


def _most_from_trends(pair: Pair) -> float:
    """The standard errors that trends could add, given how little neighbours resemble each other."""
    manifest = pair.work.stored.manifest
    degree = max(2 * manifest.degrees["pairs"] / manifest.nodes, 1) ** len(pair.path)
    links = pair.nodes.count * degree
    return math.sqrt(links * math.prod(smooth_share(pair, side, links) for side in pair.sides))


def rests_on_trends(pair: Pair, evidence: Evidence) -> Staged[bool]:
    """Whether the evidence is not significant without the smooth parts, while those go together
    clearly more than the rest would lead one to expect."""
    work, mask, z = pair.work, evidence.nodes.mask, evidence.z
    if z - _most_from_trends(pair) > _SIGNIFICANT:
        return False
    a, b = evidence.leading()
    columns = hstack([b, a, *_own_values(pair, mask)])
    whole = work.passes.submit("check trends", moments_within, mask, columns)
    for walked in _walks(work, hstack([columns, mask])):
        summed = work.passes.submit("check trends", _smooth_moments, mask, walked)
        yield
        (bb, ab), (_, aa) = (smooth := summed.result().scatter)[:2, :2]
        stderr = abs(total := whole.result().scatter[0, 1]) / z
        if math.sqrt(aa * bb) < stderr * max(z - _SIGNIFICANT, HARMLESS_SHIFT):
            return False  # a longer walk would leave still less
    rest, sign = whole.result().scatter - smooth, math.copysign(1, total)
    if sign * rest[0, 1] > _SIGNIFICANT * stderr or sign * ab < HARMLESS_SHIFT * stderr:
        return False
    fit = solve_gram(rest[1:, 1:] + _ROUNDING * smooth[1:, 1:], rest[1:, 0])
    left = np.r_[1, -fit]  # b, less what its fit at short range predicts
    correlation = sign * (smooth @ left)[1] / math.sqrt(aa * abs(left @ smooth @ left) + 1e-300)
    return correlation * math.sqrt(_count_patterns(work, mask)) > LIKELY
