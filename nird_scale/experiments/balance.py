"""One test for all that must not depend on an experiment's assignment.

That is whether a node is enrolled, meets `where` and has an outcome, and its degree, covariates and
segment. Each is set against the node's own treatment and against its neighbours'.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..arrays.passes import Future
from ..hashing import signs
from ..inference.features.centred import centre
from ..inference.groups import Groups, as_groups
from ..inference.policy import BALANCE_LEVEL, CLEAR
from ..inference.selection import Selection, select
from ..inference.workspace import Conditions, Workspace
from ..query.experiment import ExperimentPlan
from ..stats.streams import Probes
from ..stats.tail import normal_tail
from ..warning import Doubt
from .design import Design
from .exposure import Exposure

_OF_A_NUMBER = 2  # leading features, which show its level and its spread


@dataclass(frozen=True)
class _Trait:
    code: str
    name: str
    columns: BlockArray  # centred, and zero for nodes of which nothing is asked
    against: tuple[str, ...] = ("own", "neighbours")
    only_upwards: bool = False


def _less_mean(share: float, asked: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return asked * (~kept - np.float32(share))


def _left_out(asked: Selection, kept: Selection) -> BlockArray:
    """Whether a node of one selection is missing from a narrower one, less the mean of that."""
    fails = partial(_less_mean, 1 - kept.count / asked.count)
    return map_blocks(fails, asked.mask, kept.mask, dtype=np.float32)


def _of_selection(
    work: Workspace, plan: ExperimentPlan, conditions: Conditions, nodes: Selection
) -> Iterator[_Trait]:
    def meeting(*reasons: str) -> Selection:
        chosen = [each for each in conditions.values() if each[0] in (*reasons, "other_kind")]
        return select(work.passes, chosen)

    if work.stored.columns[plan.treatment].missing and not plan.is_two_sided:
        columns = _left_out(meeting(), meeting("outside_experiment"))
        yield _Trait("uneven_enrolment", plan.treatment, columns, ("neighbours",))
    if not {"where", "missing"} & set(nodes.dropped):
        return
    randomised = meeting("not_randomised")
    wanted = meeting("not_randomised", "where") if "missing" in nodes.dropped else nodes
    if wanted.count < randomised.count:
        assert plan.test.where
        yield _Trait("uneven_selection", plan.test.where.text, _left_out(randomised, wanted))
    if nodes.count < wanted.count:
        name = max(
            (t.columns[0] for t in plan.test.y), key=lambda n: work.stored.columns[n].missing
        )
        yield _Trait("uneven_attrition", name, _left_out(wanted, nodes))


def _half(first: bool, units: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return mask & ((signs(Probes.HALVES, 0, 1, units) > 0) == first)


def _others_arm(work: Workspace, design: Design, label: Groups, nodes: Selection) -> BlockArray:
    """For a label of too many levels to try each: for half of the units, how the other half was
    treated in the same group."""
    first, second = (
        map_blocks(partial(_half, each), design.units, nodes.mask, dtype=bool)
        for each in (True, False)
    )
    return label.spread(label.sums(work, design.z * first).result(), design.z.dtype) * second


def _of_description(
    work: Workspace, plan: ExperimentPlan, design: Design, by: Groups, nodes: Selection
) -> Iterator[_Trait]:
    test = plan.test
    step = plan.step.reversed() if plan.is_two_sided else plan.step  # from the treated nodes
    log_degree = map_blocks(np.log1p, work.graph.degree(step))
    yield _Trait("unbalanced_degree", "", log_degree, ("own",))
    for term, features in zip(test.given, work.centred(test.given, test.kernel, nodes)):
        if features:
            is_label = any(each.levels is not None for each in work.values(term.fields))
            width = features.count_main() if is_label else _OF_A_NUMBER
            yield _Trait("unbalanced_given", term.text, features.leading(width))
    for term in test.absorbed:
        columns = _others_arm(work, design, as_groups(*work.values(term.fields)), nodes)
        yield _Trait("unbalanced_given", term.text, columns, ("own",), only_upwards=True)
    if plan.by:
        segments = by.spread(np.eye(by.count), np.dtype(np.float32))
        if found := centre(work.passes, segments, nodes).result():
            yield _Trait("unbalanced_segments", plan.by, found.array)


def about_balance(
    work: Workspace,
    plan: ExperimentPlan,
    design: Design,
    exposure: Exposure,
    by: Groups,
    conditions: Conditions,
) -> Future[list[Doubt]]:
    nodes = work.select(conditions)
    traits = [
        *_of_selection(work, plan, conditions, nodes),
        *_of_description(work, plan, design, by, nodes),
    ]
    comparisons = [
        (trait, arm, design.scores(work, g))
        for trait in traits
        for arm in trait.against
        for g in [trait.columns if arm == "own" else exposure.outside.mean.T @ trait.columns]
    ]
    level = min(normal_tail(CLEAR), BALANCE_LEVEL / len(comparisons))

    def finish() -> list[Doubt]:
        doubts: dict[tuple[str, str], Doubt] = {}
        for trait, arm, scores in comparisons:
            each = scores.result().standardised()
            largest = each[np.abs(each).argmax()]
            if normal_tail(largest) * len(each) < level and (largest > 0 or not trait.only_upwards):
                doubt = Doubt(trait.code, name=trait.name, own=arm == "own", more=largest > 0)
                doubts.setdefault((trait.code, trait.name), doubt)
        return list(doubts.values())

    return Future(finish)
