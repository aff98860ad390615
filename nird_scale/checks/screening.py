"""Many X against many Y on one graph."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..api.graph import Graph, stored_of
from ..errors import InputError, require_choice
from ..query.options import Options, seed_of
from ..query.plan import make_plan
from ..query.variables import as_list
from ..runtime.options import ExecutionOptions
from ..stats.corrections import CORRECTIONS
from ..views import plots
from .evaluation import evaluate
from .families import corrected
from .outcomes import Check
from .table import as_table

if TYPE_CHECKING:
    import polars as pl


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], ExecutionOptions]:
    """The keywords of `independence_test`, split into test options and execution options."""
    execution = {field.name for field in fields(ExecutionOptions)}
    for name in options:
        require_choice("A keyword", name, [*(field.name for field in fields(Options)), *execution])
    test = {name: value for name, value in options.items() if name not in execution}
    return test, ExecutionOptions(**{name: options[name] for name in options.keys() & execution})


def pairs(check: Check) -> list[Check]:
    """A check for each x of a screen against each y. An item that is a list is one joint variable."""
    xs, ys = ([as_list(item) for item in side] for side in (check.options.x, check.options.y))
    return [
        replace(
            check,
            name=f"{check.name}: {', '.join(map(str, y))} on {', '.join(map(str, x))}",
            options=replace(check.options, x=x, y=y),
            screen=check.name,
        )
        for x in xs
        for y in ys
        if x != y
    ]


def screen(
    graph: Graph,
    x: str | Sequence[str | Sequence[str]],
    y: str | Sequence[str | Sequence[str]],
    given: str | Sequence[str] | None = None,
    *,
    alpha: float = 0.05,
    min_effect: float = 0.0,
    correction: str = "holm",
    **options: Any,
) -> "pl.DataFrame":
    """Test each of `x` against each of `y`, sharing the features and the sparse products.

    Args:
        graph: From `read_graph` or `open_graph`.
        x, y: Lists of variables. An item that is itself a list is one joint variable.
        given: What to account for in every pair.
        alpha, min_effect: A pair is dependent if its adjusted p-value is at most `alpha` and its
            effect at least `min_effect`.
        correction: "holm", "bh" (Benjamini-Hochberg) or "none".
        options: The keywords of `independence_test`.

    Returns:
        A row for each pair, with the figures that `independence_test` gives, `adjusted_pvalue`
        and `dependent`. A pair that cannot be tested has nulls there, and its reason in `error`.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> table = ns.screen(graph, ["neighbors(age)", "neighbors(treated)"], "spend")
        >>> table.select("x", "dependent").rows()
        [('neighbors(age)', False), ('neighbors(treated)', True)]
    """
    require_choice("correction", correction, list(CORRECTIONS))
    stored, (test, execution) = stored_of(graph), split_options(options)
    test["rng"] = seed_of(test.get("rng", 0))
    asked = Options(as_list(x), as_list(y), as_list(given), **test)
    checks = pairs(Check("screen", asked, None, alpha, min_effect))
    if not checks:
        raise InputError("screen needs at least one x and a different y.")
    for check in checks:  # a mistyped name should not wait for the heavy work
        make_plan(stored, replace(check.options, given=[]))
    outcomes = corrected(evaluate(stored, checks, execution), correction)
    if broken := next((outcome for outcome in outcomes if outcome.broke), None):
        raise RuntimeError(broken.error)
    return as_table(outcomes).drop("name", "status", "expect", "screen", "alpha", "min_effect")


def plot_screen(table: "pl.DataFrame") -> Any:
    """Draw a screen as a heat map. Needs the `plot` extra.

    Args:
        table: What `screen` returned.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> figure = ns.plot_screen(ns.screen(graph, "neighbors(treated)", ["spend", "age"]))
        >>> figure.savefig("screen.png")
    """
    return plots.figure([partial(plots.heat_panel, table.to_dicts())])
