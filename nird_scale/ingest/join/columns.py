"""Checks that the edges and the nodes were joined on the right columns."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError, listed, quoted
from ...sources.cells import to_series
from ...sources.table import Table
from ...store.keys import as_target, canonical_ids, column_keys, keys_of, small_integer
from ..edges.rows import EdgeFeed
from ..inputs.opening import NodeInput

# The searches only word a message, so they are bounded: a few seconds on any table.
_SAMPLED_ENDS = 2000  # of each column of ends
_CANDIDATES = 200  # columns of the node table
_SEARCH_BATCH = 1 << 23  # bytes
_SEARCHED_BATCHES = 64  # half a gigabyte in all
_CLEARLY_BETTER = 1.2  # times as many matches as the id column has
_AS_GOOD = 0.9  # of the most matches that any column has
_LIKE_AN_ID = re.compile(r"(?i:.*(name|label|id|key|code|user|node))")
_ENOUGH_STRANGERS = 8


def _first_batches(table: Table, columns: list[str]) -> Iterator[pa.Table]:
    batches = (batch for piece in table.pieces for batch in piece.batches(columns, _SEARCH_BATCH))
    return (batch for _, batch in zip(range(_SEARCHED_BATCHES), batches))


class _Matches(NamedTuple):
    columns: dict[str, int]
    rows: tuple[int, ...]  # among the row numbers from 0, and among those from 1


def _matches(edges: Table, feed: EdgeFeed, nodes: NodeInput, names: list[str]) -> _Matches:
    """How many of some endpoints are in the id column, and in each of these others that has no repeats."""
    ends = [feed.source, feed.target]
    if feed.two_kinds:
        ends = [ends[nodes.feed.is_target]]
    if (head := edges.head(ends)) is None:
        return _Matches({nodes.feed.id: 0}, (0, 0))
    wanted = np.unique(
        np.concatenate([column_keys(head[end], 0, end)[0][:_SAMPLED_ENDS] for end in ends])
    )
    names, rows = [nodes.feed.id, *names[:_CANDIDATES]], 0
    found = {name: np.zeros(len(wanted), bool) for name in names}
    for batch in _first_batches(nodes.table, names):
        rows += len(batch)
        for name in list(found):
            try:
                keys, present = column_keys(batch[name], 0, "")
            except InputError:
                del found[name]
                continue
            found[name] |= np.isin(wanted, keys[present], kind="sort")
            if name != nodes.feed.id and len(np.unique(keys[present])) < present.sum():
                del found[name]
    numbers = [small_integer(int(key), 0, False) for key in wanted]
    return _Matches(
        {nodes.feed.id: 0} | {name: int(flags.sum()) for name, flags in found.items()},
        tuple(sum(n is not None and 0 <= n - first < rows for n in numbers) for first in (0, 1)),
    )


def _others(nodes: NodeInput) -> list[str]:
    return [n for n in nodes.table.names if n not in nodes.table.unusable and n != nodes.feed.id]


def better_id(edges: Table, feed: EdgeFeed, nodes: NodeInput) -> str:
    """A sentence on the node columns that match the edges better than the id does, if any."""
    (found, rows), label = _matches(edges, feed, nodes, _others(nodes)), nodes.table.label
    least = _CLEARLY_BETTER * found[nodes.feed.id] + 1
    first, by_row = int(rows[1] > rows[0]), max(rows)
    better = [
        n for n, count in found.items() if count >= max(least, _AS_GOOD * max(found.values()))
    ]
    advice = []
    if not (nodes.table.has_header or nodes.chosen):
        advice.append(
            f"{label} has no header, so its first column was taken for the id. If its "
            "rows are the nodes in order, as in OGB's files, add a column of row numbers: in "
            "Polars, pl.read_csv(path, has_header=False).with_row_index('id')."
        )
    elif nodes.guessed and by_row >= max(least, _CLEARLY_BETTER * max(found.values())):
        return (
            f"No column of {label} matches the edges, but its row numbers from {first} do. If its rows "
            f"are the nodes in order, add that column: in Polars, with_row_index('id', offset={first})."
        )
    if len(better) > 1:
        advice.append(
            f"The columns {listed(better)} of {label} match the edges equally well, and may give "
            "different graphs. Find out which one the edges mean, and set id to that."
        )
    elif better:
        advice.append(
            f"Column {quoted(better[0])} of {label} matches the edges better than "
            f"{quoted(nodes.feed.id)}: set id={quoted(better[0])} (--id {better[0]}) if it holds the ids."
        )
    return " ".join(advice)


def rival_id(edges: Table, feed: EdgeFeed, nodes: NodeInput) -> str:
    """A sentence on a column that matches as well as an id that was guessed or counts the rows.

    It raises if one matches better than a guess.
    """
    names = [name for name in _others(nodes) if nodes.guessed or _LIKE_AN_ID.fullmatch(name)]
    names = [name for name in names if name != nodes.table.index][:_CANDIDATES]
    if nodes.chosen or not names or (head := nodes.table.head([nodes.feed.id, *names])) is None:
        return ""
    own, rivals = column_keys(head[nodes.feed.id], 0, "")[0], []
    counts_rows = small_integer(int(own[0]), 0, False) in (0, 1) and len(own) > 1
    counts_rows = counts_rows and small_integer(int(own[-1]), 0, False) in (len(own) - 1, len(own))
    for name in names if nodes.guessed or counts_rows else ():
        try:
            keys = column_keys(head[name], 0, name)[0]
        except InputError:
            continue
        if len(np.unique(keys)) == len(keys) and not np.array_equal(keys, own):
            rivals.append(name)
    found = _matches(edges, feed, nodes, rivals).columns if rivals else {}
    best = max(rivals, key=lambda name: found.get(name, 0), default="")
    if nodes.guessed and best and found.get(best, 0) > found[nodes.feed.id]:
        raise InputError(
            f"Cannot tell which column of {nodes.table.label} is the node id: {quoted(best)} matches "
            f"more of the edges than {quoted(nodes.feed.id)}. Set id={quoted(best)} (--id {best}) if "
            "it holds the ids, or else set id to the one that does."
        )
    for name in rivals:
        if found.get(name, 0) >= max(found[nodes.feed.id], 1):
            return (
                f"column {quoted(name)} of {nodes.table.label} matches the edges as well as "
                f"{quoted(nodes.feed.id)}, which was taken for the id, and gives another graph. "
                "Set id to the one that the edges mean."
            )
    return ""


def strangers_of(
    edges: Table, end: str, keys: Sequence[int], salt: int, of_targets: bool
) -> list[str]:
    """The ids behind some keys in one column of the edges, as far as a short search finds them."""
    numbers = {key: small_integer(key, salt, of_targets) for key in keys}
    wanted = np.array([key for key, number in numbers.items() if number is None], np.uint64)
    found: set[str] = set()
    for batch in _first_batches(edges, [end]) if len(wanted) else ():
        ids = canonical_ids(to_series(batch[end]), end).drop_nulls()
        own = as_target(keys_of(ids, salt), salt) if of_targets else keys_of(ids, salt)
        found |= set(map(str, ids.filter(np.isin(own, wanted, kind="sort")).unique()))
        if len(found) >= min(_ENOUGH_STRANGERS, len(wanted)):
            break
    return [*sorted(found), *(str(n) for n in sorted(n for n in numbers.values() if n is not None))]
