"""The outcome against the treated share of neighbours, in each arm."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays.blocks import TEMPORARIES, BlockArray, hstack
from ...chunking import chunks
from ...stats.estimates import critical_value
from ...stats.experiments import Response
from ..selection import Selection
from ..workspace import Workspace
from .design import Design
from .effects import EffectsFit
from .exposure import Exposure
from .sample import Sample

_BINS = 7  # around the shares 0, 1/6, … 1, which keep halves and thirds in the middle of a bin
_MOST_CHUNKS = 2  # of tested nodes, a random sample; more would narrow bands that are thin already
_LEAST_NODES = 10  # in a bin that is shown


def _cells(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    return (s * (_BINS - 1) + 0.5).clip(0, _BINS - 1).astype(np.uint8) + np.uint8(_BINS) * (z > 0)


def _sums(
    arrays: Sequence[BlockArray], nodes: Selection, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """By arm and bin: the count and the sums of s, y and e²; and for each redraw, the count and Σe."""
    y, e, z, centred, expected, outside_share, own_redraws, redraws = (
        nodes.read(array, start, stop) for array in arrays
    )
    s, count = centred + expected, partial(np.bincount, minlength=2 * _BINS)
    cells = _cells(z, s)[:, 0]
    seen = [count(cells, w) for w in (None, s[:, 0], y[:, 0], e[:, 0] ** 2)]
    redrawn = _cells(own_redraws, expected + (1 - outside_share) * own_redraws + redraws)
    by_redraw = [[count(each), count(each, e[:, 0])] for each in redrawn.T.astype(np.intp)]
    return np.array(seen), np.array(by_redraw)


def responses(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample, fit: EffectsFit
) -> tuple[Response, ...]:
    """The control arm, then the treated one. A band is the spread of the bin's mean residual over
    redraws of the assignment, so it allows for neighbours sharing both exposure and noise."""
    adjusted = sample.columns @ np.r_[1, 0, 0, -fit.effects.coefficients[2:]][:, None]
    # That holds the effects of z̃ and s̃. The bins are of z and s, so the rest is added back.
    rates = hstack([design.p, exposure.expected]) @ fit.effects.coefficients[:2, None]
    arrays = [
        adjusted + rates,
        fit.residual,
        design.z,
        exposure.centred,
        exposure.expected,
    ]
    arrays += [exposure.outside_share, exposure.own_redraws, exposure.redraws]
    groups = chunks(sample.nodes.count)[:_MOST_CHUNKS]
    (((count, *sums), redrawn),) = work.passes.run(
        "curves",
        [[partial(_sums, arrays, sample.nodes, *group) for group in groups]],
        reads=[*arrays, sample.nodes.mask],
        extra_bytes=2 * TEMPORARIES * work.passes.chunk_rows * sum(a.row_bytes for a in arrays),
    )
    share, mean, square = np.array(sums) / np.maximum(count, 1)
    by_design = np.mean((redrawn[:, 1] / np.maximum(redrawn[:, 0], 1)) ** 2, axis=0)
    variance = np.maximum(by_design, square / np.maximum(count, 1))
    reach = critical_value(len(redrawn)) * np.sqrt(variance) * sample.unit
    mean = (mean - np.average(mean, weights=count)) * sample.unit + (
        sample.arms[0] + sample.arms[1]
    ).mean[0]
    shown = (np.flatnonzero(arm >= _LEAST_NODES) for arm in np.split(count, 2))
    bins = (each + _BINS * arm for arm, each in enumerate(shown))
    return tuple(Response(share[each], mean[each], reach[each]) for each in bins)
