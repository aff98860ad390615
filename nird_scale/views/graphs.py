"""`Graph.info()` for a terminal and for a notebook."""

from typing import Any

from ..phrases import left_out
from ..warning import from_json
from .markup import Html, facts, grid, tag, warnings
from .text import aligned, marked, printable

_BAR = 30  # characters, so that a line of the histogram fits 80 columns
_MOST_RELATIONS = 12  # that are named; --json has them all
_MOST_COLUMNS = 100  # in a notebook
_HEAD = ("column", "type", "used as", "missing", "remarks")


def _size(info: dict[str, Any]) -> str:
    kind = ("directed" if info["directed"] else "undirected") + ", weighted" * info["weighted"]
    targets = f" ({info['target_nodes']:,} of them targets)" if info["target_nodes"] else ""
    pairs = f" between {info['pairs']:,} pairs" if info["pairs"] != info["edges"] else ""
    return f"{info['nodes']:,} nodes{targets}, {info['edges']:,} edges{pairs} ({kind})"


def _figures(info: dict[str, Any]) -> list[tuple[str, str]]:
    found, degree = [], info["degree"]
    if relations := sorted(info["relations"].items(), key=lambda item: -item[1]):
        named = ", ".join(f"{printable(name)} ({n:,})" for name, n in relations[:_MOST_RELATIONS])
        more = len(relations) - _MOST_RELATIONS
        found.append(("relations", named + (f" and {more:,} more" if more > 0 else "")))
    found += [("edges where", printable(info["edge_where"]))] if info["edge_where"] else []
    spread = (
        f"mean {degree['mean']:.1f}, largest {degree['max']:,}, {degree['isolated']:,} isolated"
    )
    return [*found, ("left out", left_out(info["dropped"]) or "nothing"), ("degree", spread)]


def _histogram(rows: list[dict[str, int]]) -> list[str]:
    lines, tallest = [], max(row["nodes"] for row in rows)
    for row in rows:
        span = f"{row['from']:,}" + (f"-{row['to']:,}" if row["to"] > row["from"] else "")
        bar = "#" * -(-row["nodes"] * _BAR // tallest)
        lines += [f"  {span:>19} {row['nodes']:>12,} {bar}"] if row["nodes"] else []
    return lines


def _columns(info: dict[str, Any]) -> list[list[str]]:
    rows = []
    for name, column in info["columns"].items():
        remarks = [
            "of the target nodes" if column["of_targets"] else "",
            "looks like codes: if so, name it in categorical" if column["looks_like_codes"] else "",
            f"time zone: {column['zone']}" if column["zone"] else "",
            column["doubt"],
        ]
        figures = (
            column["type"] + f" of {column['length']}" * bool(column["length"]),
            column["kind"].removesuffix("s") + "s",
            f"{column['missing']:,}",
        )
        rows.append([name, *figures, "; ".join(filter(None, remarks))])
    return rows + [[name, "", "not usable", "", why] for name, why in info["unusable"].items()]


def as_text(info: dict[str, Any]) -> str:
    lines = [_size(info), *map(": ".join, marked(from_json(info)))]
    lines += [f"{name}: {value}" for name, value in _figures(info)]
    lines += [*_histogram(info["degree"]["histogram"]), "", *aligned([_HEAD, *_columns(info)])]
    return "\n".join(lines)


def notebook(info: dict[str, Any]) -> Html:
    columns = _columns(info)
    more = len(columns) - _MOST_COLUMNS
    return tag(
        "div",
        tag("p", tag("b", f"A graph of {_size(info)}")),
        *warnings(from_json(info)),
        facts(_figures(info)),
        grid(_HEAD, columns[:_MOST_COLUMNS]),
        tag("p", f"There are {more:,} more columns, which info() lists.") if more > 0 else None,
    )
