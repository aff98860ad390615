"""The few features of a variable that a whitened test uses."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...query.plan import Plan, Term
from ...stats.moments import cross
from ..features.centred import Features
from ..workspace import Workspace


class MainFeatures:
    """The directions that hold nearly all of a variable's variance, and its linear feature.

    That is the combination of them which is closest to the raw number. Unlike the number it is
    bounded, so an outlier cannot decide the test. A label has none, and all its features stand in.
    """

    def __init__(
        self, work: Workspace, plan: Plan, terms: Sequence[Term], features: Features
    ) -> None:
        width = features.count_main()
        self.array, self.scatter = features.leading(width), features.scatter[:width]
        embedding = work.embedding(terms[0], plan.kernel)
        is_number = len(embedding.raw) == 1 and embedding.raw[0].level is None
        self.has_linear = is_number and len(terms) == 1 and width > 1
        self._linear: Future[np.ndarray] = Future(partial(np.eye, width))
        if self.has_linear:
            sums = work.passes.submit("whiten", cross, self.array, embedding.raw_rows)
            self._linear = sums.then(self._unit_direction)

    def _unit_direction(self, sums: np.ndarray) -> np.ndarray:
        direction = sums / self.scatter[:, None]
        size = np.linalg.norm(direction)
        return direction / size if size else np.eye(len(sums), 1)

    def linear(self, array: BlockArray) -> BlockArray:
        """The linear feature of an array whose columns follow these features'."""
        return array @ self._linear.result() if self.has_linear else array

    def linear_features(self, array: BlockArray) -> Features:
        return Features(self.linear(array), self.scatter @ self._linear.result() ** 2)


def whitened_pairs(
    of_x: MainFeatures, left: BlockArray, of_y: MainFeatures, right: BlockArray
) -> dict[str, tuple[Features, Features]]:
    """The sides of each whitened test, from arrays whose columns follow those of x and y.

    The linear features are the best against a linear effect. Two labels have none.
    """
    found = {"whitened_kernel": (Features(left, of_x.scatter), Features(right, of_y.scatter))}
    if not (of_x.has_linear or of_y.has_linear):
        return found
    return {"whitened_linear": (of_x.linear_features(left), of_y.linear_features(right))} | found
