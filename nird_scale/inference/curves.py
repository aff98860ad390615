"""How y depends on x: its mean in bins of x, over all tested nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.files import Columns, Rows
from ..query.plan import Plan, Term
from ..stats.curves import Curve, bin_edges, bin_sums
from .features.centring import Side
from .features.embedding import Plain
from .nulls.choice import Pair
from .selection import Compacted
from .workspace import Workspace

_SAMPLE = 1 << 13


@dataclass(frozen=True)
class Shown:
    """Columns that a reader can make sense of, and that could stand for a side."""

    rows: Columns
    plain: list[Plain]
    averaged: bool

    def label(self, column: int) -> str:
        plain = self.plain[column]
        name = plain.name if plain.level is None else f"{plain.name} = {plain.level}"
        name += {"date": " (days since 1970)", "timestamp": " (µs since 1970)"}.get(plain.type, "")
        if plain.level is None:
            return f"neighbours' mean {name}" if self.averaged else name
        return f"share of neighbours with {name}" if self.averaged else f"share with {name}"


def plain_view(work: Workspace, plan: Plan, terms: Sequence[Term], side: Side) -> Shown:
    encoded = work.encoded(terms[0], plan.kernel)
    if encoded.plain:
        return Shown(encoded.plain_rows, encoded.plain, bool(terms[0].path))
    return Shown(Columns(side.sheet, 0, 1), [Plain(f"leading feature of {terms[0].text}")], False)


def _closest(columns: np.ndarray, score: np.ndarray, plain: Sequence[Plain]) -> int:
    """Of two levels, which mirror each other, the later one (true rather than false)."""
    if len(plain) == 2 and plain[0].level is not None:
        return int(str(plain[1].level) > str(plain[0].level))
    centred = columns - columns.mean(axis=0)
    return int(np.argmax(np.abs(score @ centred) / (np.linalg.norm(centred, axis=0) + 1e-30)))


def _choose(
    pair: Pair, x: Shown, y: Shown, cross: np.ndarray
) -> tuple[int, int, np.ndarray, list[np.ndarray]]:
    nodes = pair.nodes
    sources: list[Rows] = [pair.u.sheet, pair.v.sheet, x.rows, y.rows]
    u, v, xs, ys = (Compacted(rows, nodes).read(0, min(nodes.count, _SAMPLE)) for rows in sources)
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


def curves(
    work: Workspace, pair: Pair, x: Shown, y: Shown, cross: np.ndarray, dependent: bool
) -> tuple[Curve, ...]:
    """Against the plain x and, if that misses most of a dependence, against the feature that drives it."""
    y = replace(y, rows=pair.outcome or y.rows)
    ((of_x, of_y, direction, edges),) = work.runner.map(
        "profile", [partial(_choose, pair, x, y, cross)]
    )
    inputs: list[Rows] = [
        pair.nodes.mask,
        pair.u.sheet,
        Columns(x.rows, of_x, 1),
        Columns(y.rows, of_y, 1),
    ]
    sums = work.passes.total("profile", partial(_sums, direction, edges), inputs)
    along, up = x.plain[of_x], y.plain[of_y]
    y_label = y.label(of_y) + ("" if pair.outcome is None else ", less what given explains")
    origin = up.origin if pair.outcome is None else 0
    plain, feature = (
        replace(curve, mean=curve.mean * up.unit + origin, spread=curve.spread * up.unit)
        for curve in map(
            Curve.of,
            (x.label(of_x), "the feature of x that drives it (in s.d.)"),
            [y_label] * 2,
            sums,
        )
    )
    plain = replace(plain, x=plain.x * along.unit + along.origin)
    return (plain, feature) if dependent and feature.explained > 3 * plain.explained else (plain,)
