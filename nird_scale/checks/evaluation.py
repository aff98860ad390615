"""Runs many checks on one graph."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..api import independence, influence, spillover
from ..errors import InputError
from ..files import redact
from ..inference.jobs import Analysis, Jobs
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentOptions
from ..query.influence import InfluenceOptions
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


def _analysis(stored: StoredGraph, check: Check) -> Analysis[Any]:
    if isinstance(check.options, ExperimentOptions):
        return spillover.analysis_of(stored, check.options)
    if isinstance(check.options, InfluenceOptions):
        return influence.analysis_of(stored, check.options)
    return independence.analysis_of(stored, check.options, with_curves=check.screen is None)


def _attempt(check: Check, step: Callable[..., Any], *arguments: Any) -> Any:
    """What the step gives, or else the outcome of a check that could not run."""
    try:
        return step(*arguments)
    except Exception as error:
        return failure(check, error)


def _run(check: Check, place: str, run: Callable[[Workspace], Any], work: Workspace) -> Any:
    _log.info("Check %s is %r.", place, check.name)
    return run(work)


def evaluate(
    stored: StoredGraph, checks: Sequence[Check], execution: ExecutionOptions
) -> list[Outcome]:
    """Run tests together, so that they share features and products. None stops the rest."""
    found = [_attempt(check, _analysis, stored, check) for check in checks]
    planned = {k: each for k, each in enumerate(found) if isinstance(each, Analysis)}
    first = [
        replace(
            each.job,
            run=partial(_run, checks[k], f"{k + 1} of {len(checks)}", each.job.run),
            on_error=partial(failure, checks[k]),
        )
        for k, each in planned.items()
    ]
    with Jobs.open(stored, execution) as jobs:
        for k, result in zip(planned, jobs.run("test", first)):
            is_failure = isinstance(result, Outcome)
            found[k] = (
                result if is_failure else _attempt(checks[k], planned[k].finish, jobs, result)
            )
    return [
        replace(each, check=check) if isinstance(each, Outcome) else Outcome(check, each)
        for check, each in zip(checks, found)
    ]
