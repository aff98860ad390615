"""Which null a test uses."""

from ...errors import InputError
from ...query.plan import Plan
from ..pair import Pair
from ..workspace import Workspace
from .base import Null
from .binned import BinnedNull
from .network import NetworkNull
from .permutation import PermutationNull
from .shuffling import shuffled_variable

NETWORK_FROM = 1000  # tested nodes; on fewer, the network null loses power to a shuffle
USEFUL_FROM = 100  # on fewer, it finds so little that a shuffle with a warning says more
_SHUFFLING = {null.name: null for null in (PermutationNull, BinnedNull)}


def choose_null(work: Workspace, plan: Plan, pair: Pair) -> Null:
    moved = shuffled_variable(plan)
    if plan.null == "auto":
        if moved is None or plan.shares_columns or pair.nodes.count >= NETWORK_FROM:
            return NetworkNull()
        shuffle = PermutationNull(moved)
        if pair.nodes.count >= USEFUL_FROM and shuffle.autocorrelation(work, plan, pair):
            return NetworkNull()
        return shuffle
    if plan.null == NetworkNull.name:
        return NetworkNull()
    if moved is None:
        raise InputError(
            f"null='{plan.null}' needs a side that can be shuffled: a node's own columns or, "
            "without given, one plain neighbors(...). Use null='network'."
        )
    return _SHUFFLING[plan.null](moved)
