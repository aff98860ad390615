"""How to read the tables."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from ..sources.roles import ColumnKey


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_graph`."""

    source: ColumnKey | None = None
    target: ColumnKey | Sequence[ColumnKey] | None = None
    id: ColumnKey | Sequence[ColumnKey] | None = None
    weight: ColumnKey | None = None
    directed: bool | None = None
    relation: ColumnKey | None = None
    edge_where: str | None = None
    categorical: ColumnKey | Sequence[ColumnKey] | None = None
    columns: str | Sequence[str] | None = None
    lenient: bool = False  # `categorical` and `columns` may name columns of another table
    # Sees the column names before heavy work. With it, `columns` are only names that may be needed.
    vet: Callable[[Collection[str]], None] | None = None
