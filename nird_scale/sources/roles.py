"""Which column holds the ids, and which the two ends of an edge."""

import re

from ..errors import InputError, listed, matching_name, nearest, quoted
from .table import ROW_NAME, Table

ColumnKey = str | int  # a name, or a position counted from 1

_ENDS = [
    ("source", "target"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("source", "destination"),
    ("from", "to"),
    ("sourceid", "targetid"),
    ("srcid", "dstid"),
    ("fromid", "toid"),
    ("fromnodeid", "tonodeid"),
    ("startid", "endid"),
    ("id1", "id2"),
    ("node1", "node2"),
    ("ego", "alter"),
    ("u", "v"),
]
_IDS = ["id", "nodeid", "node", "vertex", "vertexid"]
USUAL_EDGE_NAMES = {name for pair in _ENDS for name in pair} - {"u", "v"}
USUAL_NODE_NAMES = {*_IDS, "node_id"}


def _by_plain_name(table: Table) -> dict[str, str]:
    return {re.sub(r"[\W_]", "", name.casefold()): name for name in reversed(table.names)}


def find_column(table: Table, column: ColumnKey, option: str) -> str:
    name = matching_name(str(column), table.names)
    if isinstance(column, int) or (name not in table.names and name.isdecimal() and len(name) < 20):
        if not 1 <= int(column) <= len(table.names):
            raise InputError(
                f"{option} is column {column}, but the columns of {table.label} are numbered "
                f"from 1 to {len(table.names)}."
            )
        name = table.names[int(column) - 1]
    if name not in table.names:
        raise InputError(
            f"{table.label} has no column {quoted(name)} (given as {option}). "
            + nearest(name, table.names)
        )
    if name in table.unusable:
        raise InputError(
            f"Column {quoted(name)} of {table.label} cannot serve as {option}: "
            f"{table.unusable[name]}."
        )
    return name


def find_ends(
    table: Table, source: ColumnKey | None, target: ColumnKey | None, taken: list[str]
) -> tuple[str, str]:
    """`taken` are the columns that serve as weight or relation."""
    plain = _by_plain_name(table)
    usual = next(([plain[a], plain[b]] for a, b in _ENDS if a in plain and b in plain), None)
    free = [name for name in table.names if name != table.index and name not in taken]
    if table.has_header and free[2:] == [f"column_{len(table.names)}"]:
        free.pop()  # every line ends with a delimiter
    if usual is None and (len(free) == 2 or (len(free) > 2 and not table.has_header)):
        usual = free[:2]
    ends = [
        None if column is None else find_column(table, column, option)
        for column, option in ((source, "source"), (target, "target"))
    ]
    if None in ends:
        if usual is None or not {*ends} <= {*usual, None}:
            raise InputError(
                f"Cannot tell which columns of {table.label} are the two ends of an edge. "
                f"Set source and target to two of {listed(table.names)}. If each row names several "
                "neighbours, give target all of their columns."
            )
        others = (name for name in usual if name not in ends)
        ends = [end or next(others) for end in ends.copy()]
    if ends[0] == ends[1]:
        raise InputError(f"source and target are both {quoted(ends[0])}. Name two columns.")
    return find_column(table, str(ends[0]), "source"), find_column(table, str(ends[1]), "target")


def usual_id(table: Table) -> str | None:
    plain = _by_plain_name(table)
    return next((plain[name] for name in _IDS if name in plain), None)


def find_id(table: Table, column: ColumnKey | None, ends: tuple[str, ...] = ()) -> tuple[str, bool]:
    """The id column, and whether it was a guess. `ends` are names that the edges use for it."""
    if column is not None:
        return find_column(table, column, "id"), False
    if name := usual_id(table) or next((end for end in ends if end in table.names), None):
        return find_column(table, name, "id"), False
    if not table.names:
        raise InputError(f"{table.label} has no columns.")
    like_id = [name for name in table.names if re.search(r"[\W_](id|ID)$|[a-z]I[dD]$", name)]
    if table.index and (table.index != ROW_NAME or not like_id):
        return table.index, table.index == ROW_NAME
    return find_column(table, (like_id or table.names)[0], "id"), table.has_header
