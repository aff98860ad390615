"""Least squares on a few dense columns."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..kernels import transform
from ..stats.moments import cross, solve_gram
from .selection import Selection
from .workspace import Workspace


def _normal_equations(regressors: np.ndarray, *targets: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(cross(regressors, each) for each in (regressors, *targets))


def _residuals(coefficients: np.ndarray, rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    return rows - transform(regressors, coefficients)


def fits(
    work: Workspace, arrays: Sequence[BlockArray], columns: Sequence[BlockArray], nodes: Selection
) -> Future[list[tuple[np.ndarray, BlockArray]]]:
    """Each array's coefficients and residuals, on a constant and some columns, over the tested nodes."""
    regressors = hstack([each.astype(arrays[0].dtype) for each in (nodes.mask, *columns)])
    regressors = regressors * nodes.mask

    def finish(sums: tuple[np.ndarray, ...]) -> list[tuple[np.ndarray, BlockArray]]:
        coefficients = (solve_gram(sums[0], each) for each in sums[1:])
        return [
            (each, map_blocks(partial(_residuals, each), array, regressors, copies=1).persist())
            for array, each in zip(arrays, coefficients)
        ]

    return work.passes.submit(
        "least squares", _normal_equations, regressors, *arrays, copies=0
    ).then(finish)


def regress_out(
    work: Workspace, arrays: Sequence[BlockArray], columns: Sequence[BlockArray], nodes: Selection
) -> list[BlockArray]:
    return [residuals for _, residuals in fits(work, arrays, columns, nodes).result()]
