"""Counts, shares and what was left out, as both errors and results say them."""

from .errors import quoted, sql_name

# For each reason, what is counted and what is the matter with it.
OF_NODES = {
    "where": ("node", "outside the where condition"),
    "missing": ("node", "with a missing value"),
    "isolated": ("node", "without neighbours"),
    "no_neighbor_value": ("node", "whose neighbours all lack a value"),
    "outside_experiment": ("node", "without a value of the treatment"),
    "other_arm": ("node", "in another arm"),
    "not_randomised": ("node", "without a stratum or cluster in which treatment was drawn"),
    "other_segment": ("node", "outside this segment"),
    "no_period": ("node", "with no period to test, for lack of values or after the event"),
}
_REASONS = OF_NODES | {
    "other_kind": ("node", "of the other kind"),
    "edge_where": ("edge", "outside the edge_where condition"),
    "blank_endpoints": ("edge", "with a blank end"),
    "self_loops": ("edge", "from a node to itself"),
    "blank_relations": ("edge", "without a relation"),
    "zero_weights": ("edge", "of weight 0"),
    "tiny_weights": ("edge", "of a weight below 1e-30"),
    "unknown_endpoints": ("edge", "with an end that is not in the node table"),
    "repeated_edges": ("repeated edge", ""),
    "blank_ids": ("node row", "without an id"),
    "repeated_nodes": ("repeated node row", ""),
    "attached_blank_ids": ("row", "of the added table without an id"),
    "attached_repeated_nodes": ("repeated row", "of the added table"),
    "attached_unknown_ids": ("row", "of the added table with an id that is not in the graph"),
    "series_blank": ("row", "of the long table without an id or a time"),
    "series_unknown_ids": ("row", "of the long table with an id that is not in the graph"),
}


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


def not_yet(name: str) -> str:
    """A clause on a column of dates that has gaps."""
    return (
        f'if a missing {quoted(name)} means "not yet", write a condition on it as '
        f"coalesce({sql_name(name)} < '2024-03-01', false), or follow the event over time with influence"
    )
