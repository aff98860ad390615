"""Whether a handful of nodes hold most of a column's variance."""

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...warning import Doubt
from ..policy import FEW
from ..workspace import Workspace


def _even_powers(rows: np.ndarray) -> np.ndarray:
    squares = np.square(rows, dtype=float)
    return np.array([squares.sum(), np.vdot(squares, squares)])


def effective_size(work: Workspace, centred: BlockArray) -> Future[float]:
    """Kish's effective sample size of a column's squares: n / 3 if it is normal."""
    sums = work.passes.submit("check extremes", _even_powers, centred)
    return sums.then(lambda found: float(found[0] ** 2 / (found[1] + 1e-300)))


def about_outcome(name: str, size: float, nodes: int) -> list[Doubt]:
    """On a tiny graph, even normal values have a small effective size."""
    return [Doubt("extreme_outcome", column=name)] if 0 < size < min(FEW, nodes / 10) else []
