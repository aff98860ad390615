"""The conditioning variables, as the columns Z that the regression takes."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..errors import InputError
from ..query.plan import Plan, Term
from ..stats.regression import Layout, Regressors
from ..warning import Doubt
from .features.centred import Features
from .pair import Regression
from .selection import Selection
from .workspace import Workspace

MAX_GIVEN_LEVELS = 3000  # each is a row and a column of a Gram matrix, which is then 72 MB
_SUMMARIES = 2  # raw numbers that stand for a term; each gets an axis of its own


def without_constants(work: Workspace, plan: Plan, nodes: Selection) -> tuple[Plan, list[Doubt]]:
    """The plan without conditioning variables that do not vary, and a doubt for each."""
    centred = work.centred(plan.given, plan.kernel, nodes)
    constant = [term for term, features in zip(plan.given, centred) if features is None]
    doubts = [Doubt("constant_given", variable=term.text) for term in constant]
    return replace(plan, given=tuple(term for term in plan.given if term not in constant)), doubts


def summaries(work: Workspace, plan: Plan, term: Term, features: Features) -> BlockArray:
    """A few raw numbers for a term: its numbers or their means, or else its leading features."""
    embedding = work.embedding(term, plan.kernel)
    if embedding.raw and embedding.raw[0].level is None:
        return embedding.raw_rows.columns(0, min(len(embedding.raw), _SUMMARIES))
    return features.leading(_SUMMARIES)


def given_columns(work: Workspace, plan: Plan, nodes: Selection) -> tuple[Layout, BlockArray]:
    numbers, labels, means = [], [], []
    for term in plan.given:
        if not term.path:
            (values,) = work.values(term.fields)
            if values.levels is None:
                numbers.append(values.array)
            else:
                labels.append(values)
            continue
        for variant in dict.fromkeys([replace(term, nested=False), term]):
            means.append(work.features("given", (variant,), plan.kernel, nodes))
            numbers += [] if variant.nested else [summaries(work, plan, variant, means[-1])]
    levels = [each.levels for each in labels if each.levels is not None]
    if (count := sum(map(len, levels))) > MAX_GIVEN_LEVELS:
        raise InputError(
            f"The labels in given ({', '.join(each.name for each in labels)}) have {count:,} levels; "
            f"the limit is {MAX_GIVEN_LEVELS:,}. Group them, or test within some of them with where."
        )
    layout = Layout(sum(part.width for part in numbers), levels, [mean.width for mean in means])
    return layout, hstack(numbers + [each.array for each in labels] + [m.array for m in means])


def _positions(regressors: Regressors, indices: bool, z: np.ndarray) -> np.ndarray:
    return regressors.positions(np.nan_to_num(z.astype(float)), indices)


def positions(regression: Regression, *, indices: bool) -> BlockArray:
    """Where each node lies among the values of Z, for finding nodes that are alike."""
    width = len(regression.regressors.axes) if indices else regression.regressors.layout.axes
    return map_blocks(
        partial(_positions, regression.regressors, indices), regression.z, width=width, dtype=float
    )
