"""The outcome against the treated share of neighbours, in each arm."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays.blocks import TEMPORARIES, BlockArray, hstack
from ..inference.selection import Selection
from ..inference.workspace import Workspace
from ..stats.effects import REGRESSORS
from ..stats.estimates import critical_value
from ..stats.experiments import Response
from .design import Design
from .exposure import Exposure
from .fit import Fit
from .outcome import metric

_BINS = 7  # around the shares 0, 1/6, … 1, which keep halves and thirds in the middle of a bin
_MOST_CHUNKS = 2  # of tested nodes, a random sample; more would narrow bands that are thin already
_REDRAWS, _REDRAWS_OF_CLUSTERS = 8, 16
_LEAST_NODES = 10  # in a bin that is shown


def _cells(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    return (s * (_BINS - 1) + 0.5).clip(0, _BINS - 1).astype(np.uint8) + np.uint8(_BINS) * (z > 0)


def _sums(
    arrays: Sequence[BlockArray], nodes: Selection, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """By arm and bin: the count and the sums of s, y and e²; and for each redraw, the count and Σe."""
    weight, *rows = (nodes.read(array, start, stop) for array in arrays)
    linked = (each.compress(weight[:, 0] > 0, axis=0) for each in rows)
    y, e, z, centred, expected, own_redraws, redraws = linked
    s, count = centred + expected, partial(np.bincount, minlength=2 * _BINS)
    cells = _cells(z, s)[:, 0]
    seen = [count(cells, w) for w in (None, s[:, 0], y[:, 0], e[:, 0] ** 2)]
    redrawn = _cells(own_redraws, expected + redraws)
    by_redraw = [[count(each), count(each, e[:, 0])] for each in redrawn.T.astype(np.intp)]
    return np.array(seen), np.array(by_redraw)


def responses(
    work: Workspace, design: Design, exposure: Exposure, fit: Fit
) -> tuple[Response, ...]:
    """The control arm, then the treated one. A band is the spread of the bin's mean residual over
    redraws of the assignment, so it allows for neighbours sharing both exposure and noise."""
    sample, shares, (mix, unit) = fit.sample, exposure.whole, fit.sample.linearised
    slopes = fit.effects.coefficients[:REGRESSORS] @ mix
    # The bins are of z and s, so the effects of their expectations are added to those of z̃ and s̃.
    effects = hstack([sample.drawn.columns(0, REGRESSORS), design.p, shares.expected])
    adjusted = fit.residual + effects @ np.vstack([slopes, slopes[:2]])
    redraws = design.redraws(_REDRAWS_OF_CLUSTERS if design.clusters else _REDRAWS)
    arrays = [exposure.weight, adjusted, fit.residual, design.z, shares.centred, shares.expected]
    arrays += [redraws, shares.mean @ redraws]
    (((count, *sums), redrawn),) = work.passes.run(
        "curves",
        [sample.nodes.tasks(partial(_sums, arrays, sample.nodes), _MOST_CHUNKS)],
        reads=[*arrays, sample.nodes.mask],
        extra_bytes=2 * TEMPORARIES * work.passes.chunk_rows * sum(a.row_bytes for a in arrays),
    )
    share, mean, square = np.array(sums) / np.maximum(count, 1)
    by_design = np.mean((redrawn[:, 1] / np.maximum(redrawn[:, 0], 1)) ** 2, axis=0)
    variance = np.maximum(by_design, square / np.maximum(count, 1))
    reach = critical_value(len(redrawn)) * np.sqrt(variance) * unit
    mean = (mean - mean @ count / max(count.sum(), 1)) * unit + metric(sample.averages.outcomes)[0]
    shown = (np.flatnonzero(arm >= _LEAST_NODES) for arm in np.split(count, 2))
    bins = (each + _BINS * arm for arm, each in enumerate(shown))
    return tuple(Response(share[each], mean[each], reach[each]) for each in bins)
