"""Assertions for pytest and for ETL code. They raise even under `python -O`."""

from collections.abc import Sequence
from typing import Any

from .api.graph import Graph
from .api.independence import independence_test
from .api.result import IndependenceResult
from .checks.verdicts import Check, Outcome, corrected
from .errors import InputError
from .query.plan import Options

__all__ = ["assert_dependent", "assert_independent"]

_Variables = str | Sequence[str]


def _expect(check: Check, graph: Graph, options: dict[str, Any]) -> IndependenceResult:
    __tracebackhide__ = True
    result = independence_test(
        graph, check.options.x, check.options.y, check.options.given, **options
    )
    (outcome,) = corrected([Outcome(check, result)], "none")
    if outcome.error:
        raise InputError(outcome.error)
    if outcome.status == "failed":
        raise AssertionError(f"Expected {check.expect}. {outcome.finding}\n{result}")
    return result


def assert_independent(
    graph: Graph,
    x: _Variables,
    y: _Variables,
    given: _Variables | None = None,
    *,
    alpha: float = 0.05,
    min_effect: float = 0.0,
    **options: Any,
) -> IndependenceResult:
    """Fail if the p-value is at most `alpha` and the effect at least `min_effect`.

    `options` are the keywords of `independence_test`, whose result is returned.
    """
    __tracebackhide__ = True
    return _expect(
        Check("", Options(x, y, given), "independent", alpha, min_effect), graph, options
    )


def assert_dependent(
    graph: Graph,
    x: _Variables,
    y: _Variables,
    given: _Variables | None = None,
    *,
    alpha: float = 0.05,
    min_effect: float = 0.0,
    **options: Any,
) -> IndependenceResult:
    """Fail unless the p-value is at most `alpha` and the effect at least `min_effect`.

    `options` are the keywords of `independence_test`, whose result is returned.
    """
    __tracebackhide__ = True
    return _expect(Check("", Options(x, y, given), "dependent", alpha, min_effect), graph, options)
