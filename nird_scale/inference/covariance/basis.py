"""The graph operators that the network null projects on."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import map_blocks, random_signs
from ...linalg.operators import InverseDiagonal, Operator
from ...query.plan import Plan
from ...stats.streams import Probes
from ...store.steps import WHOLE_GRAPH, Path, Step
from ..workspace import Workspace

_MOST_PATHS = 3  # of the variables, each of which adds a walk; the basis grows as their square
_SCALE_PROBES = 16  # for the diagonal of a long walk, to about a fifth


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
