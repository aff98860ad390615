"""The slope on whitened values, for where least squares would rest on a handful of regions."""

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...arrays.passes import Future
from ...stats.moments import cross
from ..features.centred import centre
from ..least_squares import regress_out
from ..pair import Pair
from ..whitening.both import whitening_of
from .line import Line, combined
from .variance import Variance, by_projection


def whitened_slope(pair: Pair, line: Line) -> tuple[float, Variance, BlockArray, BlockArray] | None:
    """The slope, its variance, and two arrays whose product it is. None if nothing is left.

    L is the instrument. The filter would hide what a node's own x adds to a marginal slope, so that
    is estimated beside it and added back.
    """
    passes, mask, white = pair.work.passes, pair.nodes.mask, whitening_of(pair, *pair.sides)
    instrument = white.of_x.linear(white.L)
    if instrument.width > 1:  # of a label, which has no linear feature of its own
        sums = passes.reduce("slope", cross, pair.x.alone.leading(instrument.width), line.x)
        instrument = instrument @ (sums / pair.x.alone.scatter[: len(sums), None])
    own = [line.own * mask] if line.own else []
    raw = hstack([line.x, *own, line.e.array])
    overlaps = passes.submit("slope", cross, line.w.array, raw)
    (filtered,) = regress_out(pair.work, [white.W @ raw], [], pair.nodes)
    instruments = hstack([instrument, *(filtered.columns(1) for _ in own)])
    sums = passes.reduce("slope", cross, instruments, filtered)
    inverse = np.linalg.pinv(sums[:, :-1])
    shifts, marginal = inverse @ sums[:, -1], overlaps.result()[0, :-1] / overlaps.result()[0, 0]
    zeros, value = np.zeros(raw.width), line.value + float(marginal @ shifts)
    influence = combined(instruments, marginal @ inverse, zeros[1:], mask)
    left = combined(filtered, [*-shifts, 1], zeros, mask)
    centred = [centre(passes, each, pair.nodes) for each in (influence * pair.nodes.count, left)]
    a, e = map(Future.result, centred)
    if a is None or e is None:
        return None
    variance = by_projection(pair, a, e).result()
    variance = variance._replace(value=variance.value / pair.nodes.count**2)
    return value, variance, influence, left + value * filtered.columns(0)
