"""SQL expressions, such as `where`, on a node's own columns, parsed by Polars and never by Python."""

import functools
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, quoted
from ..forks import require_polars
from ..store.manifest import Column
from ..store.nodes import Layer
from .capping import keeping_nulls
from .sql import TOKEN, without_comments

MAX_LENGTH = 20_000  # characters; enough for a list of some thousand values
MAX_OPERATORS = 200  # Polars parses and evaluates by recursion
_MISLEADING = {
    r"&|(?<!\|)\|(?!\|)": "Write AND and OR in place of & and |.",
    r"[<>=]\s*+[^<>=!,()\s][^<>=!,()]*+[<>=]": "Write a < x < b as a < x AND x < b.",
    r"\d{4}-\d\d-\d\d": "Put a date in single quotes: '2024-03-01'.",
}
_ROW_WISE = """
    and or not in between case when then else like ilike is
    abs ceil ceiling floor round sign sqrt cbrt exp ln log log2 log10 log1p pow power mod div sin cos
    least greatest coalesce ifnull nullif if cast try_cast decimal numeric varchar
    lower upper length char_length trim ltrim rtrim left right substr substring concat replace
    starts_with ends_with strpos regexp_like split_part date timestamp extract date_part strftime
""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Expression:
    text: str
    columns: tuple[tuple[str, str], ...]  # its name for a column, and the store's
    option: str = "where"  # what messages call it


def _too_long(option: str) -> InputError:
    return InputError(
        f"{option} is over the limit of {MAX_LENGTH:,} characters or {MAX_OPERATORS} operators. "
        "Use IN (...) for a list, or add a column that holds the condition."
    )


def _parsed(text: str) -> Any:
    import polars as pl

    return pl.sql_expr(f"({text}\n)")  # without the brackets, a last word is taken for a name


def _uses_column(option: str, text: str) -> bool:
    if len(text) > 2 * MAX_LENGTH:  # each cap of a cap doubles it
        raise _too_long(option)
    return bool(_parsed(text).meta.root_names())


def can_fill_gaps(expression: Expression) -> bool:
    """Whether `least` or `greatest` takes one column's value where another's is missing."""
    return keeping_nulls(expression.text, partial(_uses_column, expression.option))[1]


def _expression(text: Any, option: str) -> Any:
    require_polars()
    if not isinstance(text, str):
        raise InputError(f"{option} must be a string such as 'age > 30', not {quoted(text)}.")
    return _checked(text, option)


@functools.lru_cache(256)  # it is applied to every batch
def _checked(text: str, option: str) -> Any:
    import polars as pl

    if len(text) > MAX_LENGTH:
        raise _too_long(option)
    if odd := re.search(
        r'[\0\ud800-\udfff]|["`](\^[^"`]*\$|\*)["`]', re.sub(r"'[^'\0\ud800-\udfff]*'", "", text)
    ):
        raise InputError(
            f"{option} cannot hold {quoted(odd[0])}, which its SQL parser would misread. Rename "
            "the column in the node table."
        )
    bare = "".join("q" if t[0] in "'\"`" else t for t in TOKEN.findall(without_comments(text)))
    operators = re.findall(
        r"(?i)\b(?:and|or|not|is|like|in|between)\b|[(|%*/^&]|[\w)]\s*[-+<>=!:]", bare
    )
    if len(operators) > MAX_OPERATORS:
        raise _too_long(option)
    if re.search(r"(?i)\b(select|over)\b\s*[(\w*]|;", bare):
        raise InputError(
            f"{option} must be one expression of a node's own columns, not {quoted(text)}."
        )
    for pattern, remedy in _MISLEADING.items():
        if re.search(pattern, re.sub(r"(?i)\b(and|or|when|then|else)\b", ",", bare)):
            raise InputError(
                f"{option}={quoted(text)} would not mean in SQL what it seems to. {remedy}"
            )
    tokens = TOKEN.findall(text)
    text = "".join(unicodedata.normalize("NFC", t) if t[0] == "'" else t for t in tokens)
    try:
        _parsed(text)  # so that a mistake is reported in the user's own words
        return _parsed(keeping_nulls(text, partial(_uses_column, option))[0])
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            f"Cannot read {option}={quoted(text)}: {str(error).splitlines()[0]}. Write a SQL expression "
            "such as age > 30 AND city = 'Oslo'."
        ) from None


def columns_in(text: Any, option: str = "where") -> list[str]:
    return list(dict.fromkeys(_expression(text, option).meta.root_names()))


def _evaluate(text: str, frame: Any, option: str) -> Any:
    import polars as pl

    try:
        result = frame.select(_expression(text, option)).to_series()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        if cause.startswith("cannot compare 'date"):
            cause = "it compares a date with text. Write a date year first, as '2024-03-01'"
        raise InputError(f"Cannot apply {option}={quoted(text)}: {cause}.") from None
    if len(result) != frame.height:
        raise InputError(f"{option}={quoted(text)} must give one value for each node.")
    return result


def parse_expression(
    text: Any, columns: Mapping[str, Column], resolve: Callable[[str], str], option: str
) -> tuple[Expression, Any]:
    """The expression, and the Polars type of its values."""
    import polars as pl

    from ..sources.cells import DTYPES

    names = columns_in(text, option)
    if not names:
        raise InputError(
            f"{option}={quoted(text)} uses no column. Put text values in 'single quotes'."
        )
    bare = re.sub(r"'[^']*'|/\*.*?\*/|--[^\n]*", " ", text, flags=re.DOTALL)
    for function in re.findall(r"(\w+)[\"`]?\s*\(", re.sub(r'"[^"]*"(?!\s*\()', " ", bare)):
        if function.lower() not in _ROW_WISE:
            raise InputError(
                f"{option} cannot use {function}(): only functions of one row are allowed, since an "
                "aggregate would differ from block to block. Compute the figure first, and write it in; "
                "for a part of a date, write extract(year from day)."
            )
    found = tuple((name, resolve(name)) for name in names)
    for name in (name for name, stored in found if columns[stored].length):
        raise InputError(f"{option} cannot use {quoted(name)}, which is a vector.")
    trial = pl.DataFrame(
        schema={name: DTYPES[columns[stored].type] for name, stored in found}
    ).clear(2)
    try:
        result = _evaluate(text, trial, option)
    except InputError as error:  # Polars does not compare a date with a quoted one
        typed = re.sub(r"'\d{4}-\d\d-\d\d'", r"DATE \g<0>", text)
        text = re.sub(r"'(\d{4}-\d\d-\d\d)[ T]([\d:.]+)'", r"TIMESTAMP '\1 \2'", typed)
        try:
            result = _evaluate(text, trial, option)
        except InputError:
            raise error from None
    return Expression(text, found, option), result.dtype


def parse_condition(
    text: Any, columns: Mapping[str, Column], resolve: Callable[[str], str], option: str = "where"
) -> Expression:
    import polars as pl

    condition, kind = parse_expression(text, columns, resolve, option)
    if kind != pl.Boolean:
        raise InputError(
            f"{option}={quoted(text)} must be true or false for each node, as in age > 30."
        )
    return condition


def evaluate(expression: Expression, layers: Mapping[str, Layer], start: int, stop: int) -> Any:
    """The values for some nodes, as a Polars series."""
    import polars as pl

    from ..sources.cells import composed

    columns = {
        name: composed(pl.Series(layers[stored].read(stored, start, stop)))
        for name, stored in expression.columns
    }
    return apply(expression, columns)


def apply(expression: Expression, columns: Mapping[str, Any]) -> Any:
    """To Polars series, by the expression's own names for them."""
    import polars as pl

    return _evaluate(expression.text, pl.DataFrame(dict(columns)), expression.option)


def meets(condition: Expression, layers: Mapping[str, Layer], start: int, stop: int) -> np.ndarray:
    """(rows, 1): whether each of some nodes meets a condition. A null does not."""
    return evaluate(condition, layers, start, stop).fill_null(False).to_numpy()[:, None]
