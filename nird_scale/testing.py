"""Assertions for pytest and for ETL code. They raise even under `python -O`."""

from collections.abc import Sequence
from typing import Any

from .api.graph import Graph
from .api.independence import independence_test
from .api.result import IndependenceResult
from .checks.families import corrected
from .checks.outcomes import Check, Outcome
from .errors import InputError
from .query.options import Options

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

    Args:
        graph, x, y, given: As in `independence_test`.
        alpha: The level of the test.
        min_effect: The least `effect` that counts as a dependence.
        options: The other keywords of `independence_test`.

    Returns:
        The result of the test.

    Raises:
        AssertionError: With the finding and the whole result.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> assert_independent(graph, "neighbors(treated)", "age").n
        2000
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

    Args:
        graph, x, y, given: As in `independence_test`.
        alpha: The level of the test.
        min_effect: The least `effect` that counts as a dependence.
        options: The other keywords of `independence_test`.

    Returns:
        The result of the test.

    Raises:
        AssertionError: With the finding and the whole result.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> assert_dependent(graph, "neighbors(treated)", "spend").n
        2000
    """
    __tracebackhide__ = True
    return _expect(Check("", Options(x, y, given), "dependent", alpha, min_effect), graph, options)
