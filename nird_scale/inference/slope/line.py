"""The least-squares line, from which every estimate of the slope starts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, hstack, map_blocks
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...kernels import transform
from ...stats.moments import cross, moments_within
from ..autocorrelation import autocorrelation_behind
from ..features.centred import Features
from ..pair import Pair, Side

_DETERMINED = 1e-9  # the variance that rounding leaves of a standardised x that `given` explains


@dataclass(frozen=True, kw_only=True)
class Line:
    """Its arrays are centred, and zero outside the tested nodes."""

    value: float  # w·y / w·x
    x: BlockArray
    y: BlockArray
    w: Features  # the instrument: x itself, less any part that would cause exclusion bias
    e: Features  # the residual
    wx: float
    z: Features | None  # if x is a mean: the values behind it, centred on the nodes that have one
    own: BlockArray | None  # the same, less `given` if they are not among it


def _combination(
    weights: np.ndarray, mean: np.ndarray, rows: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """Σ weight × (column − its mean), or 0 outside the mask."""
    return transform(rows, weights[:, None], mean) * (mask > 0)


def _combined(rows: BlockArray, weights: list, mean: np.ndarray, mask: BlockArray) -> BlockArray:
    return map_blocks(
        partial(_combination, np.array(weights), mean), rows, mask, width=1, as_views=True
    )


def _seen(pair: Pair, side: Side, column: BlockArray, number: int) -> Future[np.ndarray]:
    """A side's features times its raw column, for all tests that have these features."""
    submit = partial(pair.work.passes.submit, "slope", cross, side.alone.array, column)
    return side.alone.memo.once(("with raw", number), submit)


def fit_line(pair: Pair, of_x: int, of_y: int) -> Staged[tuple[Line, float] | None]:
    """The line, and how little weight the kernel gives it."""
    passes, mask, term, side = pair.work.passes, pair.nodes.mask, pair.x.terms[0], pair.x
    x, y = side.residuals.columns(of_x), pair.y.residuals.columns(of_y)
    w = x - side.exclusion.own.columns(of_x) * side.exclusion.share if side.exclusion else x
    if other := pair.y.exclusion:  # then it is y that is the mean
        y = y - other.own.columns(of_y) * other.share
    columns = hstack([x, y, w] if side.exclusion else [x, y])
    summed = passes.submit("slope", moments_within, mask, columns)
    seen = [_seen(pair, s, a, k) for s, a, k in zip(pair.sides, (w, y), (of_x, of_y))]
    if term.path:
        autocorrelation_behind(pair, term, raw=True)
    yield
    moments, rows = summed.result(), np.eye(columns.width)
    scatter, at = moments.scatter, 2 if side.exclusion else 0
    if scatter[at, 0] < _DETERMINED * moments.count:
        return None
    value = scatter[at, 1] / scatter[at, 0]
    of_e = rows[1] - value * rows[0]
    x, y = (_combined(each, [1], moments.mean[[k]], mask) for k, each in enumerate((x, y)))
    w = _combined(w, [1], moments.mean[[at]], mask) if side.exclusion else x
    e = _combined(columns, list(of_e), moments.mean, mask)
    centred = pair.unaveraged(term, raw=True) if term.path else None
    own = centred.array if centred else None
    line = Line(
        value=value,
        x=x,
        y=y,
        w=Features(w, scatter[at, at, None]),
        e=Features(e.persist(), np.array([max(of_e @ scatter @ of_e, 1e-300)])),
        wx=scatter[at, 0],
        z=centred,
        own=side.exclusion.own.columns(of_x) if side.exclusion else own,
    )
    weights = [  # each feature's share of the column, times its weight against the first feature's
        np.sum(sums.result() ** 2) / s.alone.scatter[0] / max(scatter[k, k], 1e-300)
        for sums, s, k in zip(seen, pair.sides, (at, 1))
    ]
    return line, max(1 - min(weights), 0)
