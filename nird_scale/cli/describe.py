"""`Graph.info()` as text for a terminal."""

from typing import Any

from ..views.text import counts

_BAR = 30  # characters, so that a line of the histogram fits 80 columns
_MOST_RELATIONS = 12  # that are named; --json has them all


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _degrees(degree: dict[str, Any]) -> list[str]:
    lines = [
        f"degree: mean {degree['mean']:.1f}, largest {degree['max']:,}, {degree['isolated']:,} isolated"
    ]
    tallest = max(row["nodes"] for row in degree["histogram"])
    for row in degree["histogram"]:
        span = f"{row['from']:,}" + (f"-{row['to']:,}" if row["to"] > row["from"] else "")
        bar = "#" * -(-row["nodes"] * _BAR // tallest)
        lines += [f"  {span:>19} {row['nodes']:>12,} {bar}"] if row["nodes"] else []
    return lines


def _columns(facts: dict[str, Any]) -> list[str]:
    width = min(max(map(len, [*facts["columns"], *facts["unusable"]])), 32)
    lines = ["columns"]
    for name, column in facts["columns"].items():
        remarks = [
            "of the target nodes" if column["of_targets"] else "",
            f"{column['missing']:,} missing" if column["missing"] else "",
            "looks like codes: if so, use --categorical" if column["looks_like_codes"] else "",
            column["doubt"],
        ]
        treatment = f"{column['type']:<9} as {column['kind']}s"
        lines.append(
            f"  {_printable(name):<{width}}  {treatment:<20}  {'; '.join(filter(None, remarks))}"
        )
    return lines + [
        f"  {_printable(name):<{width}}  not usable: {why}"
        for name, why in facts["unusable"].items()
    ]


def describe(facts: dict[str, Any]) -> str:
    kind = ("directed" if facts["directed"] else "undirected") + (
        ", weighted" if facts["weighted"] else ""
    )
    targets = f" ({facts['target_nodes']:,} of them targets)" if facts["target_nodes"] else ""
    pairs = f" between {facts['pairs']:,} pairs" if facts["pairs"] != facts["edges"] else ""
    lines = [f"{facts['nodes']:,} nodes{targets}, {facts['edges']:,} edges{pairs} ({kind})"]
    if relations := sorted(facts["relations"].items(), key=lambda item: -item[1]):
        named = ", ".join(
            f"{_printable(name)} ({count:,})" for name, count in relations[:_MOST_RELATIONS]
        )
        more = len(relations) - _MOST_RELATIONS
        lines.append(f"relations: {named}" + (f" and {more:,} more" if more > 0 else ""))
    lines.append(f"left out: {counts(facts['dropped']) or 'nothing'}")
    lines += [f"warning: {warning}" for warning in facts["warnings"]]
    lines += ["", *_degrees(facts["degree"]), "", *_columns(facts)]
    return "\n".join(line.rstrip() for line in lines)
