"""How much of the data that a test needs is missing."""

from collections.abc import Iterable

from ...errors import listed
from ...query.plan import Term
from ...store.stored import StoredGraph
from ...views.losses import MOSTLY_ISOLATED, MOSTLY_MISSING, Lack, percent
from ..selection import Selection

_MOST = 0.5
_LACKING = ("missing", "no_neighbor_value", "outside_experiment", "not_randomised")


def _columns(terms: Iterable[Term]) -> list[str]:
    return [field for term in terms for field in term.fields if isinstance(field, str)]


def _among_tested(stored: StoredGraph, names: list[str], nodes: Selection) -> Lack:
    count = sum(nodes.dropped.get(reason, 0) for reason in _LACKING)
    share, gaps = count / (count + nodes.count), {n: stored.columns[n].missing for n in names}
    culprits = sorted(filter(gaps.get, gaps), key=lambda name: -gaps[name])
    return Lack(
        share,
        f"{count:,} of the {count + nodes.count:,} nodes to test ({percent(share)}) lack a value"
        + (f" in {listed(culprits, 3)}" if culprits else ""),
    )


def _among_neighbours(stored: StoredGraph, name: str) -> Lack:
    column = stored.columns[name]
    size = stored.manifest.nodes_of_kind(column.of_targets)
    return Lack(
        column.missing / size,
        f"{column.missing:,} of the {size:,} nodes ({percent(column.missing / size)}) lack a value "
        f"in {name!r}, which is averaged over neighbours",
    )


def lack_of(
    stored: StoredGraph, terms: tuple[Term, ...], nodes: Selection, *design: str | None
) -> Lack:
    """The larger of two shares: of the nodes to test, and of all nodes for an averaged column.

    The second matters since a node is tested if just one of its neighbours has a value.
    """
    averaged = _columns(term for term in terms if term.path)
    found = [_among_tested(stored, [*_columns(terms), *filter(None, design)], nodes)]
    found += [_among_neighbours(stored, name) for name in averaged]
    return max(found, key=lambda lack: lack.share)


def about_missing(lack: Lack, nodes: Selection) -> list[str]:
    isolated = nodes.dropped.get("isolated", 0)
    if lack.share > _MOST:
        return [
            f"{MOSTLY_MISSING}: {lack.clause}. The result speaks only for the rest, "
            "and may have missed a large effect. Check the job that wrote the node table."
        ]
    if isolated > nodes.count:
        return [
            f"{MOSTLY_ISOLATED}: {isolated:,} were left out for that, and "
            f"{nodes.count:,} were tested. If you did not expect this, check the edge list."
        ]
    return []
