"""Runs many checks on one graph."""

import logging
from collections.abc import Sequence

from ..api.independence import result_of as test_result
from ..api.spillover import result_of as experiment_result
from ..errors import InputError
from ..files import redact
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentOptions, make_experiment_plan
from ..query.plan import make_plan
from ..runtime.options import ExecutionOptions
from ..store.stored import StoredGraph
from .outcomes import Check, Outcome

_log = logging.getLogger(__name__)


def failure(check: Check, error: Exception) -> Outcome:
    if isinstance(error, InputError):
        return Outcome(check, error=str(error))
    return Outcome(
        check, error=redact(f"The run broke: {type(error).__name__}: {error}"), broke=True
    )


def _run(work: Workspace, check: Check) -> Outcome:
    if isinstance(options := check.options, ExperimentOptions):
        design = make_experiment_plan(work.stored, options)
        return Outcome(check, experiment_result(work, design, options))
    plan, pictured = make_plan(work.stored, options), check.screen is None
    return Outcome(check, test_result(work, plan, options, with_curves=pictured))


def evaluate(
    stored: StoredGraph, checks: Sequence[Check], execution: ExecutionOptions
) -> list[Outcome]:
    """Run tests in one workspace, so that they share features and products. None stops the rest."""
    outcomes = []
    with Workspace.open(stored, execution) as work:
        for number, check in enumerate(checks, 1):
            _log.info("Check %d of %d is %r.", number, len(checks), check.name)
            work.is_reused = number < len(checks)
            try:
                outcomes.append(_run(work, check))
            except Exception as error:
                outcomes.append(failure(check, error))
    return outcomes
