"""The conditioning variables, as the columns Z that the regression takes."""

from dataclasses import replace

import numpy as np

from ...arrays.blocks import BlockArray, hstack
from ...query.plan import Plan, Term
from ...stats.features import ONE_HOT_LEVELS
from ...stats.regression import Layout
from ...warning import Doubt
from ..features.centred import Features
from ..selection import Selection
from ..workspace import Workspace

_MOST_LEVELS = 450  # of a label that is a regressor; one with more is too wide to pair with another
_MOST_LEVELS_IN_ALL = 3000  # each is a row and a column of a Gram matrix, which is then 72 MB
SUMMARIES = 2  # raw numbers that stand for a term; each gets an axis of its own


def vector_length(work: Workspace, term: Term) -> int:
    """Of all its vectors together, without reading them."""
    return sum(work.stored.columns[name].length or 0 for name in term.columns)


def with_absorbed(work: Workspace, plan: Plan) -> Plan:
    """The plan with the largest labels of `given` set apart, to be absorbed by their group means."""
    narrow = [term for term in plan.terms if not vector_length(work, term)]  # the rest may not fit
    work.values([field for term in narrow for field in term.fields])
    own = {t: work.values(t.fields)[0].levels for t in plan.given if t in narrow and not t.path}
    levels = {term: len(codes) for term, codes in own.items() if codes is not None}
    left = sorted(levels, key=levels.__getitem__)
    while left and (
        levels[left[-1]] > _MOST_LEVELS or sum(levels[term] for term in left) > _MOST_LEVELS_IN_ALL
    ):
        left.pop()
    if len(left) < len(levels):  # then a label that only merges their groups can be left out
        left = [term for term in left if levels[term] <= ONE_HOT_LEVELS]
    absorbed = tuple(term for term in levels if term not in left)
    return replace(plan, given=tuple(t for t in plan.given if t not in absorbed), absorbed=absorbed)


def _ends(mask: np.ndarray, values: np.ndarray) -> list[float]:
    return [tested.min(), tested.max()] if len(tested := values[mask]) else []


def without_constants(work: Workspace, plan: Plan, nodes: Selection) -> tuple[Plan, list[Doubt]]:
    """The plan without conditioning variables that do not vary, and a doubt for each."""
    featured = [term for term in plan.given if term in plan.embedded]
    ends = {
        term: work.passes.submit("centre", _ends, nodes.mask, work.values(term.fields)[0].array)
        for term in plan.given
        if term not in featured
    }
    centred = work.centred(featured, plan.kernel, nodes)
    constant = [term for term, features in zip(featured, centred) if features is None]
    constant += [term for term, found in ends.items() if len(set(found.result())) < 2]
    doubts = [
        Doubt("constant_given", variable=term.text) for term in constant if not term.marks_gaps
    ]
    return replace(plan, given=tuple(term for term in plan.given if term not in constant)), doubts


def summaries(work: Workspace, plan: Plan, term: Term, features: Features) -> BlockArray:
    """A few raw numbers for a term: its numbers or their means, or else its leading features."""
    embedding = work.embedding(term, plan.kernel)
    if embedding.raw and embedding.raw[0].level is None:
        return embedding.raw_rows.columns(0, min(len(embedding.raw), SUMMARIES))
    return features.leading(SUMMARIES)


def given_columns(work: Workspace, plan: Plan, nodes: Selection) -> tuple[Layout, list[BlockArray]]:
    """A long vector enters with a line in each number, its summaries, and their kernel features."""
    numbers, last, means, lines = (list[BlockArray]() for _ in range(4))
    labels = []
    for term in plan.given:
        vectors = [each.vector for each in work.values(term.fields) if each.vector]
        lines += [work.rows_of(vector, term.path) for vector in vectors]
        if term.path:
            for variant in dict.fromkeys([replace(term, nested=False), term]):
                mean = work.features("given", (variant,), plan.kernel, nodes)
                means.append(mean.array)
                numbers += [] if variant.nested else [summaries(work, plan, variant, mean)]
        elif (values := work.values(term.fields)[0]).levels is not None:
            labels.append(values)
        elif values.is_summarised:
            last += [each.array for each in values.numbers]
            lines += [each.array for each in work.centred([term], plan.kernel, nodes) if each]
        else:
            numbers += [each.array for each in values.numbers]
    layout = Layout(
        sum(part.width for part in numbers + last),
        [each.levels for each in labels if each.levels is not None],
        [each.width for each in means],
        [each.width for each in lines],
        len(last),
    )
    along = hstack(numbers + last + [each.array for each in labels]).astype(float)
    return layout, [along, *means, *lines]
