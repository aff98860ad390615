"""The warnings of a result: what a user should know before trusting it, and what to do."""

from ..errors import shown
from .plan import Plan
from .workspace import Workspace


def about_inputs(work: Workspace, plan: Plan) -> list[str]:
    warnings = list(work.stored.notes)
    names = (field for term in plan.terms for field in term.fields if isinstance(field, str))
    for name in dict.fromkeys(names):
        column = work.stored.columns[name]
        if column.doubt:
            warnings.append(f"Check column {shown(name)}: {column.doubt}.")
        if column.looks_like_codes:
            warnings.append(
                f"Column {shown(name)} has a few whole numbers, which were taken as quantities. "
                "If they are codes, name it in categorical."
            )
    return warnings
