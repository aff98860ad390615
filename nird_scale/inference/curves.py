"""How y depends on x: its mean in bins of x, over all tested nodes.

With `given`, both are residuals, as in an added-variable plot, so the picture has the slope.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray
from ..stats.curves import Curve, Mixing, bin_edges, bin_sums
from ..stats.estimates import LEVEL
from ..stats.moments import moments_within
from .features.embedding import RawColumn
from .features.values import in_order
from .pair import Pair
from .selection import Selection

_SAMPLE = 1 << 13  # nodes on which the bins are chosen; some hundreds for each bin
_NEVER = 1e-3  # an expected count below this is rounding error
_MUCH_CLEARER = 3  # a second picture must explain this many times the variance of the first


def _closest(columns: np.ndarray, score: np.ndarray, raw: Sequence[RawColumn]) -> int:
    """Of two levels, which mirror each other, the later one (true rather than false)."""
    if len(raw) == 2 and raw[0].level is not None:
        return in_order([each.level or "" for each in raw])[-1]
    centred = columns - columns.mean(axis=0)
    return int(np.argmax(np.abs(score @ centred) / (np.linalg.norm(centred, axis=0) + 1e-30)))


def _choose(
    nodes: Selection,
    arrays: Sequence[BlockArray],
    columns: Sequence[Sequence[RawColumn]],
    scatter: np.ndarray,
    cross: np.ndarray,
) -> tuple[int, int, np.ndarray, list[np.ndarray]]:
    u, v, xs, ys = (nodes.head(array, _SAMPLE) for array in arrays)
    left, _, right = np.linalg.svd(cross, full_matrices=False)
    of_x, of_y = _closest(xs, u @ left[:, 0], columns[0]), _closest(ys, v @ right[0], columns[1])
    direction = left[:, 0] * (1 if (v @ right[0]) @ (ys[:, of_y] - ys[:, of_y].mean()) >= 0 else -1)
    direction = (direction / np.sqrt(direction**2 @ scatter / nodes.count)).astype(u.dtype)
    return of_x, of_y, direction, [bin_edges(xs[:, of_x]), bin_edges(u @ direction)]


def _sums(
    direction: np.ndarray,
    edges: list[np.ndarray],
    mask: np.ndarray,
    u: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> tuple:
    keep = mask[:, 0]
    return tuple(
        bin_sums(e, along[keep], y[:, 0][keep]) for e, along in zip(edges, (x[:, 0], u @ direction))
    )


def _mixing(pair: Pair) -> Mixing:
    """With `given`, what is expected is what the given variables lead one to expect."""
    x, y = pair.sides
    shares, moments = (
        pair.work.passes.submit("curves", moments_within, pair.nodes.mask, *arrays)
        for arrays in ((x.raw, y.raw), (x.residuals, y.residuals))
    )
    cut, raw = len(x.columns), shares.result()
    together = raw.scatter[cut:, :cut] + raw.count * np.outer(raw.mean[cut:], raw.mean[:cut])
    expected = together - moments.result().scatter[cut:, :cut]
    ratio = together.clip(0) / np.where(expected > _NEVER, expected, np.nan)
    xs, ys = ([each.level or "" for each in side.columns] for side in (x, y))
    return Mixing(
        x.quantity(0),
        y.quantity(0),
        [xs[i] for i in in_order(xs)],
        [ys[i] for i in in_order(ys)],
        ratio[np.ix_(in_order(ys), in_order(xs))],
    )


def curves(pair: Pair, cross: np.ndarray, pvalue: float) -> tuple[Curve | Mixing, ...]:
    """Against the raw x and, if that misses most of a dependence, against the feature that drives it."""
    (x, y), passes, mask = pair.sides, pair.work.passes, pair.nodes.mask
    are_labels = all(side.columns[0].level is not None for side in pair.sides)
    if are_labels and len(x.columns) * len(y.columns) > 4:
        return (_mixing(pair),)
    arrays = x.features.array, y.features.array, x.residuals, y.residuals
    choose = partial(_choose, pair.nodes, arrays, (x.columns, y.columns), x.features.scatter, cross)
    chosen = passes.submit_task(
        "curves", choose, pair.nodes.rows(0, _SAMPLE), reads=[mask, *arrays]
    )
    of_x, of_y, direction, edges = chosen.result()
    inputs = mask, x.features.array, x.residuals.columns(of_x), y.residuals.columns(of_y)
    sums = passes.reduce("curves", partial(_sums, direction, edges), *inputs)
    along, up = x.columns[of_x], y.columns[of_y]
    adjusted = pair.regression is not None
    cause, outcome = (replace(q, adjusted=adjusted) for q in (x.quantity(of_x), y.quantity(of_y)))
    start, origin = (0, 0) if adjusted else (along.origin, up.origin)
    raw, feature = (
        replace(curve, mean=curve.mean * up.unit + origin, spread=curve.spread * up.unit)
        for curve in map(Curve.of, (cause, None), [outcome] * 2, sums)
    )
    raw = replace(raw, x=raw.x * along.unit + start)
    is_clearer = feature.explained > _MUCH_CLEARER * raw.explained
    return (raw, feature) if pvalue <= LEVEL and is_clearer else (raw,)
