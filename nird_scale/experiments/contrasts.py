"""Sums of e times a function of the assignment that is uncorrelated with z̃ and s̃, node by node.

So their mean is zero if e is linear in those, whatever each node's slopes are. Each comes in
standard errors.
"""

from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..arrays.passes import Future
from ..inference.workspace import Workspace
from .design import COLOURS, Design
from .exposure import Exposure


def by_arm(work: Workspace, design: Design, exposure: Exposure, e: BlockArray) -> Future[float]:
    """Σ e z̃ s̃′, which shows slopes that differ by arm. Two neighbours meet in it twice."""
    signed = e * design.z
    scores = design.scores(work, exposure.outside.mean.T @ signed)
    if design.clusters:  # that at most doubles the variance
        return scores.then(lambda found: found.standardised(found.variances())[0])
    pairs = work.graph.reciprocal_form((exposure.step,), exposure.weight, signed * design.z)
    return scores.then(lambda found: found.standardised(pairs.result())[0])


def _earlier_products(orders: int, e: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """For each colour, e times the sum of the earlier parts, and then times that of their pairs."""
    columns, terms = [], [e[:, 0]] * COLOURS
    for order in range(1, orders + 1):
        sums = [terms[order - 1] * parts[:, order - 1]]
        for colour in range(order, COLOURS - 1):
            sums.append(sums[-1] + terms[colour] * parts[:, colour])
        terms = terms[:order] + sums
        columns += sums
    return np.column_stack(columns)


def _of_own_colour(orders: int, pulled: np.ndarray, colours: np.ndarray) -> np.ndarray:
    columns, first = [], 0
    for order in range(1, orders + 1):
        chosen = np.take_along_axis(pulled, first + np.maximum(colours - order, 0), axis=1)
        columns.append(chosen * (colours >= order))
        first += COLOURS - order
    return np.hstack(columns)


def bends(
    work: Workspace, design: Design, exposure: Exposure, e: BlockArray, orders: int
) -> Future[np.ndarray]:
    """Σ e s̃′², and with two `orders` also Σ e s̃′³, over neighbours of different colours alone.

    Each product goes to the unit of its last colour. Given the earlier colours, the sum is then
    Σ z̃ g with a fixed g, so it needs no redraws for its variance.
    """
    width = sum(COLOURS - order for order in range(1, orders + 1))
    products = map_blocks(partial(_earlier_products, orders), e, exposure.parts, width=width)
    pulled = exposure.outside.mean.T @ products
    g = map_blocks(partial(_of_own_colour, orders), pulled, design.colours, width=orders)
    return design.scores(work, g).then(lambda found: found.standardised())


def two_steps(
    work: Workspace, design: Design, exposure: Exposure, e: BlockArray, slopes: BlockArray
) -> Future[float]:
    """Σ e (u − a z̃ − b s̃), where u is the neighbours' mean of s̃, and `slopes` has a and b.

    They must take out of u what a node's own treatment and its neighbours' put into it.
    """
    onward = work.graph.mean((exposure.step,)).T @ e
    g = exposure.whole.mean.T @ (onward - e * slopes.columns(1)) - e * slopes.columns(0)
    return design.scores(work, g).then(lambda found: found.standardised()[0])
