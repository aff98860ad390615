"""How much of the data that a test needs is missing."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...calendars import DATED
from ...query.plan import Term
from ...store.stored import StoredGraph
from ...warning import Doubt
from ..policy import MOST
from ..selection import Selection

_LACKING = ("missing", "no_neighbor_value", "not_randomised")


@dataclass(frozen=True)
class Lack:
    """How many of the nodes that a test needs have no value."""

    count: int = 0
    of: int = 1
    columns: tuple[str, ...] = ()  # that have gaps, the worst first
    averaged: bool = False  # it counts all nodes, for a column that is averaged over neighbours
    unit: str = "nodes"
    dates: str = ""  # a column of dates that the gaps come from

    @property
    def share(self) -> float:
        return self.count / self.of


def _columns(terms: Iterable[Term]) -> list[str]:
    return [name for term in terms for name in term.columns]


def _among_tested(stored: StoredGraph, names: list[str], nodes: Selection, kept: int) -> Lack:
    count = sum(nodes.dropped.get(reason, 0) for reason in _LACKING)
    gaps = {name: stored.columns[name].missing for name in names}
    culprits = sorted(filter(gaps.get, gaps), key=lambda name: -gaps[name])
    return Lack(count + kept, count + nodes.count, tuple(culprits))


def _among_neighbours(stored: StoredGraph, name: str) -> Lack:
    column = stored.columns[name]
    size = stored.manifest.nodes_of_kind(column.of_targets)
    return Lack(column.missing, size, (name,), averaged=True)


def _dates_behind(stored: StoredGraph, name: str) -> str:
    names = [*getattr(stored.layers[name], "sources", ()), name]
    columns = ((each, stored.columns.get(each)) for each in names)
    return next(
        (n for n, column in columns if column and column.type in DATED and column.missing), ""
    )


def lack_of(
    stored: StoredGraph,
    terms: tuple[Term, ...],
    nodes: Selection,
    *design: str | None,
    kept: int = 0,
) -> Lack:
    """The larger of two shares: of the nodes to test, and of all nodes for an averaged column.

    The second matters since a node is tested if just one of its neighbours has a value. `kept`
    nodes lack a value and are tested all the same.
    """
    averaged = _columns(term for term in terms if term.path)
    found = [_among_tested(stored, [*_columns(terms), *filter(None, design)], nodes, kept)]
    found += [_among_neighbours(stored, name) for name in averaged]
    lack = max(found, key=lambda lack: lack.share)
    return replace(lack, dates=_dates_behind(stored, lack.columns[0])) if lack.columns else lack


def about_missing(lack: Lack, nodes: Selection) -> list[Doubt]:
    if lack.share > MOST:
        return [Doubt("mostly_missing", lack=lack)]
    if (isolated := nodes.dropped.get("isolated", 0)) > nodes.count:
        return [Doubt("mostly_isolated", isolated=isolated, linked=nodes.count, kept=False)]
    return []
