"""Runs many checks on one graph."""

from collections.abc import Sequence

from ..api.independence import result_of
from ..errors import InputError
from ..files import redact
from ..inference.workspace import Workspace
from ..query.plan import make_plan
from ..runtime.options import ExecutionOptions
from ..store.stored import StoredGraph
from .outcomes import Check, Outcome


def failure(check: Check, error: Exception) -> Outcome:
    if isinstance(error, InputError):
        return Outcome(check, error=str(error))
    return Outcome(
        check, error=redact(f"The run broke: {type(error).__name__}: {error}"), broke=True
    )


def evaluate(
    stored: StoredGraph, checks: Sequence[Check], execution: ExecutionOptions
) -> list[Outcome]:
    """Run tests in one workspace, so that they share features and products. None stops the rest."""
    outcomes = []
    with Workspace.open(stored, execution) as work:
        for check in checks:
            try:
                plan = make_plan(stored, check.options)
                outcomes.append(
                    Outcome(
                        check,
                        result_of(work, plan, check.options, with_curves=check.screen is None),
                    )
                )
            except Exception as error:
                outcomes.append(failure(check, error))
    return outcomes
