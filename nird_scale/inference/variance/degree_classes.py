"""Degree classes: ⌊log₂ degree⌋, within which nodes are taken to be alike."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future
from ...stats.projection import class_order
from ...store.steps import Step
from ..selection import Selection
from ..workspace import Workspace

_ALL_CLASSES = 42  # powers of two, beyond any degree


@dataclass(frozen=True)
class DegreeClasses:
    array: BlockArray  # each node's class, numbered without gaps
    order: BlockArray  # the rows of each chunk, class by class
    counts: np.ndarray  # of the selected nodes in each


def _counts(mask: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return np.bincount(np.frexp(degrees[mask])[1], minlength=_ALL_CLASSES)


def _numbered(numbers: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return numbers.take(np.frexp(degrees)[1])


def degree_classes(work: Workspace, step: Step, nodes: Selection) -> Future[DegreeClasses]:
    degrees = work.graph.degree(step)

    def finish(counts: np.ndarray) -> DegreeClasses:
        numbered = partial(_numbered, np.maximum(np.cumsum(counts > 0) - 1, 0))
        array = map_blocks(numbered, degrees, dtype=np.uint8).persist()
        return DegreeClasses(
            array, map_blocks(class_order, array, dtype=np.int64), counts[counts > 0]
        )

    def submit() -> Future[DegreeClasses]:
        return work.passes.submit("degree classes", _counts, nodes.mask, degrees).then(finish)

    return work.memo.once(("classes", step, nodes.fingerprint), submit)
