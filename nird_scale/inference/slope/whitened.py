"""The slope on whitened values, for where least squares would rest on a handful of regions."""

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...stats.moments import cross
from ..features.centred import centre
from ..least_squares import regress_out
from ..pair import Pair
from ..variance import Variance
from ..variance.hac import network_moments
from ..variance.inner_products import Basis
from ..whitening.both import filter_means, whitening_of
from .line import Line


def whitened_slope(
    pair: Pair, line: Line
) -> Staged[tuple[float, Variance, BlockArray, BlockArray] | None]:
    """The slope, its variance, and two arrays whose product it is. None if nothing is left.

    L is the instrument. The filter would hide what a node's own x adds to a marginal slope, so that
    is estimated beside it, with the differenced own x as its instrument, and added back.
    """
    work, nodes = pair.work, pair.nodes
    own = [line.own * nodes.mask] if line.own else []
    raw = hstack([line.x.array, *own, line.e.array])
    overlaps = work.passes.submit("slope", cross, line.w.array, raw)
    work.passes.expect(*(means := filter_means(pair, raw)))
    white = whitening_of(pair, *pair.sides)
    source, L = white.of_x.linear(white.source).columns(0), white.instrument.columns(0)
    L, filtered = regress_out(work, [L, (raw - white.W.prediction(means)).persist()], [], nodes)
    del means
    L, unexplained = (
        regress_out(work, [L, filtered], white.given, nodes) if white.given else (L, filtered)
    )
    of_own = source * nodes.mask if white.carrier else filtered.columns(1)
    instruments = hstack([L, *(of_own for _ in own)])
    sums = work.passes.reduce("slope", cross, instruments, filtered)
    inverse = np.linalg.pinv(sums[:, :-1])
    shifts, marginal = inverse @ sums[:, -1], overlaps.result()[0, :-1] / overlaps.result()[0, 0]
    value, mix = line.value + float(marginal @ shifts), (marginal @ inverse)[:, None] * nodes.count
    e, unexplained = (each @ np.r_[-shifts, 1][:, None] for each in (filtered, unexplained))

    # The error is one sum over the nodes and, with a carrier, another over the rows of the source.
    forms = [(instruments @ mix, e, Basis.of(pair.plan), nodes)]
    if white.carrier:
        pulled = hstack([white.carrier.T @ unexplained, *(e for _ in own)]) @ mix
        forms.append((source, pulled, white.basis, white.units))
    centred = [[centre(work.passes, side, units) for side in (a, b)] for a, b, _, units in forms]
    yield  # here and below, so that the whitened tests share the sweeps
    moments = []
    for (_, _, basis, units), futures in zip(forms, centred):
        a, b = map(Future.result, futures)
        if a is None or b is None:
            return None
        moments.append(network_moments(work, basis, a, b, units))
    yield
    variance = max(m.result().slope_variance(pair.dof_factor / nodes.count**2) for m in moments)
    return value, variance, forms[0][0], e + value * filtered.columns(0)
