"""Whether a dependence lies only in patterns as broad as the graph, such as two trends across a map.

Every variance here assumes that dependence fades with distance. Trends do not, and any two of them
correlate. But a real effect of neighbours also shows at short range. So both sides are smoothed by a
long walk, and the smooth part is compared with the rest.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack, random_signs
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...stats.estimates import critical_value
from ...stats.moments import moments_within, solve_gram
from ...stats.streams import Probes
from ...store.steps import WHOLE_GRAPH
from ..autocorrelation import smooth_share
from ..evidence import Evidence
from ..pair import Pair
from ..policy import HARMLESS_SHIFT, LEAST_MORAN, LIKELY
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


def _moments(work: Workspace, mask: BlockArray, *columns: BlockArray) -> Future[np.ndarray]:
    summed = work.passes.submit("check trends", moments_within, mask, *columns, as_views=True)
    return summed.then(lambda moments: moments.scatter)


def _smoothed(mask: BlockArray, walked: BlockArray) -> BlockArray:
    """The last column is the walk of the mask, so that nodes outside it do not count as zeros."""
    sums, weight = walked.split([walked.width - 1, 1])
    return sums / (weight * mask)


def _count_patterns(scatter: np.ndarray) -> float:
    """From the smoothed probes, about how many unrelated patterns are left: tr(B)² / tr(B²)."""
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


def _is_beyond_trends(pair: Pair, z: float) -> bool:
    """Whether so many standard errors are significant without the most that trends could add, given
    how little neighbours resemble each other. That is not looked into if even the least would not do."""
    manifest = pair.work.stored.manifest
    degree = max(2 * manifest.degrees["pairs"] / manifest.nodes, 1) ** len(pair.path)
    links = pair.nodes.count * degree
    room, shares = max(z - _SIGNIFICANT, 0) ** 2 / links, partial(smooth_share, pair, links=links)
    return room > LEAST_MORAN**2 and room > math.prod(map(shares, pair.sides))


def _beyond_short_range(
    pair: Pair, mask: BlockArray, columns: BlockArray, smoothed: BlockArray
) -> float:
    """In standard errors, how the smooth part of a goes with that of b less what its fit at short
    range predicts. `columns` has b and a."""
    work, own = pair.work, _own_values(pair, mask)
    whole = _moments(work, mask, columns, *own)
    probes = random_signs(mask.rows, Probes.SLOW_MODES, _PROBES) * mask
    *_, walked = _walks(work, hstack([*own, probes, mask]))
    scatter = _moments(work, mask, smoothed, _smoothed(mask, walked)).result()
    smooth, patterns = scatter[:-_PROBES, :-_PROBES], _count_patterns(scatter[-_PROBES:, -_PROBES:])
    rest = whole.result() - smooth
    left = np.r_[1, -solve_gram(rest[1:, 1:] + _ROUNDING * smooth[1:, 1:], rest[1:, 0])]
    spreads = math.sqrt(smooth[1, 1] * abs(left @ smooth @ left) + 1e-300)
    return (smooth @ left)[1] / spreads * math.sqrt(patterns)


def rests_on_trends(pair: Pair, evidence: Evidence) -> Staged[bool]:
    """Whether the evidence is not significant without the smooth parts, while those go together
    clearly more than the rest would lead one to expect."""
    work, mask, z = pair.work, evidence.nodes.mask, evidence.z
    if _is_beyond_trends(pair, z):
        return False
    columns = hstack(evidence.leading()[::-1])
    whole = _moments(work, mask, columns)
    for walked in _walks(work, hstack([columns, mask])):
        smooth = _moments(work, mask, smoothed := _smoothed(mask, walked))
        yield
        (bb, ab), (_, aa) = smooth.result()
        stderr = abs(total := whole.result()[0, 1]) / z
        if math.sqrt(aa * bb) < stderr * max(z - _SIGNIFICANT, HARMLESS_SHIFT):
            return False  # a longer walk would leave still less
    sign = math.copysign(1, total)
    if sign * (total - ab) > _SIGNIFICANT * stderr or sign * ab < HARMLESS_SHIFT * stderr:
        return False
    return sign * _beyond_short_range(pair, mask, columns, smoothed) > LIKELY
