"""Which groups of rows could meet a condition, from the least and the greatest value of each column."""

import functools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ...errors import InputError
from ...query.conditions import Expression, apply, columns_in
from ...query.sql import TOKEN, parts_between, unbracketed, without_comments

_NAME = r"""(?:[^\W\d]\w*|"[^"]*")"""
_VALUE = r"(?:(?:date|timestamp)\s*)?'[^']*'|[-+]?[\d.]+(?:e[-+]?\d+)?"
_COMPARED = re.compile(rf"({_NAME})\s*(<=|>=|==?|<|>)\s*({_VALUE})", re.IGNORECASE)
_REVERSED = re.compile(rf"({_VALUE})\s*(<=|>=|==?|<|>)\s*({_NAME})", re.IGNORECASE)
_BETWEEN = re.compile(rf"({_NAME})\s+between\s+({_VALUE})\s+and\s+({_VALUE})", re.IGNORECASE)
_AMONG = re.compile(
    rf"({_NAME})\s+in\s*\(((?:{_VALUE})(?:\s*,\s*(?:{_VALUE}))*)\s*\)", re.IGNORECASE
)
_MOST_LISTED = 50  # values after IN that are each looked for


class Bounds(NamedTuple):
    """An entry for each group. A null says nothing, unless the bounds are `exact`."""

    least: pl.Series
    greatest: pl.Series
    exact: bool  # each group has this one value in all of its rows


def _simpler(text: str) -> str | None:
    """A comparison in terms of others that have the column on the left, and are no equations."""
    if found := _BETWEEN.fullmatch(text):
        return f"{found[1]} >= {found[2]} AND {found[1]} <= {found[3]}"
    if found := _REVERSED.fullmatch(text):
        return f"{found[3]} {found[2].translate(str.maketrans('<>', '><'))} {found[1]}"
    if (found := _COMPARED.fullmatch(text)) and found[2].startswith("="):
        return f"{found[1]} >= {found[3]} AND {found[1]} <= {found[3]}"
    if found := _AMONG.fullmatch(text):
        values = re.findall(_VALUE, found[2], re.IGNORECASE)
        if len(values) <= _MOST_LISTED:
            return " OR ".join(f"{found[1]} = {value}" for value in values)
    return unbracketed(text)


def could_match(condition: Expression, bounds: Mapping[str, Bounds], groups: int) -> np.ndarray:
    """False only for groups in which no row can."""
    anything = np.ones(groups, bool)

    def of_one(text: str) -> np.ndarray:
        names, part = columns_in(text), replace(condition, text=text)
        if not names or not set(names) <= bounds.keys():
            return anything
        if all(bounds[name].exact for name in names):
            return (
                apply(part, {name: bounds[name].least for name in names})
                .fill_null(False)
                .to_numpy()
            )
        if not (found := _COMPARED.fullmatch(text)):
            return anything
        end = bounds[names[0]].least if "<" in found[2] else bounds[names[0]].greatest
        # Text is compared in Unicode's composed form, which may sort otherwise than the file's.
        if end.dtype == pl.String and not (text + end.str.join().item()).isascii():
            return anything
        return apply(part, {names[0]: end}).fill_null(True).to_numpy()

    def of(text: str) -> np.ndarray:
        for word, combine in (("or", np.logical_or), ("and", np.logical_and)):
            if len(parts := parts_between(word, text)) > 1:
                return functools.reduce(combine, map(of, parts))
        try:
            return of(simpler) if (simpler := _simpler(text)) else of_one(text)
        except InputError:
            return anything

    text = without_comments(condition.text).strip()
    # A column with such a name could be taken for the end of a CASE.
    is_plain = not any(t.lower() == "end" for t in TOKEN.findall(text)) or "case" in text.lower()
    return of(text) if bounds and is_plain else anything
