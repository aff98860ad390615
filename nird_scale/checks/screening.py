"""Many X against many Y on one graph."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..api.graph import Graph, stored_of
from ..errors import InputError, require_choice
from ..options import from_arguments, names_of
from ..query.options import Options, seed_of
from ..query.plan import make_plan, resolve_variables
from ..query.variables import as_list
from ..runtime.options import ExecutionOptions
from ..stats.corrections import CORRECTIONS
from ..views import plots, screens
from .evaluation import evaluate
from .families import corrected
from .outcomes import Check, Outcome
from .pairs import all_pairs, is_open, pairs
from .rules import Rule
from .table import as_table

if TYPE_CHECKING:
    import polars as pl


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], ExecutionOptions]:
    """The keywords of `independence_test`, split into test options and execution options."""
    execution = names_of(ExecutionOptions)
    for name in options:
        require_choice(
            "A keyword", name, [*(k for k in names_of(Options) if k != "by"), *execution]
        )
    test = {name: value for name, value in options.items() if name not in execution}
    return test, from_arguments(ExecutionOptions, options)


def screened(
    graph: Graph, check: Check, correction: str, execution: ExecutionOptions
) -> list[Outcome]:
    """A mistyped name raises before any heavy work, and so does a run that breaks."""
    require_choice("correction", correction, list(CORRECTIONS))
    stored = stored_of(graph)
    checks = all_pairs(stored, check) if is_open(check) else pairs(check)
    resolve_variables(stored, check.asked.given)
    for each in checks:  # a pair whose x or y is in `given` gets an error of its own
        make_plan(stored, replace(each.asked, given=[]))
    outcomes = corrected(evaluate(stored, checks, execution), correction)
    if broken := next((outcome for outcome in outcomes if outcome.broke), None):
        raise RuntimeError(broken.error)
    return outcomes


def screen(
    graph: Graph,
    x: str | Sequence[str | Sequence[str]] | None = None,
    y: str | Sequence[str | Sequence[str]] | None = None,
    given: str | Sequence[str] | None = None,
    *,
    given_own: bool = False,
    alpha: float = 0.05,
    min_effect: float = 0.0,
    correction: str = "holm",
    **options: Any,
) -> "pl.DataFrame":
    """Test each of `x` against each of `y`, sharing the features and the sparse products.

    Args:
        graph: From `read_graph` or `open_graph`.
        x, y: Lists of variables. An item that is itself a list is one joint variable. By default
            x is `neighbors(...)` of every usable column but the id, and y is every such column.
        given: What to account for in every pair.
        given_own: Whether each `neighbors(a)` is also tested given `a`. That asks what the neighbours
            add to a node's own value, which is the question in choosing features for a model.
        alpha, min_effect: A pair is dependent if its adjusted p-value is at most `alpha` and its
            effect at least `min_effect`.
        correction: "holm", "bh" (Benjamini-Hochberg) or "none".
        options: The keywords of `independence_test`.

    Returns:
        A row for each pair, with the figures that `independence_test` gives, `adjusted_pvalue`
        and `dependent`. A pair that cannot be tested has nulls there, and its reason in `error`.
        The frame is displayed as a short table, with the clearest dependence first.

    Raises:
        InputError: If a variable or an option is mistyped.

    Examples:
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> ns.screen(graph).filter("dependent").select("x", "y").rows()
        [('neighbors(treated)', 'spend'), ('neighbors(spend)', 'treated'), ('neighbors(spend)', 'spend')]
    """
    from .screen_frame import ScreenFrame

    if any(side is not None and not as_list(side) for side in (x, y)):
        raise InputError("screen got an empty list. Leave x or y out to use every column.")
    test, execution = split_options(options)
    test["rng"] = seed_of(test.get("rng", 0))
    asked = Options(as_list(x), as_list(y), as_list(given), **test)
    check = Check("screen", asked, Rule(alpha=alpha, min_effect=min_effect), "screen", given_own)
    return ScreenFrame(as_table(screened(graph, check, correction, execution))[screens.COLUMNS])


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
