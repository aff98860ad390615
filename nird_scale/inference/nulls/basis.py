"""The graph operators that the network null projects on, and their inner products G."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks, random_signs
from ...chunking import CHUNK_ROWS
from ...linalg.operators import InverseDiagonal, Operator
from ...query.plan import Plan
from ...stats.moments import Moments, column_sums
from ...stats.streams import Probes
from ...store.steps import WHOLE_GRAPH, Path, Step
from ..degree_classes import degree_classes
from ..selection import Selection
from ..workspace import Workspace

_MOST_PATHS = 3  # of the variables, each of which adds a walk; the basis grows as their square
# The error of G falls as the root of tested nodes × probes, so a large graph needs only one probe.
_PROBE_VALUES = 1 << 18
_MOST_PROBES = 64  # the bits of one hash
_MOST_PROBES_ON_A_LARGE_GRAPH = 8  # where few nodes are tested, but each probe sweeps them all
_LARGE_GRAPH = 16 * CHUNK_ROWS
_LONG_WALK_PROBES = 16  # a few large communities make long walks nearly of low rank
_SCALE_PROBES = 16  # for the diagonal of a long walk, to about a fifth
_ROUND_VALUES = 1 << 21  # in one chunk of one round of probes: 8 MB


@dataclass(frozen=True)
class Basis:
    """Short walks Q give Q_p Q_qᵀ. A long walk gives S Q Qᵀ S, where S makes the diagonal 1.

    Without S, a long walk's operator would be all but zero outside the smallest communities.
    """

    short: tuple[tuple[Path, int], ...]  # the mean over a path, taken so many times
    step: Step  # what degree classes are counted along
    long: tuple[int, ...] = ()  # lengths of walks on the whole graph

    @classmethod
    def of(cls, plan: Plan) -> "Basis":
        """One and two steps along the whole graph, and along the variables' own paths."""
        paths = list(dict.fromkeys(t.path for t in (*plan.x, *plan.y) if t.path))[:_MOST_PATHS]
        powers = (1, 2) if len(paths) == 1 and len(paths[0]) == 1 else (1,)
        own = [(path, power) for path in paths if path != WHOLE_GRAPH for power in powers]
        return cls(((WHOLE_GRAPH, 1), (WHOLE_GRAPH, 2), *own), (paths or [WHOLE_GRAPH])[0][0])


def _root_mean_square(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])[:, None]


def long_walk(work: Workspace, length: int) -> Operator:
    """S Q, for Q = P to this power. The diagonal of Q Qᵀ is estimated with probes."""
    Q = work.graph.mean(WHOLE_GRAPH) ** length
    walked = Q @ random_signs(work.passes.rows, Probes.LONG_WALK_SCALE, _SCALE_PROBES)
    spread = partial(map_blocks, _root_mean_square, walked, width=1)
    return InverseDiagonal(work.graph.cached(("spread", length), np.float32, spread)) @ Q


def _masked_sums(signs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return column_sums(signs * mask).astype(float)


def _centred(mean: np.ndarray, rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return (rows - mean.astype(np.float32)) * mask


def _probe_moments(
    count: int, pairs: int, mask: np.ndarray, classes: np.ndarray, *images: np.ndarray
) -> tuple[Moments, ...]:
    """For each probe, the moments of its images under every operator, over the tested nodes."""
    columns = [image.compress(mask[:, 0], axis=0).T for image in images]
    indicators = classes[mask] == np.arange(count)[:, None]
    by_probe = ([image[probe] for image in columns] for probe in range(len(columns[0])))
    return tuple(
        Moments.of(np.vstack([*rows[:pairs], indicators * rows[0], *rows[pairs:]]).T)
        for rows in by_probe
    )


def _walks(
    work: Workspace, short: Sequence[tuple[Path, int]], array: BlockArray, *, back: bool
) -> list[BlockArray]:
    """X itself, then Q X (or Qᵀ X) for each walk. A path's powers come in order, from 1."""
    found: dict[tuple[Path, int], BlockArray] = {}
    for path, times in short:
        P = work.graph.mean(path)
        found[path, times] = (P.T if back else P) @ found.get((path, times - 1), array)
    return [array, *found.values()]


def _probe(work: Workspace, basis: Basis, nodes: Selection, first: int, count: int) -> np.ndarray:
    """The sum over some probes g of (H B_k H g) · (H B_l H g)."""
    passes = work.passes
    signs = random_signs(passes.rows, Probes.INNER_PRODUCTS, count, first)
    mean = passes.reduce("probes", _masked_sums, signs, nodes.mask) / nodes.count
    probes = map_blocks(partial(_centred, mean), signs, nodes.mask)
    behind = _walks(work, basis.short, probes, back=True)
    ahead = [_walks(work, basis.short, array, back=False) for array in behind]
    images = [array for by_walk in zip(*ahead) for array in by_walk]
    pairs = len(images)
    images += [Q @ Q.T @ probes for Q in (long_walk(work, length) for length in basis.long)]
    classes = degree_classes(work, basis.step, nodes).result()
    moments = passes.reduce(
        "probes",
        partial(_probe_moments, len(classes.counts), pairs),
        nodes.mask,
        classes.array,
        *images,
        extra_bytes=2 * 8 * (len(images) + len(classes.counts)) * passes.chunk_rows,
    )
    return np.sum([each.scatter for each in moments], axis=0)


def inner_products(work: Workspace, basis: Basis, nodes: Selection) -> np.ndarray:
    """G, estimated with random probes. It does not depend on the values, so it is kept."""

    def compute() -> np.ndarray:
        most = _MOST_PROBES if work.passes.rows <= _LARGE_GRAPH else _MOST_PROBES_ON_A_LARGE_GRAPH
        least = _LONG_WALK_PROBES if basis.long else 1 + (nodes.count < _PROBE_VALUES)
        probes = max(min(_PROBE_VALUES // nodes.count, most), least)
        images = (len(basis.short) + 1) ** 2 + len(basis.long)
        step = max(_ROUND_VALUES // (images * work.passes.chunk_rows), 1)
        rounds = range(0, probes, step)
        sums = [_probe(work, basis, nodes, first, min(step, probes - first)) for first in rounds]
        return np.sum(sums, axis=0) / probes

    key = ["inner products", basis.short, basis.step, basis.long, nodes.fingerprint]
    return work.graph.cache.array(key, compute)
