"""From the tree of an expression to a typed operand."""

import inspect
import math
import operator
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl
from sqlglot import exp

from ...errors import nearest
from ...store.manifest import Column
from . import arithmetic, functions, logic, strings, times
from .arguments import moment, truth, written
from .conversions import as_single, cast
from .functions import FUNCTIONS
from .logic import compared
from .operands import Operand, Refusal, computed, constant, joined
from .parsing import name_of, text_of

_Type = exp.DataType.Type
_TYPES = {
    **dict.fromkeys(exp.DataType.TEXT_TYPES, "text"),
    **dict.fromkeys(exp.DataType.REAL_TYPES, "float"),
    **dict.fromkeys(exp.DataType.INTEGER_TYPES, "integer"),
    **dict.fromkeys((_Type.TIMESTAMP, _Type.TIMESTAMPTZ, _Type.DATETIME), "timestamp"),
    _Type.BOOLEAN: "boolean",
    _Type.DATE: "date",
    _Type.TIME: "time",
    _Type.INTERVAL: "interval",
}
_AGGREGATES = {"avg", "mean", "sum", "count", "min", "max", "median", "stddev", "quantile"}


def _not(operand: Operand) -> Operand:
    return computed("boolean", operator.invert, truth(operand))


# Nodes whose operands are `this` and, if there are two, `expression`.
_OPERATORS: dict[type, Callable[..., Operand]] = {
    exp.Paren: lambda inner: inner,
    exp.Pos: lambda inner: inner,
    exp.Not: _not,
    exp.Neg: arithmetic.negated,
    exp.And: lambda a, b: joined(True, truth(a), truth(b)),
    exp.Or: lambda a, b: joined(False, truth(a), truth(b)),
    exp.EQ: partial(compared, operator.eq),
    exp.NEQ: partial(compared, operator.ne),
    exp.LT: partial(compared, operator.lt),
    exp.LTE: partial(compared, operator.le),
    exp.GT: partial(compared, operator.gt),
    exp.GTE: partial(compared, operator.ge),
    exp.NullSafeEQ: partial(compared, pl.Expr.eq_missing),
    exp.NullSafeNEQ: partial(compared, pl.Expr.ne_missing),
    exp.Add: partial(arithmetic.added, 1),
    exp.Sub: partial(arithmetic.added, -1),
    exp.Mul: arithmetic.multiplied,
    exp.Div: arithmetic.divided,
    exp.IntDiv: arithmetic.whole_quotient,
    exp.Mod: arithmetic.remainder,
    exp.Pow: arithmetic.power,
    exp.DPipe: partial(strings.concatenated, False),
    exp.StartsWith: FUNCTIONS["starts_with"],
    exp.RegexpLike: strings.matching,
    exp.RegexpILike: lambda text, pattern: strings.matching(text, pattern, constant("text", "i")),
}


def _literal(node: exp.Literal) -> Operand:
    if node.is_string:
        return constant("text", unicodedata.normalize("NFC", node.this))
    try:
        if node.this.isdecimal() and len(node.this) < 38:
            return constant("integer", int(node.this))
        if math.isfinite(value := float(node.this)):
            return constant("float", value)
    except ValueError:
        pass
    raise Refusal(f"{node.this:.60} is no number that can be held")


class Compiler:
    def __init__(self, columns: Mapping[str, Column]) -> None:
        """`columns` are by the expression's own names for them."""
        self.columns = columns

    def __call__(self, node: Any) -> Operand:
        if (kind := type(node)) in _OPERATORS:
            inner = [node.this, node.expression] if node.expression else [node.this]
            operand = _OPERATORS[kind](*map(self, inner))
        elif visit := getattr(self, f"_{node.key}", None):
            operand = visit(node)
        else:
            raise Refusal(f"it cannot use {text_of(node):.60}")
        operand = _not(operand) if node.args.get("negate") else operand
        return replace(operand, source=partial(text_of, node))

    def _column(self, node: exp.Column) -> Operand:
        column = self.columns[name := name_of(node)]
        if column.kind in ("vector", "series"):
            raise Refusal(f"it cannot use {name}, which is a {column.kind}")
        traits = {"zone": column.zone, "is_single": column.is_single, "ordered_as": name}
        return Operand(column.type, operator.itemgetter(name), **traits)  # type: ignore[arg-type]

    _literal = staticmethod(_literal)

    def _bytestring(self, node: exp.ByteString) -> Operand:
        return constant("text", node.this)

    def _null(self, node: exp.Null) -> Operand:
        return constant("null", None)

    def _boolean(self, node: exp.Boolean) -> Operand:
        return constant("boolean", node.this)

    def _interval(self, node: exp.Interval) -> Operand:
        count, unit = self(node.this), node.text("unit")
        if count.is_constant:
            return times.interval(f"{count.value} {unit}")
        return arithmetic.multiplied(times.interval(f"1 {unit}"), count)

    def _is(self, node: exp.Is) -> Operand:
        operand, other = self(node.this), self(node.expression)
        if other.type == "null":
            return logic.is_null(operand)
        return compared(pl.Expr.eq_missing, truth(operand), truth(other))

    def _between(self, node: exp.Between) -> Operand:
        if node.args.get("symmetric"):
            raise Refusal("it cannot use SYMMETRIC")
        operand, low, high = (self(node.args[key]) for key in ("this", "low", "high"))
        return joined(
            True, compared(operator.ge, operand, low), compared(operator.le, operand, high)
        )

    def _in(self, node: exp.In) -> Operand:
        if not node.expressions:
            raise Refusal("IN needs a list in round brackets, as in city IN ('Oslo', 'Bergen')")
        return logic.among(self(node.this), list(map(self, node.expressions)))

    def _like(self, node: exp.Like | exp.ILike) -> Operand:
        is_escaped = isinstance(node.parent, exp.Escape)
        escape = written(self(node.parent.expression)) if node.parent and is_escaped else "\\"
        return strings.like(self(node.this), self(node.expression), node.key == "ilike", escape[:1])

    _ilike = _like

    def _escape(self, node: exp.Escape) -> Operand:
        return self(node.this)

    def _case(self, node: exp.Case) -> Operand:
        tests = [self(each.this) for each in node.args["ifs"]]
        if node.this:
            subject = self(node.this)
            tests = [compared(operator.eq, subject, each) for each in tests]
        results = [*(each.args["true"] for each in node.args["ifs"]), node.args.get("default")]
        return logic.branches(tests, [self(each or exp.Null()) for each in results])

    def _cast(self, node: exp.Cast) -> Operand:
        to = node.to
        type = "integer" if text_of(to).lower() in ("signed", "unsigned") else _TYPES.get(to.this)
        if type is None:
            raise Refusal(
                f"it cannot cast to {text_of(to)}. Take bigint, double, text, boolean, date or timestamp"
            )
        operand = cast(self(node.this), type, strict=node.key == "cast")
        if to.this == _Type.DECIMAL and to.expressions:
            scale = to.expressions[1].this if to.expressions[1:] else exp.Literal.number(0)
            return arithmetic.rounded(operand, self(scale))
        return as_single(operand) if to.this == _Type.FLOAT else operand

    _trycast = _cast

    def _attimezone(self, node: exp.AtTimeZone) -> Operand:
        return times.at_zone(moment(self(node.this)), written(self(node.args["zone"])))

    def _extract(self, node: exp.Extract) -> Operand:
        return functions.part_of(node.this.name, self(node.expression))

    def _substring(self, node: exp.Substring) -> Operand:
        start, length = node.args.get("start") or exp.Literal.number(1), node.args.get("length")
        return strings.substring(self(node.this), self(start), length and self(length))

    def _trim(self, node: exp.Trim) -> Operand:
        side = str(node.args.get("position")).lower()
        return strings.trimmed(side, self(node.this), node.expression and self(node.expression))

    def _array(self, node: exp.Array) -> Operand:
        raise Refusal("a list such as [a, b] makes a vector, and must be all of a new column")

    def _anonymous(self, node: exp.Anonymous) -> Operand:
        if node.name in _AGGREGATES:
            raise Refusal(
                f"it cannot use {node.name}(), since an aggregate would differ from block to block. "
                "Compute the figure first, and write it in"
            )
        if (function := FUNCTIONS.get(node.name)) is None:
            raise Refusal(f"it cannot use {node.name}(). {nearest(node.name, FUNCTIONS)}")
        try:
            inspect.signature(function).bind(*node.expressions)
        except TypeError:
            raise Refusal(f"{node.name}() has the wrong number of arguments") from None
        return function(*map(self, node.expressions))
