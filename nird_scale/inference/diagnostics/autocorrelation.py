"""Whether neighbours resemble each other, which makes a shuffle wrong."""

from collections.abc import Sequence

import numpy as np

from ...arrays.passes import Future
from ...store.tiles import WHOLE_GRAPH
from ..features.centred import Features
from ..workspace import Workspace
from . import CLEAR

_LEADING = 2  # features, which hold most of a kernel's variance
_LEAST_MORAN = 0.01  # less does no harm, though a large graph shows it clearly


def _resemblance(own: np.ndarray, around: np.ndarray) -> np.ndarray:
    products = np.einsum("ij,ij->i", own, around, dtype=float)
    return np.array([products.sum(), products @ products])


def autocorrelation(work: Workspace, features: Features) -> Future[float]:
    """Moran's I of the leading features, or 0 unless it is clearly positive."""
    own, scatter = features.leading(_LEADING), features.scatter[:_LEADING].sum()

    def finish(sums: np.ndarray) -> float:
        total, squares = sums
        # Each edge is in the sum twice, once from either end.
        is_clear = total > CLEAR * np.sqrt(2 * squares)
        return total / scatter if is_clear and total / scatter > _LEAST_MORAN else 0.0

    def submit() -> Future[float]:
        P = work.graph.mean(WHOLE_GRAPH)
        return work.passes.submit("check neighbours", _resemblance, own, P.T @ own).then(finish)

    return features.memo.once("autocorrelation", submit)


def about_shuffling(
    work: Workspace, *, null: str, text: str, shuffled: Sequence[Features]
) -> list[str]:
    """`shuffled` is what moved, then anything that could have moved as well. If one of them is
    exchangeable, the shuffle is right."""
    if not all(autocorrelation(work, each).result() for each in shuffled):
        return []
    moran = autocorrelation(work, shuffled[0]).result()
    return [
        f"Neighbours resemble each other in {text} (autocorrelation {moran:.2f}), but "
        f"null='{null}' assumes that they do not, so the p-value may be far too small. Use "
        "null='network'."
    ]
