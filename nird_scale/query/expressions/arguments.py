"""The arguments of operators and functions, held to their types."""

from .conversions import cast, unified, unlike
from .operands import (
    MOMENTS,
    NUMERIC,
    Operand,
    Refusal,
    constant,
)


def as_type(operand: Operand, *types: str) -> Operand:
    """An argument, which has one of some types. A constant text or a null takes the first that fits."""
    if operand.type in types:
        return operand
    is_written = operand.type == "text" and operand.is_constant
    if operand.type == "null" or (operand.type == "text" and "timestamp" in types):
        return cast(operand, "timestamp" if "timestamp" in types else types[0])
    if "integer" in types and (operand.type == "boolean" or operand.in_days):
        return cast(operand, "integer")
    if is_written and "float" in types:
        return unified([operand, constant("integer", 0)])[0]
    if operand.type in NUMERIC and "timestamp" in types:
        raise unlike(operand, constant("date", None, source=lambda: "what is needed here"))
    needed = {"integer": "whole number"}.get(types[0], types[0]) if len(types) == 1 else "number"
    needed = "date" if "date" in types else needed
    raise Refusal(
        f"{operand.described}, where {'' if needed == 'text' else 'a '}{needed} is needed. Cast it"
    )


def number_from(operand: Operand) -> Operand:
    return as_type(operand, "integer", "float")


def text_from(operand: Operand) -> Operand:
    return as_type(operand, "text")


def whole_from(operand: Operand) -> Operand:
    return as_type(operand, "integer")


def moment(operand: Operand) -> Operand:
    return as_type(operand, *MOMENTS)


def truth(operand: Operand) -> Operand:
    if operand.type not in (*NUMERIC, "null"):
        raise Refusal(f"{operand.described}, where true or false is needed")
    return cast(operand, "boolean")


def written(operand: Operand) -> str:
    if (value := text_from(operand).value) is None:
        raise Refusal(f"{operand.sql} must not be null")
    return value
