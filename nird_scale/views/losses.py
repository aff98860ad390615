"""What was left out, in words."""

from dataclasses import dataclass
from typing import Any

# For each reason, what is counted and what is the matter with it.
_OF_NODES = {
    "where": ("node", "outside the where condition"),
    "missing": ("node", "with a missing value"),
    "isolated": ("node", "without neighbours"),
    "no_neighbor_value": ("node", "whose neighbours all lack a value"),
    "outside_experiment": ("node", "without a value of the treatment"),
    "not_randomised": ("node", "without a stratum or cluster in which treatment was drawn"),
    "other_segment": ("node", "outside this segment"),
}
_REASONS = _OF_NODES | {
    "other_kind": ("node", "of the other kind"),
    "blank_endpoints": ("edge", "with a blank end"),
    "self_loops": ("edge", "from a node to itself"),
    "blank_relations": ("edge", "without a relation"),
    "zero_weights": ("edge", "of weight 0"),
    "unknown_endpoints": ("edge", "with an end that is not in the node table"),
    "repeated_edges": ("repeated edge", ""),
    "blank_ids": ("node row", "without an id"),
    "repeated_nodes": ("repeated node row", ""),
    "attached_blank_ids": ("row", "of the added table without an id"),
    "attached_repeated_nodes": ("repeated row", "of the added table"),
    "attached_unknown_ids": ("row", "of the added table with an id that is not in the graph"),
}

# How the warnings begin that say a result may rest on the wrong data, or on little of it.
MOSTLY_MISSING = "Most of the data is missing"
MOSTLY_ISOLATED = "Most nodes have no neighbours"
OUT_OF_DATE = "The store is out of date"
POOR_MATCH = "The tables may be joined wrongly"
GRAVE = (MOSTLY_MISSING, MOSTLY_ISOLATED, OUT_OF_DATE, POOR_MATCH)


@dataclass(frozen=True)
class Lack:
    """How many of the nodes that a test needs have no value."""

    share: float = 0.0
    clause: str = ""  # says so, with the counts and the columns


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    """Never rounded to none or to all, unless it is that."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def left_out(dropped: dict[str, int]) -> str:
    parts = ((count, _REASONS[reason]) for reason, count in dropped.items())
    return "; ".join(f"{plural(count, noun)} {matter}".rstrip() for count, (noun, matter) in parts)


def tested(result: Any) -> str:
    """The count of tested nodes, out of all the nodes of their kind."""
    others = sum(count for reason, count in result.dropped.items() if reason in _OF_NODES)
    return f"{result.n:,} of {result.n + others:,}" if others else f"all {result.n:,}"


def basis(result: Any) -> str:
    lost = f" Left out: {left_out(result.dropped)}." if result.dropped else ""
    return f"This rests on {tested(result)} nodes.{lost}"
