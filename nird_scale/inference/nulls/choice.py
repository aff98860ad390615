"""Which null a test uses."""

import numpy as np

from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...errors import InputError
from ..pair import Pair
from .base import NullResult
from .binned import BinnedNull
from .network import network_null
from .permutation import PermutationNull
from .shuffling import NETWORK_FROM, ShufflingNull, side_to_shuffle
from .vectors import has_vector

USEFUL_FROM = 100  # tested nodes; on fewer, the network null finds so little that a shuffle with a warning says more
_SHUFFLING = {null.name: null for null in (PermutationNull, BinnedNull)}


def _shuffling(pair: Pair) -> ShufflingNull | None:
    """None stands for the network null."""
    plan, moved = pair.plan, side_to_shuffle(pair)
    if plan.null == "auto":
        if moved is None or plan.shares_columns or pair.nodes.count >= NETWORK_FROM:
            return None
        if pair.nodes.count >= USEFUL_FROM and any(has_vector(pair, side) for side in pair.sides):
            return None  # a shuffle would see only its summaries
        null = PermutationNull(pair, moved)
        return None if pair.nodes.count >= USEFUL_FROM and null.autocorrelation() else null
    if plan.null == "network":
        return None
    if moved is None:
        raise InputError(
            f"null='{plan.null}' needs a side that can be shuffled: a node's own columns or, "
            "without given, one neighbors(...) that is not nested. Use null='network'."
        )
    return _SHUFFLING[plan.null](pair, moved)


def compare_with_null(pair: Pair, T: Future[np.ndarray]) -> Staged[NullResult]:
    """How unusual T would be if x and y were independent."""
    shuffling = _shuffling(pair)
    return shuffling.compare(T) if shuffling else network_null(pair, T)
