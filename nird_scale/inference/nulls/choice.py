"""Which null a test uses."""

from ...errors import InputError
from ...query.plan import Plan
from .base import Null
from .binned import BinnedNull
from .network import NetworkNull
from .permutation import PermutationNull
from .shuffling import shuffled_variable

NETWORK_FROM = 1000  # tested nodes; on fewer, the network null loses power to a shuffle
_SHUFFLING = {null.name: null for null in (PermutationNull, BinnedNull)}


def choose_null(plan: Plan, tested: int) -> Null:
    moved = shuffled_variable(plan)
    if plan.null == "auto":
        shuffles = tested < NETWORK_FROM and not plan.shares_columns
        return PermutationNull(moved) if moved and shuffles else NetworkNull()
    if plan.null == NetworkNull.name:
        return NetworkNull()
    if moved is None:
        raise InputError(
            f"null='{plan.null}' needs a side that can be shuffled: a node's own columns or, "
            "without given, one plain neighbors(...). Use null='network'."
        )
    return _SHUFFLING[plan.null](moved)
