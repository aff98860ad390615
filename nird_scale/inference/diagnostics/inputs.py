"""What had to be assumed in reading the columns of a test, or left out in embedding them."""

from collections.abc import Iterable

from ...query.plan import Plan
from ...stats.features import FAITHFUL
from ...warning import Doubt
from ..workspace import Workspace


def about_columns(work: Workspace, names: Iterable[str]) -> list[Doubt]:
    doubts = []
    for name in dict.fromkeys(names):
        column = work.stored.columns[name]
        if column.doubt:
            doubts.append(Doubt("suspect_values", column=name, clause=column.doubt))
        if column.looks_like_codes:
            doubts.append(Doubt("looks_like_codes", column=name))
    return doubts


def about_inputs(work: Workspace, plan: Plan) -> list[Doubt]:
    doubts = about_columns(work, (name for term in plan.terms for name in term.columns))
    for term in (*plan.x, *plan.y):
        if (kept := work.embedding(term, plan.kernel).kept) < FAITHFUL:
            doubts.append(Doubt("narrow_bandwidth", variable=term.text, kept=kept))
    return doubts
