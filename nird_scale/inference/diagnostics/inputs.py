"""What had to be assumed in reading the columns of a test, or left out in embedding them."""

from ...errors import quoted
from ...query.plan import Plan
from ...stats.features import FAITHFUL
from ..workspace import Workspace


def about_inputs(work: Workspace, plan: Plan) -> list[str]:
    warnings = list(work.stored.notes)
    names = (field for term in plan.terms for field in term.fields if isinstance(field, str))
    for name in dict.fromkeys(names):
        column = work.stored.columns[name]
        if column.doubt:
            warnings.append(f"Check column {quoted(name)}: {column.doubt}.")
        if column.looks_like_codes:
            warnings.append(
                f"Column {quoted(name)} has only a few distinct whole numbers, which were read as "
                "quantities. If they are codes for groups, name it in categorical."
            )
    for term in (*plan.x, *plan.y):
        if (kept := work.embedding(term, plan.kernel).kept) < FAITHFUL:
            warnings.append(
                f"At this bandwidth the features of {quoted(term.text)} keep only about {kept:.0%} "
                "of the kernel, so the statistic is smaller than the exact one, and fine detail is "
                "missed. The p-value is still valid. Use a wider bandwidth or, on a small graph, "
                "method='exact'."
            )
    return warnings
