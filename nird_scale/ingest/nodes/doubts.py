"""Values that may not be what they seem. Each part reports what it sees, and the reports are judged."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from ...errors import listed, quoted, sql_name
from ...sources import marks
from ...warning import CodedWarning

Seen = dict[str, Any]  # it travels as JSON

MOST_CODES = 64  # more distinct integers than this are taken for a quantity without a warning
_LEAST_CODES = 3  # two values act alike as numbers and as labels
_NODES_A_CODE = 3  # at least, on average
_HEAD = 1024  # rows that are looked at first, which rules out most columns
_MOST_LABELS = 2000  # that a part reports; of more, it reports just the suspect ones
_MOST_COMPARED = 100_000  # labels; a column with more cannot be tested
_MARKS = [*marks.SURELY, *marks.PERHAPS]


def _folded(labels: pl.Series) -> pl.Series:
    """Without case, accents, outer punctuation and differences between blanks, `-` and `_`."""
    if labels.is_empty():  # the patterns take milliseconds to compile
        return labels
    plain = labels.str.normalize("NFKD").str.to_lowercase()
    plain = plain.str.replace_all(r"(\p{Latin})\p{Mn}+", "$1").str.replace_all(r"\p{Cf}", "")
    plain = plain.str.replace_all(r"(\pL)[\s_-]+(\pL)", "$1 $2").str.replace_all(r"\s+", " ")
    return plain.str.replace_all(r"""^[\s"']+|[\s.,;:"']+$""", "")


def _of_labels(values: pl.Series) -> Seen:
    distinct = values.drop_nulls().unique()
    if len(distinct) > _MOST_COMPARED:
        distinct = distinct.filter(distinct.is_in(_MARKS))
    elif len(distinct) > _MOST_LABELS:
        distinct = distinct.filter(distinct.is_in(_MARKS) | _folded(distinct).is_duplicated())
    return {"labels": distinct.sort().head(_MOST_LABELS).to_list()}


def _of_ids(ids: pl.Series) -> Seen:
    if ids.dtype != pl.String:
        return _of_numbers(ids, [-1.0, *(each for each in marks.SENTINELS if each < 0)])
    head = ids.drop_nulls().head(_HEAD)
    coded = int(head.str.contains(r"\d").sum())
    return {"labels": ids.filter(ids.is_in(_MARKS)).to_list(), "coded": [coded, len(head)]}


def _of_numbers(values: pl.Series, sentinels: Sequence[float]) -> Seen:
    found = []
    for _ in range(3):
        ends: Any = values.min(), values.max()
        if not (odd := [end for end in ends if end is not None and float(end) in sentinels]):
            break
        found += odd
        values = values.filter(~values.is_in(odd))
    return {"sentinels": found, "range": [end for end in ends if end is not None]}


def _codes(values: pl.Series) -> list[int] | None:
    """The distinct values of an integer column, if they are few."""
    if values.dtype != pl.Int64 or values.head(_HEAD).n_unique() > MOST_CODES:
        return None
    distinct = values.drop_nulls().unique()
    return distinct.to_list() if len(distinct) <= MOST_CODES else None


def look_at(values: pl.Series, is_id: bool) -> Seen:
    if is_id:
        return _of_ids(values)
    if values.dtype == pl.String:
        return _of_labels(values)
    if values.dtype.is_numeric():
        return _of_numbers(values, marks.SENTINELS) | {"codes": _codes(values)}
    return {}


def _all(parts: Sequence[Seen], key: str) -> list[Any]:
    return sorted({value for part in parts for value in part.get(key) or ()})


def looks_like_codes(parts: Sequence[Seen], present: int) -> bool:
    """A few whole numbers in a row, each on several nodes, may well be names of groups."""
    if any(part.get("codes") is None for part in parts):
        return False
    values = _all(parts, "codes")
    is_few = _LEAST_CODES <= len(values) <= min(MOST_CODES, present / _NODES_A_CODE)
    return is_few and values[-1] - values[0] < 2 * len(values)


def has_two_labels(parts: Sequence[Seen]) -> bool:
    """Then it is all one whether they are read as labels or as numbers."""
    return len(_all(parts, "labels")) == 2


def about_values(name: str, parts: Sequence[Seen], is_label: bool) -> list[str]:
    """Clauses that follow "Check column NAME:"."""
    labels, others, doubts = _all(parts, "labels"), _all(parts, "range"), []
    column = sql_name(name)
    if odd := [label for label in labels if label in _MARKS]:
        doubts.append(
            f"it holds {listed(odd, 3)}, which other tools write for a missing value, but which was "
            "read as a label. If it means missing, empty those cells or derive a column as "
            f"nullif({column}, '{odd[0]}')"
        )
    spellings: dict[str, list[str]] = {}
    for label, key in zip(labels, _folded(pl.Series(labels, dtype=pl.String))):
        spellings.setdefault(key, []).append(label)
    if alike := next((each for key, each in spellings.items() if key and len(each) > 1), None):
        doubts.append(
            f"the labels {listed(alike, 4)} differ only in spelling, but count as separate levels. "
            "If they mean the same, spell them alike"
        )
    if len(others) > 1 and not is_label:
        low, high = others[0], others[-1]
        if far := [
            each for each in _all(parts, "sentinels") if max(low - each, each - high) > high - low
        ]:
            doubts.append(
                f"it holds {far[0]:.10g} where its other values run from {low:.4g} to {high:.4g}. If that "
                f"means missing, empty those cells or derive a column as nullif({column}, {far[0]!r})"
            )
    return doubts


def about_ids(label: str, parts: Sequence[Seen]) -> list[CodedWarning]:
    """NA is an id like any other among names, but not among numbers."""
    coded, seen = (sum(part.get("coded", [0, 0])[i] for part in parts) for i in (0, 1))
    odd = [each for each in _all(parts, "labels") if each in marks.SURELY or 2 * coded > seen]
    if (others := _all(parts, "range")) and others[0] >= 0:
        odd += _all(parts, "sentinels")
    if not odd:
        return []
    return [
        CodedWarning(
            "suspect_id",
            f"The id {quoted(odd[0])} in {label} was read as a node, but other tools write it for a "
            "missing value. If it means that, empty those cells: every edge to it links to one node.",
        )
    ]
