"""The cases of the network null, and the choice among them."""

import enum

from ..pair import UNRELATED

_WORTH_WHITENING = 1.15  # inflation; below it, whitening would gain a randomised x next to nothing


class Case(enum.Enum):
    """If only one side is a mean over neighbours, it is called x here."""

    FEW_NEIGHBOURHOODS = enum.auto()  # as among stars and cliques: the heaviest tail
    OWN_NEIGHBOURS = enum.auto()  # neighbors(a) against a: autocorrelation is the alternative
    SHARED_COLUMN = enum.auto()  # both are autocorrelated, but a filter would mix y into x
    BOTH_AUTOCORRELATED = enum.auto()  # both sides are whitened
    INDEPENDENT_X = enum.auto()  # y is whitened, and pulled back to the values behind x
    UNWHITENED = enum.auto()  # the statistic against its χ² mixture


def choose_case(
    *,
    few_neighbourhoods: bool,
    shares_columns: bool,
    path_lengths: tuple[int, ...],
    x_autocorrelated: bool,
    y_autocorrelated: bool,
    x_single_mean: bool,
    x_explained: float,
    inflation: float,
) -> Case:
    """`path_lengths` are those of x's terms and then of y's. `x_explained` is the share of x that
    `given` explains, and `inflation` is tr Σ over that of independent nodes."""
    if few_neighbourhoods:
        return Case.FEW_NEIGHBOURHOODS
    if shares_columns and path_lengths == (1, 0):
        return Case.OWN_NEIGHBOURS
    if x_autocorrelated and y_autocorrelated:
        return Case.SHARED_COLUMN if shares_columns else Case.BOTH_AUTOCORRELATED
    if y_autocorrelated and x_single_mean and not shares_columns and inflation >= _WORTH_WHITENING:
        return Case.INDEPENDENT_X if x_explained < UNRELATED else Case.BOTH_AUTOCORRELATED
    return Case.UNWHITENED
