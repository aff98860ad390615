"""Which groups of rows could meet a condition, from the least and the greatest value of each column."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from sqlglot import exp

from ...errors import InputError
from ...query.conditions import Expression, applying, compiled_part, tree_of
from ...query.expressions.conversions import is_date
from ...query.expressions.parsing import names_in

_MOST_LISTED = 50  # values after IN that are each looked for
_MIRRORED = {exp.LT: exp.GT, exp.LTE: exp.GTE, exp.GT: exp.LT, exp.GTE: exp.LTE}
_PLAIN_DATE = r"^\d{4}-\d\d-\d\d$"  # the one way to write a time that surely sorts as text does


class Bounds(NamedTuple):
    """An entry for each group. A null says nothing, unless the bounds are `exact`."""

    least: pl.Series
    greatest: pl.Series
    exact: bool  # each group has this one value in all of its rows


def _simpler(node: Any) -> Any:
    """In terms of AND, OR and inequalities that have the column on the left, as far as it goes."""

    def made(kind: Any, left: Any, right: Any) -> Any:
        return kind(this=left.copy(), expression=right.copy())

    if node.args.get("negate"):
        return None
    if isinstance(node, exp.Paren):
        return node.this
    if isinstance(node, exp.Between | exp.EQ):
        low, high = (node.args.get(end, node.expression) for end in ("low", "high"))
        return made(exp.And, made(exp.GTE, node.this, low), made(exp.LTE, node.this, high))
    if isinstance(node, exp.In) and len(node.expressions) <= _MOST_LISTED:
        equations = (made(exp.EQ, node.this, each) for each in node.expressions)
        return functools.reduce(lambda a, b: exp.Or(this=a, expression=b), equations)
    if type(node) in _MIRRORED and not names_in(node.this) and names_in(node.expression):
        return made(_MIRRORED[type(node)], node.expression, node.this)
    return None


def _tester(condition: Expression, node: Any, bounds: Mapping[str, Bounds]) -> tuple[Any, ...]:
    """A part of the condition, the values to try it on, and what a null then means."""
    names = names_in(node)
    if all(bounds[name].exact for name in names):
        return compiled_part(condition, node), {n: bounds[n].least for n in names}, False
    if type(node) not in _MIRRORED:
        return ()
    left, right = (compiled_part(condition, each) for each in (node.this, node.expression))
    if left.ordered_as is None or not right.is_constant:
        return ()
    both = bounds[left.ordered_as]
    end = both.least if isinstance(node, exp.LT | exp.LTE) else both.greatest
    if end.dtype == pl.String:
        # Text is compared in Unicode's composed form, which may sort otherwise than the file's.
        is_plain = (str(right.value) + end.str.join().item()).isascii()
        if right.type != "text" or is_date(right):
            is_plain = all(each.str.contains(_PLAIN_DATE).all() for each in both[:2])
        if not is_plain:
            return ()
    return compiled_part(condition, node), {left.ordered_as: end}, True


def could_match(condition: Expression, bounds: Mapping[str, Bounds], groups: int) -> np.ndarray:
    """False only for groups in which no row can."""

    def of(node: Any) -> np.ndarray:
        if isinstance(node, exp.And | exp.Or):
            combine = np.logical_and if isinstance(node, exp.And) else np.logical_or
            return combine(of(node.this), of(node.expression))
        try:
            if (names := names_in(node)) and set(names) <= bounds.keys():
                if found := _tester(condition, node, bounds):
                    with applying(condition):
                        return found[0].run(found[1]).fill_null(found[2]).to_numpy()
                if simpler := _simpler(node):
                    return of(simpler)
        except InputError:
            pass
        return np.ones(groups, bool)

    return of(tree_of(condition.text, condition.option))
