"""SQL expressions, such as `where`, on a node's own columns. Their parser is imported on first use."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, quoted
from ..forks import require_polars
from ..store.manifest import Column
from ..store.nodes import Layer

if TYPE_CHECKING:
    from .expressions.operands import Operand


@dataclass(frozen=True)
class Expression:
    text: str
    columns: tuple[tuple[str, str], ...]  # its name for a column, and the store's
    types: tuple[Column, ...]  # of those columns
    option: str = "where"  # what messages call it

    @functools.cached_property
    def by_name(self) -> dict[str, Column]:
        return {name: column for (name, _), column in zip(self.columns, self.types)}


def tree_of(text: Any, option: str) -> Any:
    if not isinstance(text, str):
        raise InputError(f"{option} must be a string such as 'age > 30', not {quoted(text)}.")
    from .expressions.parsing import parsed

    return parsed(text, option)


def columns_in(text: Any, option: str = "where") -> list[str]:
    tree = tree_of(text, option)
    from .expressions.parsing import names_in

    return names_in(tree)


@contextlib.contextmanager
def applying(expression: Expression) -> Iterator[None]:
    """Turns what goes wrong in it into an error that names it."""
    require_polars()
    import polars as pl

    from .expressions.operands import Refusal

    try:
        yield
    except (
        Refusal,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OverflowError,
    ) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"Cannot apply {expression.option}={quoted(expression.text)}: {cause}"
            + "." * (not cause.endswith("?"))
        ) from None


def compiled_part(expression: Expression, node: Any) -> "Operand":
    """Some part of its tree. A length of time is a number: of days between dates, or else of seconds."""
    with applying(expression):
        from .expressions.compiler import Compiler
        from .expressions.conversions import cast
        from .expressions.times import part_of

        operand = Compiler(expression.by_name)(node)
        if operand.type == "interval":
            return cast(operand, "integer") if operand.in_days else part_of(operand, "epoch")
        return cast(operand, "text") if operand.type in ("time", "null") else operand


@functools.lru_cache(256)  # it is applied to every batch
def compiled(expression: Expression) -> "Operand":
    return compiled_part(expression, tree_of(expression.text, expression.option))


def resolved(
    text: Any, columns: Mapping[str, Column], resolve: Callable[[str], str], option: str
) -> Expression:
    if not (found := tuple((name, resolve(name)) for name in columns_in(text, option))):
        raise InputError(
            f"{option}={quoted(text)} uses no column. Put text values in 'single quotes'."
        )
    return Expression(text, found, tuple(columns[stored] for _, stored in found), option)


def parse_condition(
    text: Any, columns: Mapping[str, Column], resolve: Callable[[str], str], option: str = "where"
) -> Expression:
    if compiled(condition := resolved(text, columns, resolve, option)).type != "boolean":
        raise InputError(
            f"{option}={quoted(text)} must be true or false for each node, as in age > 30."
        )
    return condition


def is_list(expression: Expression) -> bool:
    return tree_of(expression.text, expression.option).key == "array"


@functools.lru_cache(4)
def compiled_items(expression: Expression) -> list["Operand"]:
    """The numbers of a list."""
    from .expressions.arguments import as_type

    nodes = tree_of(expression.text, expression.option).expressions
    with applying(expression):
        return [as_type(compiled_part(expression, node), "integer", "float") for node in nodes]


def can_fill_gaps(expression: Expression) -> bool:
    """Whether `least` or `greatest` takes one column's value where another's is missing."""
    from .expressions.parsing import names_in

    return any(
        node.key == "anonymous"
        and node.name in ("least", "greatest")
        and sum(bool(names_in(each)) for each in node.expressions) > 1
        for node in tree_of(expression.text, expression.option).walk()
    )


def evaluate(expression: Expression, layers: Mapping[str, Layer], start: int, stop: int) -> Any:
    """The values for some nodes, as a Polars series."""
    require_polars()
    import polars as pl

    from ..sources.cells import composed

    columns = {
        name: composed(pl.Series(layers[stored].read(stored, start, stop)))
        for name, stored in expression.columns
    }
    return apply(expression, columns)


def apply(expression: Expression, columns: Mapping[str, Any]) -> Any:
    """To Polars series, by the expression's own names for them."""
    with applying(expression):
        return compiled(expression).run(columns)


def meets(condition: Expression, layers: Mapping[str, Layer], start: int, stop: int) -> np.ndarray:
    """(rows, 1): whether each of some nodes meets a condition. A null does not."""
    return evaluate(condition, layers, start, stop).fill_null(False).to_numpy()[:, None]
