"""The rows of a screen as a table for people, with the clearest dependence first."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..phrases import plural
from ..warning import CodedWarning, from_json, grave_first
from . import sentences, text
from .markup import Html, grid, tag, warnings

COLUMNS = [
    *("x", "y", "given", "where", "pvalue", "adjusted_pvalue", "effect", "dependent", "statistic"),
    *("n", "null", "permutations", "seed", "warnings", "error"),
    *("slope", "slope_stderr", "slope_low", "slope_high", "missing", "warning_codes"),
    *("placebo_trials", "placebo_rejected", "placebo_covered"),
]
_HEAD = ("y", "x", "dependent", "corrected p", "slope (95% interval)", "effect", "nodes", "notes")
_MOST_SHOWN = 60  # rows

Rows = Sequence[dict[str, Any]]


def _ranked(rows: Rows) -> Rows:
    return sorted(rows, key=lambda row: (not row["dependent"], row["pvalue"] or 2))


def _slope(row: dict[str, Any]) -> str:
    if row["slope"] is None:
        return ""
    keys = ("slope", "slope_low", "slope_high")
    return "{} ({} to {})".format(*(sentences.number(row[k], row["slope_stderr"]) for k in keys))


def _remarks(row: dict[str, Any]) -> list[CodedWarning]:
    """An error is shown as a note without a code."""
    return [*([CodedWarning("", row["error"])] if row["error"] else []), *from_json(row)]


def _cells(row: dict[str, Any], notes: list[CodedWarning]) -> list[str]:
    numbered = sorted((notes.index(remark) + 1, remark.grave) for remark in _remarks(row))
    marks = ", ".join(f"WARNING {number}" if grave else str(number) for number, grave in numbered)
    if row["dependent"] is None:
        return [row["y"], row["x"], "not tested", "", "", "", "", marks]
    figures = f"{row['adjusted_pvalue']:.2g}", _slope(row), f"{row['effect']:.4f}", f"{row['n']:,}"
    return [row["y"], row["x"], "yes" if row["dependent"] else "no", *figures, marks]


def _tabulated(rows: Rows) -> tuple[Sequence[str], list[list[str]], list[CodedWarning]]:
    """The head, the cells, and each distinct warning or error as a numbered note."""
    notes = grave_first(dict.fromkeys(remark for row in _ranked(rows) for remark in _remarks(row)))
    width = len(_HEAD) - (not notes)
    errors = Counter(row["error"] for row in rows if row["error"])
    shared = {error: count for error, count in errors.items() if count > 2}  # a row for each cause
    shown = [row for row in _ranked(rows) if row["error"] not in shared]
    blank = {"y": "", "dependent": None, "warnings": None, "warning_codes": None}
    shown += [blank | {"x": f"{count} pairs", "error": error} for error, count in shared.items()]
    cells = [_cells(row, notes)[:width] for row in shown]
    return (
        _HEAD[:width],
        cells,
        [note.after(f"({number}) ") for number, note in enumerate(notes, 1)],
    )


def summary(rows: Rows) -> str:
    count, first = Counter(row["dependent"] for row in rows), rows[0]
    shared = [name for name in first["given"] if all(name in row["given"] for row in rows)]
    shared += ["a node's own x"] * any(len(row["given"]) > len(shared) for row in rows)
    given = f", given {', '.join(shared)}" if shared else ""
    found = f"a dependence was found in {count[True]} of {plural(len(rows), 'pair')}{given}."
    found = sentences.opening(first["where"], found)
    untested = f" {count[None]} could not be tested." if count[None] else ""
    return found[0].upper() + found[1:] + untested


def _rest(rows: Rows) -> str:
    return f"The frame has {plural(len(rows) - _MOST_SHOWN, 'more row')}, with larger p-values."


def as_text(rows: Rows, whole: bool = False) -> str:
    is_cut = len(rows) > _MOST_SHOWN and not whole
    head, cells, notes = _tabulated(_ranked(rows)[:_MOST_SHOWN] if is_cut else rows)
    lines = [*text.wrapped(summary(rows)), "", *text.aligned([head, *cells])]
    lines += [_rest(rows)] if is_cut else []
    marked = map(": ".join, text.marked(notes))
    return "\n".join([*lines, *(line for note in marked for line in ["", *text.wrapped(note)])])


def as_html(rows: Rows) -> list[Html]:
    head, cells, notes = _tabulated(rows)
    return [grid(head, cells), *warnings(notes)]


def notebook(rows: Rows) -> Html:
    rest = tag("p", _rest(rows)) if len(rows) > _MOST_SHOWN else None
    return tag(
        "div", tag("p", tag("b", summary(rows))), *as_html(_ranked(rows)[:_MOST_SHOWN]), rest
    )
