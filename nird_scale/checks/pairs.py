"""The pairs of a screen, whether its variables are named or are all the usable columns."""

from dataclasses import replace

from ..errors import InputError
from ..query.plan import make_plan, resolve_variables
from ..query.variables import as_argument, as_list, own_variables
from ..store.stored import StoredGraph
from .outcomes import Check

MAX_EXPLORED = 50  # columns; each is tested against each


def is_open(check: Check) -> bool:
    """Whether this is a screen that leaves x or y to be taken from the graph's columns."""
    return check.screen is not None and not (check.asked.x and check.asked.y)


def _given(check: Check, x: list[str]) -> list[str]:
    own = own_variables(x) if check.given_own else []
    return list(dict.fromkeys([*check.asked.given, *own]))


def _each_pair(check: Check) -> list[Check]:
    xs, ys = ([as_list(item) for item in side] for side in (check.asked.x, check.asked.y))
    return [
        replace(
            check,
            name=f"{check.name}: {', '.join(map(str, y))} on {', '.join(map(str, x))}",
            options=replace(check.asked, x=x, y=y, given=_given(check, x)),
        )
        for x in xs
        for y in ys
        if x != y
    ]


def _required(found: list[Check]) -> list[Check]:
    if not found:
        raise InputError("A screen needs at least one x and a different y.")
    return found


def pairs(check: Check) -> list[Check]:
    """A check for each x of a screen against each y. An item that is a list is one joint variable."""
    return _required(_each_pair(check))


def _usable(stored: StoredGraph) -> list[str]:
    ids = {*stored.manifest.id, *(f"target.{name}" for name in stored.manifest.id[1:])} or {"id"}
    names = [k for k, column in stored.columns.items() if k not in ids and column.kind != "series"]
    if not names:
        raise InputError("The graph has no columns but its ids, so there is nothing to screen.")
    if len(names) > MAX_EXPLORED:
        raise InputError(
            f"The graph has {len(names):,} columns, and a screen explores up to {MAX_EXPLORED} by "
            "itself. Name x and y, or read fewer columns."
        )
    return names


def _can_be_asked(stored: StoredGraph, check: Check) -> bool:
    """Not if y is in `given`, or if x and y belong to different kinds of node."""
    try:
        make_plan(stored, check.asked)
    except InputError:
        return False
    return True


def all_pairs(stored: StoredGraph, check: Check) -> list[Check]:
    """The pairs of an open screen: x is the neighbours' value of each column, and y the node's own."""
    asked, names = check.asked, _usable(stored)
    for item in (*asked.x, *asked.y, *asked.given):
        resolve_variables(stored, as_list(item))
    xs = asked.x or [f"neighbors({as_argument(name)})" for name in names]
    options = replace(asked, x=xs, y=asked.y or names)
    found = _each_pair(replace(check, options=options, optional=not check.rule.gates))
    if possible := [each for each in found if _can_be_asked(stored, each)]:
        return possible
    make_plan(stored, _required(found)[0].asked)  # it raises, with the reason
    return found
