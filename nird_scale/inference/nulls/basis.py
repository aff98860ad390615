"""The graph operators that the network null projects on, and their inner products G."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, arange, map_blocks
from ...chunking import CHUNK_ROWS
from ...hashing import constant, mix
from ...linalg.operators import InverseDiagonal, divide
from ...stats.moments import Moments, column_sums
from ...store.tiles import WHOLE_GRAPH, Path, Step
from ..selection import Selection
from ..workspace import Workspace

_ALL_CLASSES = 42
_PROBE_VALUES = 1 << 18  # tested nodes × probes
_ROUND_VALUES = 1 << 21  # in one chunk of one round of probes
_SCALE_PROBES = 16


@dataclass(frozen=True)
class Basis:
    """Short walks Q give Q_p Q_qᵀ. A long walk gives S Q Qᵀ S, where S makes the diagonal 1.

    Without S, a long walk's operator would be all but zero outside the smallest communities.
    """

    short: tuple[tuple[Path, int], ...]  # the mean over a path, taken so many times
    step: Step  # what degree classes are counted along
    long: tuple[int, ...] = ()  # lengths of walks on the whole graph


def _class_counts(mask: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return np.bincount(np.frexp(degrees[mask])[1], minlength=_ALL_CLASSES)


def _class_numbers(numbers: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return numbers.take(np.frexp(degrees)[1])


def _signs(stream: int, first: int, count: int, numbers: np.ndarray) -> np.ndarray:
    """Random ±1. They depend on no seed, so that what is made from them can be shared."""
    bits = mix(numbers ^ constant(stream)) >> np.arange(first, first + count, dtype=np.uint64)
    return (bits & np.uint64(1)).astype(np.float32) * 2 - 1


def _masked_sums(signs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return column_sums(signs * mask).astype(float)


def _centred(mean: np.ndarray, rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return (rows - mean.astype(np.float32)) * mask


def _root_mean_square(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])[:, None]


def _scaled(rows: np.ndarray, spread: np.ndarray, degree: np.ndarray) -> np.ndarray:
    return divide(rows, spread * degree)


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


class Operators:
    """Applies the operators to arrays that are zero outside one tested set."""

    def __init__(self, work: Workspace, nodes: Selection) -> None:
        self.work, self.passes, self.graph, self.nodes = work, work.passes, work.graph, nodes

    def classes(self, step: Step) -> tuple[BlockArray, int]:
        """Each node's class ⌊log₂ degree⌋, numbered without gaps, and how many there are."""

        def compute() -> tuple[BlockArray, int]:
            degrees = self.graph.degree(step)
            used = self.passes.reduce("degree classes", _class_counts, self.nodes.mask, degrees) > 0
            numbers = partial(_class_numbers, np.maximum(np.cumsum(used) - 1, 0))
            return map_blocks(numbers, degrees, dtype=np.uint8).persist(), int(used.sum())

        return self.work.memo.once(("classes", step, self.nodes.fingerprint), compute)

    def short_back(self, array: BlockArray, walks: Sequence[tuple[Path, int]]) -> list[BlockArray]:
        """W itself, and Qᵀ W for each walk. A path's powers come in order, from 1."""
        found: dict[tuple[Path, int], BlockArray] = {}
        for path, times in walks:
            found[path, times] = self.graph.mean(path).T @ found.get((path, times - 1), array)
        return [array, *found.values()]

    def _signs(self, stream: int, first: int, count: int) -> BlockArray:
        signs = partial(_signs, stream, first, count)
        return map_blocks(signs, arange(self.passes.rows), width=count, dtype=np.float32)

    def _spread(self, length: int) -> BlockArray:
        """S⁻¹: the root of the diagonal of Q Qᵀ, estimated with probes."""
        walked = self.graph.mean(WHOLE_GRAPH) ** length @ self._signs(1, 0, _SCALE_PROBES)
        spread = partial(map_blocks, _root_mean_square, walked, width=1)
        return self.graph.cached(("spread", length), np.float32, spread)

    def long_back(self, array: BlockArray, length: int) -> BlockArray:
        """Qᵀ S W. The whole graph is symmetric, so (Pᵀ)ᵏ = A Pᵏ⁻¹ D⁻¹."""
        degree = self.graph.weighted_degree(WHOLE_GRAPH)
        scaled = map_blocks(_scaled, array, self._spread(length), degree)
        return self.graph.walks(WHOLE_GRAPH) @ self.graph.mean(WHOLE_GRAPH) ** (length - 1) @ scaled

    def _probe(self, basis: Basis, first: int, count: int) -> np.ndarray:
        """The sum over some probes g of (M B_k M g) · (M B_l M g)."""
        passes, nodes, signs = self.passes, self.nodes, self._signs(0, first, count)
        mean = passes.reduce("probes", _masked_sums, signs, nodes.mask) / nodes.count
        probes = map_blocks(partial(_centred, mean), signs, nodes.mask)
        behind = self.short_back(probes, basis.short)
        ahead: dict[tuple[Path, int], list[BlockArray]] = {}
        for path, times in basis.short:
            before = ahead.get((path, times - 1), behind)
            ahead[path, times] = [self.graph.mean(path) @ array for array in before]
        images = [*behind, *(array for walk in basis.short for array in ahead[walk])]
        pairs = len(images)
        for length in basis.long:
            walk = InverseDiagonal(self._spread(length)) @ self.graph.mean(WHOLE_GRAPH) ** length
            images.append(walk @ self.long_back(probes, length))
        classes, class_count = self.classes(basis.step)
        moments = passes.reduce(
            "probes",
            partial(_probe_moments, class_count, pairs),
            nodes.mask,
            classes,
            *images,
            extra_bytes=16 * (len(images) + class_count) * passes.chunk_rows,
        )
        return np.sum([each.scatter for each in moments], axis=0)

    def inner_products(self, basis: Basis) -> np.ndarray:
        """G, estimated with random probes. It does not depend on the values, so it is kept."""
        nodes = self.nodes

        def compute() -> np.ndarray:
            # A few large communities make long walks nearly of low rank, which takes more probes.
            least = 16 if basis.long else 1 + (nodes.count < 4 * CHUNK_ROWS)
            probes = max(
                min(_PROBE_VALUES // nodes.count, 64 if self.passes.rows <= 16 * CHUNK_ROWS else 8),
                least,
            )
            images = (len(basis.short) + 1) ** 2 + len(basis.long)
            step = max(_ROUND_VALUES // (images * min(self.passes.rows, CHUNK_ROWS)), 1)
            rounds = [
                self._probe(basis, at, min(step, probes - at)) for at in range(0, probes, step)
            ]
            return np.sum(rounds, axis=0) / probes

        return self.graph.cache.array(
            ["inner products", basis.short, basis.step, basis.long, nodes.fingerprint], compute
        )
