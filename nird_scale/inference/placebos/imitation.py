"""Noise that has a column's values and its autocorrelation, and is independent of all else.

It is a sum of independent noises, each filtered by some lazy steps (I + N) / 2 over the graph, or by
(I − N) / 2 for neighbours that are unlike. Autocorrelations are linear in the shares of those, which
are fitted by non-negative least squares. The column's values are then dealt out by rank.

Filtered noise varies less at hubs, and y may follow degree, which would be a true dependence. So
several are made at once, and each is divided by their root mean square at the node. That gives every
node exactly the same law.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, arange, hstack, map_blocks
from ...chunking import CHUNK_ROWS
from ...hashing import signs
from ...memo import Memo
from ...stats.moments import inner, mean_squares
from ...stats.streams import Probes
from ...store.steps import Path
from ...warning import Doubt
from ..features.values import Values, Vector
from ..features.vectors import COMPONENTS, summarised
from ..least_squares import regress_out
from ..policy import WEAK_PLACEBOS
from ..selection import Selection, select
from ..whitening.filters import Peers
from ..workspace import Workspace

_AT_ONCE = 16
_FILTERS = (0, 1, 2, 4, 8, 16, 32, -1, -2, -4)  # lazy steps; negative ones set neighbours apart
# The steps at which autocorrelation is matched, and their weights. The last only settles how far it
# reaches. The weight of the shares' sum keeps that at 1.
_LAGS, _OF_THE_SUM = {1: 1.0, 2: 1.0, 4: 0.3}, 10
_ROUNDS = 4  # of fitting; ranks, ties and labels weaken the autocorrelation of the noise
_MEASURED = 200_000  # values of trial noise, which give an autocorrelation to about ±0.005
_LEAST_SHARE = 0.01  # of a filter that is worth its products
_LABEL_SIGNS = 4  # random signs of a label, whose mean product is 1 within a level and else 0


def _normal(seed: int, width: int, numbers: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng([seed, int(numbers[0, 0])])
    return rng.standard_normal((len(numbers), width), np.float32)


def _evened(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.maximum(mean_squares(rows), 1e-30))


def _by_rank(
    noises: np.ndarray, values: np.ndarray, noise: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """`noises` and `values` are sorted samples."""
    return np.where(mask, values.take(np.searchsorted(noises, noise), mode="clip"), np.nan)


def _rank_scores(sample: np.ndarray, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    ranks = sum(np.searchsorted(sample, values, side) for side in ("left", "right"))
    return mask * (ranks / len(sample) - 1)


def _label_scores(codes: np.ndarray, mask: np.ndarray) -> np.ndarray:
    keys = np.where(mask, codes, 0).astype(np.uint64)
    return mask * signs(Probes.LABEL_SIGNS, 0, _LABEL_SIGNS, keys)


def _sorted_head(nodes: Selection, array: BlockArray) -> np.ndarray:
    return np.sort(nodes.head(array, CHUNK_ROWS).T)


def _column_products(a: np.ndarray, *others: np.ndarray) -> np.ndarray:
    return np.array([np.einsum("ij,ij->j", a, b, dtype=float) for b in (a, *others)])


@dataclass(frozen=True)
class _Imitator:
    work: Workspace
    values: Values
    peers: Peers  # among the nodes that have a value
    sample: np.ndarray  # of the values, sorted
    rng: np.random.Generator
    width: int = _AT_ONCE

    def _noise(self) -> BlockArray:
        draw = partial(_normal, int(self.rng.integers(2**63)), self.width)
        noise = map_blocks(draw, arange(self.work.passes.rows), width=self.width, dtype=np.float32)
        return noise * self.peers.nodes.mask

    def _centred(self, array: BlockArray) -> BlockArray:
        return regress_out(self.work, [array], [], self.peers.nodes)[0]

    def _filtered(self, steps: int) -> BlockArray:
        """With a mean square of 1."""
        passes, noise = self.work.passes, self._noise()
        for _ in range(abs(steps)):
            around = self.peers.N @ noise
            noise = 0.5 * (noise + around if steps > 0 else noise - around)
            passes.store("filter noise", [noise])
        noise = self._centred(noise)
        square = passes.reduce("filter noise", inner, noise, noise)
        return noise * float(np.sqrt(self.peers.nodes.count * self.width / max(square, 1e-30)))

    def mixed(self, shares: dict[int, float]) -> BlockArray:
        parts = [self._filtered(steps) * float(share**0.5) for steps, share in shares.items()]
        return map_blocks(_evened, sum(parts[1:], parts[0])).persist()

    def dealt(self, noise: BlockArray) -> Iterator[BlockArray]:
        """For each column of noise, the values in its order."""
        nodes = self.peers.nodes
        for column, noises in enumerate(sorted_head(self.work, nodes, noise)):
            deal = partial(_by_rank, noises, self.sample)
            yield map_blocks(deal, noise.columns(column), nodes.mask, dtype=float).persist()

    def _scores(self, array: BlockArray) -> BlockArray:
        mask = self.peers.nodes.mask
        if self.values.levels is None:
            return map_blocks(partial(_rank_scores, self.sample), array, mask, dtype=np.float32)
        return map_blocks(_label_scores, array, mask, width=_LABEL_SIGNS, dtype=np.float32)

    def _autocorrelation(self, arrays: Sequence[BlockArray]) -> np.ndarray:
        walked = [self._centred(hstack(arrays))]
        for _ in range(max(_LAGS)):
            walked.append(self.peers.N @ walked[-1])
        chosen = (walked[lag] for lag in (0, *_LAGS))
        own, *lagged = self.work.passes.reduce("filter noise", _column_products, *chosen).sum(
            axis=1
        )
        return np.array(lagged) / max(own, 1e-30)

    def fitted_shares(self) -> tuple[dict[int, float], list[Doubt]]:
        from scipy.optimize import nnls

        count = int(np.clip(_MEASURED // self.peers.nodes.count, 1, _AT_ONCE))
        each = [self._autocorrelation([self.mixed({k: 1}).columns(0, count)]) for k in _FILTERS]
        weights = np.array([*_LAGS.values(), _OF_THE_SUM])
        matrix = np.vstack([np.transpose(each), np.ones(len(each))]) * weights[:, None]
        aim = wanted = self._autocorrelation([self._scores(self.values.array)])
        for _ in range(_ROUNDS):
            shares = nnls(matrix, np.r_[aim, 1] * weights)[0]
            found = {k: share for k, share in zip(_FILTERS, shares) if share > _LEAST_SHARE}
            trials = itertools.islice(self.dealt(self.mixed(found)), count)
            reached = self._autocorrelation(list(map(self._scores, trials)))
            aim = aim + wanted - reached
        doubt = Doubt(
            "weak_placebos", column=self.values.name, wanted=wanted[0], reached=reached[0]
        )
        return found, [doubt] if abs(wanted[0]) - abs(reached[0]) > WEAK_PLACEBOS else []


@dataclass(frozen=True)
class Imitations:
    """Of one column. They lack a value where it does."""

    imitator: _Imitator
    shares: dict[int, float]
    doubts: list[Doubt]
    stream: Callable[[int], np.random.Generator]
    _memo: Memo = field(default_factory=Memo)

    def _vector(self, number: int, name: str, like: Vector) -> Values:
        """Normal noise, in which each number has the autocorrelation of a typical direction."""
        width = max(length := like.rows.width, _AT_ONCE)
        imitator = replace(self.imitator, rng=self.stream(1 + number), width=width)
        noise = imitator.mixed(self.shares).columns(0, length)
        axes = np.eye(length, min(length, COMPONENTS))
        return summarised(imitator.work.passes, name, replace(like, rows=noise), axes).result()

    def numbered(self, number: int) -> Values:
        if vector := self.imitator.values.vector:
            return self._vector(number, self.imitator.values.name, vector)
        batch, place = divmod(number, _AT_ONCE)
        imitator = replace(self.imitator, rng=self.stream(1 + batch))
        arrays = self._memo.latest(
            "batch", batch, lambda: list(imitator.dealt(imitator.mixed(self.shares)))
        )
        return replace(imitator.values, array=arrays[place])


def sorted_head(work: Workspace, nodes: Selection, array: BlockArray) -> np.ndarray:
    """(columns, rows): a random sample of each column, or on a small graph all of it."""
    task, size = partial(_sorted_head, nodes, array), 3 * CHUNK_ROWS * array.row_bytes
    rows, reads = nodes.rows(0, CHUNK_ROWS), [array, nodes.mask]
    return work.passes.submit_task("rank noise", task, rows, reads=reads, extra_bytes=size).result()


def imitations(
    work: Workspace,
    values: Values,
    path: Path,
    stream: Callable[[int], np.random.Generator],
    *,
    shuffled: bool,
) -> Imitations:
    if vector := values.vector:
        direction = stream(0).normal(size=(vector.rows.width, 1))
        values = replace(values, array=0 * values.array + (vector.rows @ direction).astype(float))
    has_value = map_blocks(np.isfinite, values.array, dtype=bool)
    nodes = select(work.passes, [("missing", has_value)] * (values.count < has_value.rows))
    (sample,) = sorted_head(work, nodes, values.array)
    imitator = _Imitator(work, values, Peers.along(work, path, nodes), sample, stream(0))
    shares, doubts = ({0: 1.0}, []) if shuffled else imitator.fitted_shares()
    return Imitations(imitator, shares, doubts, stream)
