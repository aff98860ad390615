"""Moves along the edges."""

from typing import Literal, NamedTuple

Direction = Literal["out", "in", "both"]
_REVERSED: dict[Direction, Direction] = {"out": "in", "in": "out", "both": "both"}


class Step(NamedTuple):
    """One move along the edges: of one relation (by its code) or of any."""

    relation: int | None = None
    direction: Direction = "both"

    def reversed(self) -> "Step":
        return Step(self.relation, _REVERSED[self.direction])


Path = tuple[Step, ...]
WHOLE_GRAPH: Path = (Step(),)  # one step along any edge, in either direction
