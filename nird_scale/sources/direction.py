"""What an edge table says of its direction."""

from ..warning import CodedWarning
from .cells import to_series
from .table import Table

# The names of columns in which Gephi, Cytoscape and others state it, and the values that they use.
_STATED = {"type": ("directed", "undirected"), "directed": ("true", "false")}
_STATED["direction"] = _STATED["edgetype"] = _STATED["type"]


def _stated(table: Table) -> tuple[bool, bool]:
    """Whether some of the first rows are called directed, and whether some are called undirected."""
    for name in table.names:
        words = _STATED.get(name.casefold())
        if words and name not in table.unusable and (head := table.head([name])):
            values = {str(value).strip().lower() for value in to_series(head[name]).unique()}
            if values & set(words):
                return words[0] in values, words[1] in values
    return False, False


def about_direction(table: Table, directed: bool | None) -> list[CodedWarning]:
    """`directed` is what the user has set."""
    one_way, both_ways = _stated(table)
    if directed and one_way and both_ways:
        return [
            CodedWarning(
                "ignored_direction",
                f"{table.label} has both directed and undirected edges, and all were read as directed. "
                "Add the reverse of each undirected one.",
            )
        ]
    if directed is not None or not (one_way or table.declared & {"directed", "one way"}):
        return []
    says = (
        "has edges that go one way only"
        if "one way" in table.declared
        else "says that it is directed"
    )
    return [
        CodedWarning(
            "ignored_direction",
            f"{table.label} {says}, but was read as undirected. Set directed (--directed) to follow "
            "the direction, or set it to false (--no-directed) to ignore it.",
        )
    ]
