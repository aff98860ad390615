"""The graph operators that the network null projects on, and their inner products G."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.files import CHUNK_ROWS, FileArray
from ...hashing import constant, mix
from ...linalg.operators import Path
from ...linalg.products import divide
from ...stats.moments import Moments, column_sums
from ...store.tiles import Step
from ..cache import Cache
from ..features.embedding import Numbering
from ..selection import Selection
from ..workspace import Workspace

WHOLE_GRAPH: Path = (Step(),)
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
    bits = mix(numbers ^ constant(stream))[:, None] >> np.arange(
        first, first + count, dtype=np.uint64
    )
    return (bits & np.uint64(1)).astype(np.float32) * 2 - 1


def _masked_signs(
    first: int, count: int, numbers: np.ndarray, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    signs = _signs(0, first, count, numbers) * mask
    return signs, column_sums(signs).astype(float)


def _centred(mean: np.ndarray, mask: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (rows - mean.astype(np.float32)) * mask


def _root_mean_square(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])[:, None]


def _scaled(rows: np.ndarray, spread: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return divide(rows, spread * mass)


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
    """Applies the operators to sheets that are zero outside one tested set."""

    def __init__(self, work: Workspace, nodes: Selection) -> None:
        self.passes, self.walker, self.nodes = work.passes, work.walker, nodes
        self.cache = Cache(work.stored, work.passes)

    def classes(self, step: Step) -> tuple[FileArray, int]:
        """Each node's class ⌊log₂ degree⌋, numbered without gaps, and how many there are."""

        def compute() -> tuple[FileArray, int]:
            degrees, passes = self.walker.degrees(step), self.passes
            used = passes.total("degree classes", _class_counts, [self.nodes.mask, degrees]) > 0
            numbers = partial(_class_numbers, np.maximum(np.cumsum(used) - 1, 0))
            sheet = passes.derive("degree classes", numbers, [degrees], passes.sheet(1, np.uint8))
            return sheet, int(used.sum())

        return self.passes.once(("classes", step, self.nodes.fingerprint), compute)

    def short_back(
        self, sheets: Sequence[FileArray], walks: Sequence[tuple[Path, int]]
    ) -> list[list[FileArray]]:
        """For each sheet W, the list of W itself and Qᵀ W for each walk. Each is computed once."""
        known = self.passes.known
        for path, times in walks:
            for power in range(1, times + 1):
                if lacking := [s for s in sheets if (s.prefix, path, power) not in known]:
                    before = [known.get((s.prefix, path, power - 1), s) for s in lacking]
                    after = self.walker.backward("network walks", path, before)
                    known.update({(s.prefix, path, power): out for s, out in zip(lacking, after)})
        return [[sheet, *(known[sheet.prefix, *walk] for walk in walks)] for sheet in sheets]

    def _spread(self, length: int) -> FileArray:
        """S⁻¹: the root of the diagonal of Q Qᵀ, estimated with probes."""

        def compute() -> FileArray:
            passes, signs = self.passes, partial(_signs, 1, 0, _SCALE_PROBES)
            probes = passes.derive(
                "long walks", signs, [Numbering()], passes.sheet(_SCALE_PROBES, "f4")
            )
            walked = self.walker.forward("long walks", WHOLE_GRAPH, [probes], length)
            spread = passes.derive("long walks", _root_mean_square, walked, passes.sheet(1, "f4"))
            passes.discard(probes, *walked)
            return spread

        return self.cache.column(["spread", length], compute)

    def long_back(self, sheets: Sequence[FileArray], length: int) -> list[FileArray]:
        """Qᵀ S W for each sheet. The whole graph is symmetric, so (Pᵀ)ᵏ = A Pᵏ⁻¹ D⁻¹."""
        passes, walker = self.passes, self.walker
        if lacking := [s for s in sheets if (s.prefix, length) not in passes.known]:
            by = [self._spread(length), walker.mass(WHOLE_GRAPH)]
            scaled = [
                passes.derive("long walks", _scaled, [s, *by], passes.sheet(s.width, s.dtype))
                for s in lacking
            ]
            means = walker.forward("long walks", WHOLE_GRAPH, scaled, length - 1)
            sums = walker.sums("long walks", WHOLE_GRAPH, means)
            passes.discard(*scaled, *means)
            passes.known.update({(s.prefix, length): out for s, out in zip(lacking, sums)})
        return [passes.known[sheet.prefix, length] for sheet in sheets]

    def _probe(self, basis: Basis, first: int, count: int) -> np.ndarray:
        """The sum over some probes g of (M B_k M g) · (M B_l M g)."""
        passes, walker, nodes = self.passes, self.walker, self.nodes
        signs, totals = passes.scan(
            "probes",
            partial(_masked_signs, first, count),
            [Numbering(), nodes.mask],
            passes.sheet(count, "f4"),
        )
        centred = partial(_centred, totals / nodes.count)
        probes = passes.derive("probes", centred, [nodes.mask, signs], passes.sheet(count, "f4"))
        (behind,) = self.short_back([probes], basis.short)
        ahead: dict[tuple[Path, int], list[FileArray]] = {}
        for path, times in basis.short:  # a path's powers come in order, from 1
            ahead[path, times] = walker.forward(
                "probes", path, ahead.get((path, times - 1), behind)
            )
        images = [*behind, *(sheet for walk in basis.short for sheet in ahead[walk])]
        pairs = len(images)
        for length in basis.long:
            (there,) = walker.forward(
                "probes", WHOLE_GRAPH, self.long_back([probes], length), length
            )
            images.append(
                passes.derive(
                    "probes", divide, [there, self._spread(length)], passes.sheet(count, "f4")
                )
            )
        classes, class_count = self.classes(basis.step)
        moments = passes.total(
            "probes",
            partial(_probe_moments, class_count, pairs),
            [nodes.mask, classes, *images],
            extra=16 * (len(images) + class_count) * min(passes.nodes, CHUNK_ROWS),
        )
        passes.discard(signs, *images)
        return np.sum([each.scatter for each in moments], axis=0)

    def inner_products(self, basis: Basis) -> np.ndarray:
        """G, estimated with random probes. It does not depend on the values, so it is kept."""
        nodes = self.nodes

        def compute() -> np.ndarray:
            # A few large communities make long walks nearly of low rank, which takes more probes.
            least = 16 if basis.long else 1 + (nodes.count < 4 * CHUNK_ROWS)
            probes = max(
                min(_PROBE_VALUES // nodes.count, 64 if nodes.nodes <= 16 * CHUNK_ROWS else 8),
                least,
            )
            images = (len(basis.short) + 1) ** 2 + len(basis.long)
            step = max(_ROUND_VALUES // (images * min(nodes.nodes, CHUNK_ROWS)), 1)
            rounds = [
                self._probe(basis, at, min(step, probes - at)) for at in range(0, probes, step)
            ]
            return np.sum(rounds, axis=0) / probes

        return self.cache.array(
            ["inner products", basis.short, basis.step, basis.long, nodes.fingerprint], compute
        )
