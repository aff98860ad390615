"""Dates that are stored as text are compared as text, which is right only if all are written alike."""

import re

from ...errors import InputError, quoted

_DATE = r"(?:19|20)\d\d[01]\d[0-3]\d(?!\d)|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}"
_IN_ORDER = r"\d{4}\D?\d\d\D?\d\d"


def _form(date: str) -> str:
    return re.sub(r"\d", "0", date)


def require_comparable(option: str, condition: str, column: str, example: str) -> None:
    """`example` is a value of a text column that the condition reads."""
    own, dates = re.match(_DATE, example), re.findall(f"'({_DATE})[^']*'", condition)
    if not (own and dates and re.search(r"(?i)<(?!>)|(?<!<)>|\bbetween\b", condition)):
        return
    held = f"Column {quoted(column)} holds dates as text, such as {quoted(example)}"
    if not re.fullmatch(_IN_ORDER, own[0]):
        raise InputError(f"{held}, which {option} cannot put in order. Store them as dates.")
    if _form(own[0]) not in map(_form, dates):
        raise InputError(f"{held}, but {option} has {quoted(dates[0])}. Write it in the same way.")
