"""The `permutation` and `binned` nulls, as tasks over groups of tested nodes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.files import Rows, chunks
from ...errors import InputError
from ...query.plan import Plan, Term
from ...runtime.runner import Runner
from ...stats import shuffles
from ...stats.strata import stratify
from ..features.centring import Side
from ..selection import Compacted, Selection, select
from ..workspace import Workspace

_WORK = 1 << 22  # rows × shuffles in one task
_RESULT = 1 << 19  # floats that one task returns
_BINNED_FLOATS = 1 << 22
_GROUPS_AT_ONCE = 4


@dataclass(frozen=True)
class Shuffle:
    """T = fixedᵀ moved over some nodes, where the rows of `moved` are taken to be exchangeable."""

    fixed: Side
    moved: Side
    nodes: Selection
    coordinates: Rows | None = None  # if given, rows move only among nodes that are close in these

    @property
    def pairs(self) -> int:
        return self.fixed.width * self.moved.width

    def group(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of a group and their strata, in the order of the strata."""
        u, v = (
            Compacted(side.sheet, self.nodes).read(start, stop) for side in (self.fixed, self.moved)
        )
        if self.coordinates is None:
            return u, v, np.zeros(len(u), int)
        order, strata = stratify(Compacted(self.coordinates, self.nodes).read(start, stop))
        return u[order], v[order], strata

    @property
    def group_bytes(self) -> int:
        rows = min(self.nodes.count, 1 << 16)
        return rows * (4 * (self.fixed.sheet.row_bytes + self.moved.sheet.row_bytes) + 200)


def is_own(terms: tuple[Term, ...]) -> bool:
    return all(not term.path and all(isinstance(f, str) for f in term.fields) for term in terms)


def shuffled_side(plan: Plan) -> str | None:
    """Which side a shuffling null would move: one of own columns, or else a plain mean."""
    for name, terms in (("y", plan.y), ("x", plan.x)):
        if is_own(terms):
            return name
    for name, (first, *others) in (("y", plan.y), ("x", plan.x)):
        plain_mean = first.path and not first.nested and is_own((Term(first.fields),))
        if plain_mean and not others and not plan.given:
            return name
    return None


def before_averaging(work: Workspace, plan: Plan, term: Term, other: Side) -> Shuffle:
    """Uᵀ(P Z) = (Pᵀ U)ᵀ Z, so the values behind a mean can be shuffled where they lie."""
    own, mean = work.encoded(Term(term.fields), plan.kernel), work.encoded(term, plan.kernel)
    nodes = select(work.passes, [("missing", own.present)])
    (back,) = work.walker.backward("neighbour means", term.path, [other.sheet], mean.mass)
    moved = work.side("A side", (Term(term.fields, text=term.text),), plan.kernel, nodes)
    return Shuffle(Side(back, other.scatter), moved, nodes)


def _shuffle_groups(
    shuffle: Shuffle, groups: list[tuple[int, int]], count: int, seed: list[int]
) -> np.ndarray:
    return sum(  # type: ignore[return-value]
        shuffles.shuffled_crosses(
            *shuffle.group(start, stop), count, np.random.default_rng([*seed, start])
        )
        for start, stop in groups
    )


def permutation_null(runner: Runner, shuffle: Shuffle, permutations: int, seed: int) -> np.ndarray:
    """Rows move inside fixed groups: a subgroup of all permutations, so the test stays exact.

    Groups and batches follow from the data alone, and each pair of them has its own seed.
    """
    groups = chunks(shuffle.nodes.count)
    batch = max(min(_WORK // groups[0][1], _RESULT // shuffle.pairs), 1)
    step = max(_GROUPS_AT_ONCE, len(groups) // 16)  # keeps the graph small on a huge network
    rounds = -(-permutations // batch)
    null: list[np.ndarray] = []
    for first in range(0, rounds, 1024):
        calls = [
            [
                partial(
                    _shuffle_groups,
                    shuffle,
                    groups[at : at + step],
                    min(batch, permutations - number * batch),
                    [seed, 1, number],
                )
                for at in range(0, len(groups), step)
            ]
            for number in range(first, min(first + 1024, rounds))
        ]
        need = shuffle.group_bytes + 8 * batch * shuffle.pairs * 8
        null += runner.sums("permutations", calls, need, finish=shuffles.squared_norms)
    return np.concatenate(null)


def _bin_group(shuffle: Shuffle, bins: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    u, v, _ = shuffle.group(start, stop)
    return shuffles.binned_crosses(u, v, bins)


def _permute_bins(permutations: int, seed: int, sums: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return shuffles.binned_null(*sums, permutations, np.random.default_rng([seed, 2]))


def binned_null(runner: Runner, shuffle: Shuffle, permutations: int, seed: int) -> np.ndarray:
    most = 64 if shuffle.coordinates is None else 16  # with strata, a row of bins must be local
    while most > 16 and most * most * shuffle.pairs > _BINNED_FLOATS:
        most //= 2
    if most * most * shuffle.pairs > _BINNED_FLOATS:
        raise InputError(
            f"null='binned' cannot hold {shuffle.pairs:,} pairs of features. Use "
            "null='permutation', or method='rff'."
        )
    bins = shuffles.bin_count(shuffle.nodes.count, most)
    calls = [partial(_bin_group, shuffle, bins, *group) for group in chunks(shuffle.nodes.count)]
    need = shuffle.group_bytes + 8 * bins * bins * shuffle.pairs * 6
    return runner.sums("bins", [calls], need, finish=partial(_permute_bins, permutations, seed))[0]
