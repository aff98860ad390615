"""The least-squares line, from which every estimate of the slope starts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...kernels import transform
from ...stats.moments import Moments, cross, moments_within
from ..autocorrelation import autocorrelation_behind
from ..features.centred import Features
from ..pair import Pair, Side

_DETERMINED = 1e-9  # the variance that rounding leaves of a standardised x that `given` explains


@dataclass(frozen=True, kw_only=True)
class Line:
    """Its arrays are centred, and zero outside the tested nodes."""

    value: float  # w·y / w·x
    x: Features
    y: Features
    w: Features  # the instrument: x itself, less any part that would cause exclusion bias
    e: Features  # the residual
    wx: float
    z: Features | None  # if x is a mean: the values behind it, centred on the nodes that have one
    own: BlockArray | None  # the same, less `given` if they are not among it


def _less_mean(mean: np.ndarray, rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return transform(rows, np.ones((1, 1)), mean) * (mask > 0)


def _column(side: Side, number: int, *, corrected: bool) -> BlockArray:
    """A raw column or, if `corrected`, that less any part that would cause exclusion bias."""
    column, exclusion = side.residuals.columns(number), side.exclusion if corrected else None
    return column - exclusion.own.columns(number) * exclusion.share if exclusion else column


def _centred(pair: Pair, side: Side, column: BlockArray, moments: Moments, at: int) -> Features:
    """One of the columns that have these moments. The tests of a screen share it."""

    def make() -> Features:
        array = map_blocks(partial(_less_mean, moments.mean[[at]]), column, pair.nodes.mask)
        return Features(array.persist(), moments.scatter[at, at, None])

    return side.alone.memo.once(("centred raw", at, moments.mean[at]), make)


def _seen(pair: Pair, side: Side, column: BlockArray, number: int) -> Future[np.ndarray]:
    """A side's features times its raw column, for all tests that have these features."""
    submit = partial(pair.work.passes.submit, "slope", cross, side.alone.array, column)
    return side.alone.memo.once(("with raw", number), submit)


def fit_line(pair: Pair, of_x: int, of_y: int) -> Staged[tuple[Line, float] | None]:
    """The line, and how little weight the kernel gives it."""
    passes, mask, term, side = pair.work.passes, pair.nodes.mask, pair.x.terms[0], pair.x
    x, w = (_column(side, of_x, corrected=each) for each in (False, True))
    y = _column(pair.y, of_y, corrected=True)  # if it is y that is the mean
    summed = passes.submit(
        "slope", moments_within, mask, *([x, y, w] if side.exclusion else [x, y])
    )
    seen = [_seen(pair, s, a, k) for s, a, k in zip(pair.sides, (w, y), (of_x, of_y))]
    if term.path:
        autocorrelation_behind(pair, term, raw=True)
    yield
    moments = summed.result()
    scatter, at, rows = moments.scatter, 2 if side.exclusion else 0, np.eye(len(moments.mean))
    if scatter[at, 0] < _DETERMINED * moments.count:
        return None
    value = scatter[at, 1] / scatter[at, 0]
    of_e = rows[1] - value * rows[0]
    X, Y, W = (
        _centred(pair, s, column, moments, k)
        for s, column, k in ((side, x, 0), (pair.y, y, 1), (side, w, at))
    )
    centred = pair.unaveraged(term, raw=True) if term.path else None
    own = centred.array if centred else None
    line = Line(
        value=value,
        x=X,
        y=Y,
        w=W,
        e=Features(Y.array - value * X.array, np.array([max(of_e @ scatter @ of_e, 1e-300)])),
        wx=scatter[at, 0],
        z=centred,
        own=side.exclusion.own.columns(of_x) if side.exclusion else own,
    )
    weights = [  # each feature's share of the column, times its weight against the first feature's
        np.sum(sums.result() ** 2) / s.alone.scatter[0] / max(scatter[k, k], 1e-300)
        for sums, s, k in zip(seen, pair.sides, (at, 1))
    ]
    return line, max(1 - min(weights), 0)
