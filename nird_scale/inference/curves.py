"""How y depends on x: its mean in bins of x, over all tested nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray
from ..query.plan import Plan, Term
from ..stats.curves import Curve, Mixing, bin_edges, bin_sums
from ..stats.moments import moments_within
from .features.centred import Features
from .features.embedding import Plain
from .features.values import in_order
from .pair import Pair
from .workspace import Workspace

_SAMPLE = 1 << 13  # nodes on which the bins are chosen; some hundreds for each bin
_NEVER = 1e-3  # an expected count below this is rounding error
_MUCH_CLEARER = 3  # a second picture must explain this many times the variance of the first


@dataclass(frozen=True)
class PlainView:
    """Columns that a reader can make sense of, and that could stand for x or y."""

    rows: BlockArray
    plain: list[Plain]
    averaged: bool

    def label(self, column: int) -> str:
        plain = self.plain[column]
        name = plain.name if plain.level is None else f"{plain.name} = {plain.level}"
        name += {"date": " (days since 1970)", "timestamp": " (µs since 1970)"}.get(plain.type, "")
        if plain.level is None:
            return f"neighbours' mean {name}" if self.averaged else name
        name += f" (one of {len(self.plain)} levels)" if len(self.plain) > 2 else ""
        return f"share of neighbours with {name}" if self.averaged else f"share with {name}"


def plain_view(work: Workspace, plan: Plan, terms: Sequence[Term], features: Features) -> PlainView:
    embedding = work.embedding(terms[0], plan.kernel)
    if embedding.plain:
        return PlainView(embedding.plain_rows, embedding.plain, bool(terms[0].path))
    return PlainView(features.leading(1), [Plain(f"leading feature of {terms[0].text}")], False)


def _closest(columns: np.ndarray, score: np.ndarray, plain: Sequence[Plain]) -> int:
    """Of two levels, which mirror each other, the later one (true rather than false)."""
    if len(plain) == 2 and plain[0].level is not None:
        return in_order([each.level or "" for each in plain])[-1]
    centred = columns - columns.mean(axis=0)
    return int(np.argmax(np.abs(score @ centred) / (np.linalg.norm(centred, axis=0) + 1e-30)))


def _choose(
    pair: Pair, x: PlainView, y: PlainView, cross: np.ndarray
) -> tuple[int, int, np.ndarray, list[np.ndarray]]:
    nodes = pair.nodes
    arrays = pair.u.array, pair.v.array, x.rows, y.rows
    u, v, xs, ys = (nodes.head(array, _SAMPLE) for array in arrays)
    left, _, right = np.linalg.svd(cross, full_matrices=False)
    of_x, of_y = _closest(xs, u @ left[:, 0], x.plain), _closest(ys, v @ right[0], y.plain)
    direction = left[:, 0] * (1 if (v @ right[0]) @ (ys[:, of_y] - ys[:, of_y].mean()) >= 0 else -1)
    direction = (direction / np.sqrt(direction**2 @ pair.u.scatter / nodes.count)).astype(u.dtype)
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


def _mixing(work: Workspace, pair: Pair, x: PlainView, y: PlainView) -> Mixing:
    """With `given`, what is expected is what the given variables lead one to expect."""
    compared = pair.fit.plain if pair.fit else (x.rows, y.rows)
    shares, moments = (
        work.passes.submit("curves", moments_within, pair.nodes.mask, *arrays)
        for arrays in ((x.rows, y.rows), compared)
    )
    cut, raw = len(x.plain), shares.result()
    together = raw.scatter[cut:, :cut] + raw.count * np.outer(raw.mean[cut:], raw.mean[:cut])
    expected = together - moments.result().scatter[cut:, :cut]
    ratio = together.clip(0) / np.where(expected > _NEVER, expected, np.nan)
    xs, ys = ([each.level or "" for each in view.plain] for view in (x, y))
    x_label, y_label = (
        ("neighbours' " if v.averaged else "own ") + v.plain[0].name for v in (x, y)
    )
    return Mixing(
        x_label,
        y_label,
        [xs[i] for i in in_order(xs)],
        [ys[i] for i in in_order(ys)],
        ratio[np.ix_(in_order(ys), in_order(xs))],
    )


def curves(
    work: Workspace, pair: Pair, x: PlainView, y: PlainView, cross: np.ndarray, dependent: bool
) -> tuple[Curve | Mixing, ...]:
    """Against the plain x and, if that misses most of a dependence, against the feature that drives it."""
    if all(v.plain[0].level is not None for v in (x, y)) and len(x.plain) * len(y.plain) > 4:
        return (_mixing(work, pair, x, y),)
    y = replace(y, rows=pair.fit.plain[1]) if pair.fit else y
    mask, u = pair.nodes.mask, pair.u.array
    of_x, of_y, direction, edges = work.passes.submit_task(
        "curves", partial(_choose, pair, x, y, cross), reads=[mask, u, pair.v.array, x.rows, y.rows]
    ).result()
    sums = work.passes.reduce(
        "curves",
        partial(_sums, direction, edges),
        mask,
        u,
        x.rows.columns(of_x),
        y.rows.columns(of_y),
    )
    along, up = x.plain[of_x], y.plain[of_y]
    y_label = y.label(of_y) + ("" if pair.fit is None else ", adjusted for the given variables")
    origin = up.origin if pair.fit is None else 0
    plain, feature = (
        replace(curve, mean=curve.mean * up.unit + origin, spread=curve.spread * up.unit)
        for curve in map(
            Curve.of,
            (x.label(of_x), "the pattern in x that y follows most (standard deviations)"),
            [y_label] * 2,
            sums,
        )
    )
    plain = replace(plain, x=plain.x * along.unit + along.origin)
    return (
        (plain, feature)
        if dependent and feature.explained > _MUCH_CLEARER * plain.explained
        else (plain,)
    )
