"""The heteroskedasticity-robust (sandwich) covariance of T = UᵀV among independent nodes."""

from functools import partial

import numpy as np

from ...arrays.passes import Future
from ...kernels.dense import LONG_RUN
from ...stats.covariance import Covariance, Sandwich, head_pairs, sandwich_sums
from ..features.centred import Features
from ..policy import CHANCE
from ..workspace import Workspace
from .degree_classes import DegreeClasses


def _class_squares(count: int, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(classes[:, 0], column**2, count) for column in rows.T], axis=1)


def sandwich(work: Workspace, u: Features, v: Features, classes: DegreeClasses) -> Future[partial]:
    """`Sandwich.of`, which still needs each side's sums of squares by degree class."""
    head = head_pairs(u.scatter, v.scatter)
    size = 2 * len(head) * LONG_RUN * u.array.dtype.itemsize
    add_up = partial(sandwich_sums, head)
    sums = work.passes.submit("network moments", add_up, u.array, v.array, extra_bytes=size)
    return sums.then(lambda found: partial(Sandwich.of, head, found, classes.counts, CHANCE))


def independent_covariance(
    work: Workspace, u: Features, v: Features, classes: DegreeClasses
) -> Future[Covariance]:
    """If the rows of U are independent of each other and of V, within degree classes."""
    squares = partial(_class_squares, len(classes.counts))
    of_u, of_v = (
        work.passes.submit("network moments", squares, classes.array, each.array) for each in (u, v)
    )
    return sandwich(work, u, v, classes).then(
        lambda of: Covariance(of(of_u.result(), of_v.result(), spreads_related=False))
    )
