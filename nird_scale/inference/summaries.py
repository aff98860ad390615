"""Plain summaries of the neighbours' values, in float64. Each is NaN where no neighbour has a value."""

from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..errors import InputError, quoted
from ..kernels import add_greatest
from ..linalg.operators import Adjacency
from ..query.plan import Term
from .features.values import Values
from .workspace import Workspace

STATS = ("mean", "std", "sum", "min", "max")
_ROUNDING = 1e-14  # of a mean square, which is all that equal values leave of a variance
_SIGN = np.uint64(1 << 63)


def _with_presence(levels: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    parts = np.nan_to_num(values) if levels is None else values == levels
    return np.hstack([parts, ~np.isnan(values)])


def _means(sums: np.ndarray) -> np.ndarray:
    return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)


def _sums(sums: np.ndarray) -> np.ndarray:
    return np.where(sums[:, -1:] > 0, sums[:, :-1], np.nan)


def _powers(origin: float, values: np.ndarray) -> np.ndarray:
    centred = np.nan_to_num(values - origin)
    return np.hstack([centred, centred**2, ~np.isnan(values)])


def _deviation(sums: np.ndarray) -> np.ndarray:
    mean, square = np.hsplit(_means(sums), 2)
    variance = square - mean**2
    return np.sqrt(np.where(variance < _ROUNDING * square, 0, variance))


def _ranked(sign: int, values: np.ndarray) -> np.ndarray:
    """Unsigned integers in the order of the values. A missing one is 0, with which products start."""
    bits = (sign * values).view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN) * ~np.isnan(values)


def _unranked(sign: int, ranks: np.ndarray) -> np.ndarray:
    return sign * np.where(ranks >= _SIGN, ranks ^ _SIGN, ~ranks).view(float)


def _extreme(work: Workspace, term: Term, values: Values, stat: str) -> BlockArray:
    if len(term.path) > 1:
        raise InputError(
            f"{stat} is taken over one step, and {quoted(term.text)} has two. Export it by itself, "
            "with mean, std or sum."
        )
    sign = 1 if stat == "max" else -1
    ranks = map_blocks(partial(_ranked, sign), values.array, dtype=np.uint64, elementwise=True)
    greatest = Adjacency(work.graph.edges, term.path[0], plain=True, adder=add_greatest) @ ranks
    return map_blocks(partial(_unranked, sign), greatest, dtype=float, elementwise=True)


def summary(
    work: Workspace, term: Term, values: Values, stat: str, levels: np.ndarray | None = None
) -> BlockArray:
    """Of a number or, with `levels`, of whether a label has each of them."""
    if stat in ("min", "max"):
        return _extreme(work, term, values, stat)
    walks, width = work.graph.walks(term.path), 1 if levels is None else len(levels)
    if stat == "std":
        powers = map_blocks(partial(_powers, values.mean), values.array, width=3)
        return map_blocks(_deviation, walks @ powers, width=1, elementwise=True)
    packed = map_blocks(partial(_with_presence, levels), values.array, width=width + 1)
    sums = work.memo.once(("sums", values.array, term.path), partial(walks.apply, packed))
    return map_blocks(_means if stat == "mean" else _sums, sums, width=width, elementwise=True)
