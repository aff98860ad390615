"""Functions of text."""

import re

import polars as pl

from .arguments import text_from, whole_from, written
from .conversions import cast
from .operands import (
    Formula,
    Operand,
    checked,
    computed,
    constant,
)


def concatenated(skip_nulls: bool, first: Operand, *others: Operand) -> Operand:
    texts = [cast(each, "text") for each in (first, *others)]
    return computed("text", lambda *v: pl.concat_str(v, ignore_nulls=skip_nulls), *texts)


def of_text(type: str, formula: Formula, text: Operand) -> Operand:
    return computed(type, formula, text_from(text))


def matching(text: Operand, pattern: Operand, flags: Operand | None = None) -> Operand:
    """Whether a regular expression is found anywhere."""
    options = f"(?{written(flags)})" if flags else ""
    if pattern.is_constant:
        return of_text("boolean", lambda v: v.str.contains(options + written(pattern)), text)
    return computed(
        "boolean", lambda v, p: v.str.contains(options + p), text_from(text), text_from(pattern)
    )


def like(text: Operand, pattern: Operand, any_case: bool, escape: str = "\\") -> Operand:
    def translated(part: re.Match[str]) -> str:
        return {"%": ".*", "_": "."}.get(part[0]) or pl.escape_regex(part[0][-1])

    parts = f"(?s){re.escape(escape)}[%_{re.escape(escape)}]|." if escape else "(?s)."

    def whole(each: str) -> str:
        return f"(?s{'i' * any_case})^{re.sub(parts, translated, each)}$"

    def expressions(patterns: pl.Series) -> pl.Series:
        found = {each: whole(each) for each in patterns.drop_nulls().unique()}
        return patterns.replace(found)

    return matching(text, checked("text", expressions, text_from(pattern), None))


def substring(text: Operand, start: Operand, length: Operand | None = None) -> Operand:
    """The first letter is at 1."""

    def formula(values: pl.Expr, first: pl.Expr, count: pl.Expr) -> pl.Expr:
        skipped = (first - 1).clip(0)
        taken = values.str.slice(skipped, (first - 1 + count - skipped).clip(0))
        return pl.when(count.is_not_null()).then(taken)

    rest = whole_from(length) if length else constant("integer", 2**31)
    return computed("text", formula, text_from(text), whole_from(start), rest)


def end_of(is_left: bool, text: Operand, count: Operand) -> Operand:
    """A negative count leaves out as many letters at the other end."""

    def formula(values: pl.Expr, n: pl.Expr) -> pl.Expr:
        size = values.str.len_chars().cast(pl.Int64)
        kept = pl.when(n < 0).then(size + n).otherwise(n).clip(0, size)
        return pl.when(n.is_not_null()).then(values.str.slice(0 if is_left else size - kept, kept))

    return computed("text", formula, text_from(text), whole_from(count))


def trimmed(side: str, text: Operand, letters: Operand | None = None) -> Operand:
    strip = {"leading": "strip_chars_start", "trailing": "strip_chars_end"}.get(side, "strip_chars")
    return of_text("text", lambda v: getattr(v.str, strip)(letters and written(letters)), text)


def of_two_texts(type: str, formula: Formula, text: Operand, part: Operand) -> Operand:
    return computed(type, formula, text_from(text), text_from(part))


def position(values: pl.Expr, part: pl.Expr) -> pl.Expr:
    before = values.str.splitn(part, 2).struct.field("field_0").str.len_chars() + 1
    found = values.str.contains(part, literal=True)
    return pl.when(part == "").then(found.cast(pl.Int64)).otherwise(before * found)


def replaced(text: Operand, old: Operand, new: Operand) -> Operand:
    if not written(old):
        return text_from(text)
    if new.is_constant:
        return of_text("text", lambda v: v.str.replace_many([written(old)], [written(new)]), text)
    return of_two_texts("text", lambda v, n: v.str.split(written(old)).list.join(n), text, new)


def split_part(text: Operand, mark: Operand, place: Operand) -> Operand:
    def formula(values: pl.Expr, by: pl.Expr, k: pl.Expr) -> pl.Expr:
        part = values.str.split(by).list.get(k - (k > 0).cast(pl.Int64), null_on_oob=True)
        is_whole = values.is_not_null() & by.is_not_null()
        return (
            pl.when(is_whole & (k != 0))
            .then(part.fill_null(""))
            .when(is_whole & (k == 0))
            .then(pl.lit(""))
        )

    return computed("text", formula, text_from(text), text_from(mark), whole_from(place))
