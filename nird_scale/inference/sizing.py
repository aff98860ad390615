"""Refuses an analysis whose widest step would not fit the budget, before any sweep over the edges.

Each pass checks its own tasks, but a late refusal would waste the work before it, and a later pass
could ask for more again. So the widest one is foreseen from the widths of the variables, whichever tests
the data will call for. `bench.shapes` holds these figures to what is measured.
"""

import math

import numpy as np

from ..query.plan import Plan, Term
from ..stats.basis import most_columns
from ..stats.features import DIRECTIONS_OF_SEVERAL, DIRECTIONS_OF_SUMMARIES
from ..stats.regression import Layout, gram_bytes
from .features.values import COMPONENTS, Values
from .given.columns import SUMMARIES, vector_length
from .variance.inner_products import Basis
from .workspace import Workspace

# The float32 that the widest step holds of each column, for each row of a chunk.
_A_WALK = 2.5  # of a kernel feature, for each walk of the network HAC
_A_FEATURE = 9  # of one in any case, and again for a path of two steps
_A_NUMBER, _A_NUMBER_AFTER_GIVEN = 6.5, 11.5  # of a vector in x or y
_A_GIVEN_NUMBER = 5  # of a vector in `given`
_PROBES = 32  # features that the linear test of a vector walks
_PRODUCTS, _PRODUCT_TERMS = 6, 3  # features that each of the first terms in `given` adds to x
_BESIDE_GRAM = 24  # narrow columns that the regression reads, in float32


def _features(work: Workspace, plan: Plan, term: Term) -> int:
    if term.nested or (vector_length(work, term) and len(term.fields) > 1):
        return DIRECTIONS_OF_SEVERAL
    if vector_length(work, term):
        return DIRECTIONS_OF_SUMMARIES
    return work.embedding(term.own, plan.kernel).features.width


def _levels(values: Values) -> np.ndarray | None:
    """A number with two values gets no more columns than such a label."""
    if values.levels is not None or not values.extremes:
        return values.levels
    low, high = values.extremes
    is_binary = math.isclose(values.spread**2, (values.mean - low) * (high - values.mean))
    return np.arange(2.0) if is_binary else None


def foreseen_layout(work: Workspace, plan: Plan) -> Layout:
    """As wide as the one that `given_columns` will make."""
    numbers, summaries, levels, means, lines = 0, 0, [], [], []
    for term in plan.given:
        lines.append(length := vector_length(work, term))
        if term.path:
            numbers += SUMMARIES if length or len(term.fields) > 1 else 1
            means += [_features(work, plan, each) for each in dict.fromkeys([term.own, term])][
                -1 - term.nested :
            ]
        elif length > COMPONENTS:
            summaries += COMPONENTS + 1
            lines.append(DIRECTIONS_OF_SUMMARIES)
        elif length or (codes := _levels(work.values(term.fields)[0])) is None:
            numbers += length or 1
        else:
            levels.append(codes)
    return Layout(numbers + summaries, levels, means, lines, summaries)


def largest_task(work: Workspace, plan: Plan, rows: int) -> float:
    """In bytes, where the basis of the regression is chosen for so many `rows`."""
    sides, column = (*plan.x, *plan.y), 4 * work.passes.chunk_rows
    features = sum(_features(work, plan, term) for term in sides)
    numbers, layout = sum(vector_length(work, term) for term in sides), foreseen_layout(work, plan)
    products = _PRODUCTS * min(len(plan.given), _PRODUCT_TERMS)
    of_given = (_features(work, plan, term) for term in plan.embedded if term in plan.given)
    walked = max(features + products, _PROBES * bool(numbers), *of_given)
    a_number = _A_NUMBER_AFTER_GIVEN if plan.is_conditional else _A_NUMBER
    indices = sum(
        SUMMARIES if len(term.fields) > 1 or vector_length(work, term) else 1
        for term in (*plan.x[:1], *plan.y[:1])
    )
    width = most_columns(layout, indices * (not plan.absorbed), rows) if plan.given else 0
    read = _BESIDE_GRAM + 4 * layout.axes + 3 * layout.dense + 3 * features
    a_feature = max(_A_FEATURE, _A_WALK * (len(Basis.of(plan).walks) + 1))
    a_feature += _A_FEATURE * any(len(term.path) > 1 for term in sides)
    return max(
        column * walked * a_feature,
        column * (a_number * numbers + _A_GIVEN_NUMBER * layout.dense),
        column * read + gram_bytes(width, work.passes.copies_of_sums),
    )


def require_memory(work: Workspace, plan: Plan, rows: int | None = None) -> None:
    work.embeddings([t.own for t in plan.embedded if not vector_length(work, t)], plan.kernel)
    work.passes.executor.budget.threads_for(largest_task(work, plan, rows or work.passes.rows))
