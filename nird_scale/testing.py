"""Assertions for pytest and for ETL code. They raise even under `python -O`."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

from .api.graph import Graph
from .api.independence import independence_test
from .api.result import IndependenceResult
from .checks import findings
from .checks.families import corrected
from .checks.outcomes import Check, Outcome
from .checks.rules import Rule
from .errors import InputError
from .options import from_arguments
from .query.options import Options
from .views.losses import basis

__all__ = ["assert_dependent", "assert_independent"]

_Variables = str | Sequence[str]
_log = logging.getLogger(__name__)


def _expect(
    rule: Rule, graph: Graph, asked: Options, options: dict[str, Any]
) -> IndependenceResult:
    __tracebackhide__ = True
    result = independence_test(graph, asked.x, asked.y, asked.given, **options)
    (outcome,) = corrected([Outcome(Check("", asked, rule), result)], "none")
    if outcome.error:
        raise InputError(outcome.error)
    expected = "" if outcome.as_expected else f"Expected {rule.expect}. "
    words = f"{expected}{findings.finding(outcome)} {basis(result)}"
    if outcome.status == "failed":
        raise AssertionError(f"{words}\n{result}")
    _log.info("The assertion %s. %s", outcome.status, words)
    for warning in [words] if outcome.status == "warned" else findings.alarms(outcome):
        warnings.warn(str(warning), stacklevel=3)
    return result


def assert_independent(
    graph: Graph,
    x: _Variables,
    y: _Variables,
    given: _Variables | None = None,
    *,
    alpha: float = 0.05,
    min_effect: float = 0.0,
    margin: float | None = None,
    min_nodes: int | None = None,
    max_missing: float | None = None,
    severity: str = "error",
    fail_on: str | Sequence[str] | None = None,
    **options: Any,
) -> IndependenceResult:
    """Fail if a dependence is found or, with `margin`, unless any is shown to be small.

    Args:
        graph, x, y, given: As in `independence_test`.
        alpha: The level of the test.
        min_effect: The least `effect` that counts as a dependence.
        margin: The largest slope that does not matter, in the units of y. The assertion then holds
            only if the slope's whole 95% interval lies inside ±margin, whatever the p-value.
        min_nodes: Fail if fewer nodes are tested.
        max_missing: Fail if a larger share of the nodes lacks a value.
        severity: With "warn", a failure is a Python warning and raises nothing.
        fail_on: Fail if the result has a warning with one of these codes, or with "grave", any
            grave one.
        options: The other keywords of `independence_test`.

    Returns:
        The result of the test.

    Raises:
        AssertionError: With the finding and the whole result.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> assert_independent(graph, "neighbors(age)", "spend", margin=0.05, min_nodes=1000).n
        2000
    """
    __tracebackhide__ = True
    rule = from_arguments(Rule, locals() | {"expect": "independent"})
    return _expect(rule, graph, Options(x, y, given), options)


def assert_dependent(
    graph: Graph,
    x: _Variables,
    y: _Variables,
    given: _Variables | None = None,
    *,
    alpha: float = 0.05,
    min_effect: float = 0.0,
    margin: float | None = None,
    min_nodes: int | None = None,
    max_missing: float | None = None,
    severity: str = "error",
    fail_on: str | Sequence[str] | None = None,
    **options: Any,
) -> IndependenceResult:
    """Fail unless the p-value is at most `alpha` and the effect at least `min_effect`.

    Args:
        graph, x, y, given: As in `independence_test`.
        alpha: The level of the test.
        min_effect: The least `effect` that counts as a dependence.
        margin: Also fail unless the slope's whole 95% interval lies outside ±margin.
        min_nodes: Fail if fewer nodes are tested.
        max_missing: Fail if a larger share of the nodes lacks a value.
        severity: With "warn", a failure is a Python warning and raises nothing.
        fail_on: Fail if the result has a warning with one of these codes, or with "grave", any
            grave one.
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
    rule = from_arguments(Rule, locals() | {"expect": "dependent"})
    return _expect(rule, graph, Options(x, y, given), options)
