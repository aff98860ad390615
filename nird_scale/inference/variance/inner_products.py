"""The operators that the network HAC projects on, and Hutchinson's estimate of their inner products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks, random_signs
from ...arrays.passes import Future
from ...chunking import CHUNK_ROWS
from ...kernels import crosses
from ...query.plan import Plan
from ...stats.moments import column_sums, ones
from ...stats.streams import Probes
from ...store.steps import WHOLE_GRAPH, Path, Step
from ..selection import Selection
from ..workspace import Workspace
from .degree_classes import degree_classes

# The error of G falls as the root of tested nodes × probes, so a large graph needs only one probe.
_PROBE_VALUES = 1 << 18
_MOST_PROBES = 64  # the bits of one hash
_MOST_PROBES_ON_A_LARGE_GRAPH = 8  # where few nodes are tested, but each probe sweeps them all
_LARGE_GRAPH = 16 * CHUNK_ROWS
_ROUND_VALUES = 1 << 21  # in one chunk of one round of probes: 8 MB
_MOST_PATHS = 3  # of the variables, each of which adds a walk; the basis grows as their square


@dataclass(frozen=True)
class Basis:
    """Q_p Q_qᵀ for each pair of walks, the identity among them, and the degree classes."""

    walks: tuple[tuple[Path, int], ...]  # the mean over a path, taken so many times
    step: Step  # what degree classes are counted along

    @classmethod
    def of(cls, plan: Plan) -> "Basis":
        """One and two steps along the whole graph, and along the variables' own paths."""
        paths = list(dict.fromkeys(t.path for t in (*plan.x, *plan.y) if t.path))[:_MOST_PATHS]
        powers = (1, 2) if len(paths) == 1 and len(paths[0]) == 1 else (1,)
        own = [(path, power) for path in paths if path != WHOLE_GRAPH for power in powers]
        return cls(((WHOLE_GRAPH, 1), (WHOLE_GRAPH, 2), *own), (paths or [WHOLE_GRAPH])[0][0])


def _masked_sums(signs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return column_sums(signs * mask).astype(float)


def _centred(mean: np.ndarray, rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return (rows - mean.astype(np.float32)) * mask


def _probe_sums(
    count: int, mask: np.ndarray, classes: np.ndarray, order: np.ndarray, *images: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each probe, with Y its images under every operator and a column of ones, on the tested
    nodes: Yᵀ Y, and the probe times Y in each class. The probe is the first image."""
    order = order[mask[order[:, 0], 0]]
    ends = np.cumsum(np.bincount(classes[mask], minlength=count))
    origin = np.zeros(len(images) + 1)  # for float64: the classes must add up with all digits
    by_probe = (
        [*(each[:, probe, None] for each in images), ones(len(mask))]
        for probe in range(images[0].shape[1])
    )
    sums = np.array([crosses(Y, order=order[:, 0], ends=ends, origin=origin) for Y in by_probe])
    return sums.sum(axis=1), sums[..., 0]


def _scatter(sums: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The centred products, summed over the probes, in the order of the basis: the images, then
    the probe within each class. The probes are centred, so no digits are lost."""
    grams, within = sums
    (_, classes, width), total = within.shape, 0
    order = np.r_[: width - 1, width : width + classes]
    for gram, some in zip(grams, within):
        whole = np.block([[gram, some.T], [some, np.diag(some[:, 0])]])
        totals = whole[width - 1, order]
        total += whole[np.ix_(order, order)] - np.outer(totals, totals) / gram[-1, -1]
    return np.asarray(total)


def _walks(
    work: Workspace, walks: Sequence[tuple[Path, int]], array: BlockArray, *, back: bool
) -> list[BlockArray]:
    """X itself, then Q X (or Qᵀ X) for each walk. A path's powers come in order, from 1."""
    found: dict[tuple[Path, int], BlockArray] = {}
    for path, times in walks:
        P = work.graph.mean(path)
        found[path, times] = (P.T if back else P) @ found.get((path, times - 1), array)
    return [array, *found.values()]


def _centred_probes(work: Workspace, nodes: Selection, chosen: range) -> Future[BlockArray]:
    signs = random_signs(work.passes.rows, Probes.INNER_PRODUCTS, len(chosen), chosen.start)
    return work.passes.submit("probes", _masked_sums, signs, nodes.mask).then(
        lambda sums: map_blocks(partial(_centred, sums / nodes.count), signs, nodes.mask)
    )


def _probe(
    work: Workspace, basis: Basis, nodes: Selection, probes: BlockArray
) -> Future[np.ndarray]:
    """The sum over some probes g of (H B_k H g) · (H B_l H g)."""
    classes = degree_classes(work, basis.step, nodes).result()
    behind = _walks(work, basis.walks, probes, back=True)
    ahead = [_walks(work, basis.walks, array, back=False) for array in behind]
    images = [array for by_walk in zip(*ahead) for array in by_walk]
    sums = partial(_probe_sums, len(classes.counts))
    inputs = nodes.mask, classes.array, classes.order, *images
    return work.passes.submit("probes", sums, *inputs).then(_scatter)


class InnerProducts:
    """G, estimated with random probes. It does not depend on the values, so it is kept.

    The work is submitted in two steps, so that it can share a test's passes: the sums of the first
    probes at once, and their walks on `submit`.
    """

    def __init__(self, work: Workspace, basis: Basis, nodes: Selection) -> None:
        self._work, self._basis, self._nodes = work, basis, nodes
        self._key = ["inner products", basis.walks, basis.step, nodes.fingerprint]
        self._gram: Future[np.ndarray] | None = None
        if (kept := work.graph.cache.get(self._key)) is not None:
            self._gram = Future(partial(np.array, kept))
        else:
            self._first = _centred_probes(work, nodes, self._rounds()[0])

    @classmethod
    def of(cls, work: Workspace, basis: Basis, nodes: Selection) -> "InnerProducts":
        make = partial(cls, work, basis, nodes)
        return work.memo.once(("inner products", basis, nodes.fingerprint), make)

    def _rounds(self) -> list[range]:
        passes, basis, tested = self._work.passes, self._basis, self._nodes.count
        most = _MOST_PROBES if passes.rows <= _LARGE_GRAPH else _MOST_PROBES_ON_A_LARGE_GRAPH
        least = 1 + (tested < _PROBE_VALUES)
        probes = range(max(min(_PROBE_VALUES // tested, most), least))
        images = (len(basis.walks) + 1) ** 2
        step = max(_ROUND_VALUES // (images * passes.chunk_rows), 1)
        return [probes[first : first + step] for first in probes[::step]]

    @property
    def probes(self) -> int:
        return self._rounds()[-1].stop

    def _finish(self, total: np.ndarray) -> np.ndarray:
        """Later rounds have passes of their own, so that only one is in memory at a time."""
        work, nodes, rounds = self._work, self._nodes, self._rounds()
        for chosen in rounds[1:]:
            probes = _centred_probes(work, nodes, chosen).result()
            total = total + _probe(work, self._basis, nodes, probes).result()
        gram = total / self.probes
        work.graph.cache.put(self._key, gram.tolist())
        return gram

    def submit(self) -> Future[np.ndarray]:
        if self._gram is None:
            first = _probe(self._work, self._basis, self._nodes, self._first.result())
            self._gram = first.then(self._finish)
        return self._gram
