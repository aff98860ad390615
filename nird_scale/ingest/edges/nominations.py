"""A table with several targets in each row, as surveys record the friends that a person names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from ...sources.table import Piece, SameRows, Table
from .filtering import Filtered


@dataclass(frozen=True)
class _Nomination(SameRows):
    """A piece in which one of its columns goes by another name."""

    name: str
    column: str

    def _own(self, columns: Sequence[str]) -> list[str]:
        return [self.column if name == self.name else name for name in columns]

    def measure(self, columns: Sequence[str]) -> tuple[int, int]:
        return self.piece.measure(list(dict.fromkeys(self._own(columns))))

    def batches(self, columns: Sequence[str], size: int) -> Iterator[pa.Table]:
        own = self._own(columns)
        for batch in self.piece.batches(list(dict.fromkeys(own)), size):
            yield batch.select(own).rename_columns(list(columns))


def stacked(table: Table, targets: Sequence[str]) -> tuple[Table, str]:
    """Each row once for each target, and the name of the one column that then holds them."""
    name = ", ".join(targets)

    def with_target(piece: Piece, column: str) -> Piece:
        if isinstance(piece, Filtered):
            return replace(piece, piece=_Nomination(piece.piece, name, column))
        return _Nomination(piece, name, column)

    pieces = [with_target(piece, column) for column in targets for piece in table.pieces]
    untyped = table.untyped | {name for column in targets if column in table.untyped}
    return replace(table, names=[*table.names, name], pieces=pieces, untyped=untyped), name
