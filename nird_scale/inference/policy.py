"""Which tests and which variance a question gets, and every threshold that decides something.

The functions take plain facts, so the decisions can be read without the passes that find those.
Each threshold says where it comes from:

    Derived     It follows from a formula, or from what a warning says.
    Literature  It is the usual value.
    Measured    Simulations chose it. docs/validation/rules.md says what each rule is worth.

Sizes that only trade time for precision, such as the numbers of probes and of knots, and the
tolerances for rounding, stand beside the code that uses them.
"""

import enum
from collections.abc import Collection
from typing import NamedTuple

from ..stats.estimates import LEVEL, Estimate
from ..stats.tail import normal_tail

# What counts as shown by the data.
CLEAR = 3.3  # Derived: standard errors that chance exceeds, either way, once in 1,000.
CLEARLY_NEGATIVE = 5  # Measured: for Moran's I, whose standard error is too small below zero.
LIKELY = 2.33  # Derived: once in 100 one way, which is enough behind a rejection.
CHANCE = 2  # Literature: standard errors by which a sandwich may differ from its expectation.
MOST = 0.5  # Derived: what a warning means by "most".
FEW = 5  # Derived: an effective sample size; five equal values have it, and one outlier has 1.
NEGLIGIBLE = 0.02  # Derived: a share of x's variance that changes a standard error by a hundredth.

# Which null.
NETWORK_FROM = 1000  # Measured: tested nodes; on fewer, a valid shuffle has more power.
NETWORK_USEFUL_FROM = 100  # Measured: on fewer, the network null finds next to nothing.
LEAST_NEIGHBOURHOODS = 15  # Measured: among fewer, the shape of the null cannot be estimated.
LEAST_MORAN = 0.01  # Derived: a Moran's I below it changes a variance by a few percent.
INFLATED = 1.15  # Derived: a design effect that raises a level of 0.05 to about 0.07.

# Whitening.
FILTER_STRENGTH = 0.8  # Measured: of the least-squares prediction; all of it overshoots.
HUB_LOAD = 4  # Measured: a value that so many means rest on wholly gets about half the weight.

# Weights in the p-value.
LINEAR_WEIGHT = 2 / 3  # Measured: among the whitened tests, since most effects are near linear.
KERNEL_WEIGHT = 0.2  # Measured: what the kernel test keeps beside a more powerful one.
ROUGH_KERNEL_WEIGHT = 0.02  # Measured: the same, where its variance is poorly known.
LONG_TAILED = 0.3  # Measured: the kernel misses 0.2 to 0.26 of normal values, and more of others.

# Variances.
LEAST_INFLATION = 0.25  # Measured: a design effect below it is taken for an error of estimation.
MOST_LEVERAGE = 0.5  # Derived: it leaves two degrees of freedom.
FEW_REGIONS = 1.5  # Measured: a design effect beyond which the slope is estimated after whitening.
LEAST_RELIABILITY = 0.2  # Derived: the correction for attenuation multiplies errors by 5 at most.
LEAST_VECTOR_INFLATION = 0.95  # Measured: with a floor of 1, chance would bias the mean upwards.
VECTOR_ERROR = 0.5  # Measured: of the null's mean, as a share of what autocorrelation could shift.
MOST_VECTOR_ERROR = 0.4  # Measured: a larger one would leave the linear test no power.

# Warnings about a test.
DENSE = 0.1  # Derived: linked to this share of all nodes, a node has ten unrelated neighbourhoods.
HARMFUL_SHARE = 0.1  # Derived: of a significant statistic; it moves a p-value of 0.05 to 0.08.
HARMLESS_SHIFT = 0.25  # Derived: standard errors of bias, which raise a level of 0.05 to 0.057.
FOLLOWS_DEGREE = 0.002  # Derived: a squared correlation; on both sides it makes an effect of 2e-6.
NODES_A_VARIABLE = 50  # Measured: with fewer, the basis has no room for interactions.
PLAUSIBLE_RELIABILITY = 0.3  # Literature: few measures in use are less reliable.
FEW_GROUPS = 4  # Derived: the effects of so few groups on x and y can correlate by 0.95 by chance.

# Warnings about an experiment, and about placebos.
BALANCE_LEVEL = 0.005  # Derived: over all traits, so that one sound experiment in 200 is warned of.
BY_ARM_LEVEL = 0.004  # Derived: the checks of the response's shape share a level of 0.02.
BEND_LEVEL = 0.005  # Derived: the same, for each of two effects in which the curve may differ.
PASSED_ON_LEVEL = 0.007  # Derived: the same, for an effect at two steps, which is the faintest.
LEAST_FREEDOM = 0.25  # Derived: of the nodes, beside a curve's columns; pairs in strata leave half.
LEAST_CLUSTERS = 8  # Measured: in an arm; with five uneven ones, intervals covered 0.81.
MANY_OUTSIDE = 0.1  # Derived: of the neighbours; a launch then differs by more than a tenth.
HARMFUL_LEVEL = 0.075  # Literature: Bradley's (1978) liberal bound on a level of 0.05.
WEAK_PLACEBOS = 0.2  # Measured: how far their autocorrelation may fall short of the real one.

# Influence over time.
PLACEBO_SHARE = 0.5  # Derived: a lasting trait that neighbours share gives the placebo as much.


def is_clear(pvalue: float) -> bool:
    return pvalue < normal_tail(CLEAR)


def is_near_rejection(pvalue: float) -> bool:
    """Twice the level is the highest in common use."""
    return pvalue <= 2 * LEVEL


def may_shuffle(*, nodes: int, shares_columns: bool, has_vector: bool) -> bool:
    """For null="auto". A shuffle would see only the summaries of a vector."""
    return not shares_columns and nodes < (NETWORK_USEFUL_FROM if has_vector else NETWORK_FROM)


class Whiten(enum.Enum):
    NOTHING = enum.auto()
    Y = enum.auto()
    BOTH = enum.auto()


class Tail(enum.Enum):
    """The null distribution of the kernel test."""

    HAC = enum.auto()  # a χ² mixture, from the network HAC covariance
    UNCORRELATED_Y = enum.auto()  # the same, if y has no autocorrelation under the null
    HEAVIEST = enum.auto()  # the heaviest tail that the trace of that covariance allows
    DISCOUNTED = enum.auto()  # the same, less part of the autocorrelation that x explains of y


class Facts(NamedTuple):
    """If only one side is a mean over neighbours, it is called x here."""

    own_neighbours: bool  # as in neighbors(a) against a
    shares_columns: bool
    neighbourhoods: float  # the effective number of unrelated ones
    x_single_mean: bool
    x_autocorrelated: bool  # the values behind a mean, or else x itself
    x_explained: float  # the share of x's variance that `given` explains
    y_autocorrelated: bool  # at one step, at two, or through shared neighbours
    inflation: float  # the design effect of the statistic


def network_tests(facts: Facts) -> tuple[Tail, Whiten]:
    """The null distribution of the kernel test, and which whitened tests run beside it."""
    if facts.own_neighbours:  # autocorrelation is the alternative
        return Tail.UNCORRELATED_Y, Whiten.NOTHING
    if facts.neighbourhoods < LEAST_NEIGHBOURHOODS:
        return Tail.HEAVIEST, Whiten.NOTHING
    if not facts.y_autocorrelated or facts.inflation < INFLATED:
        return Tail.HAC, Whiten.NOTHING
    if facts.shares_columns:  # a filter would mix y into x
        return Tail.DISCOUNTED if facts.x_autocorrelated else Tail.HAC, Whiten.NOTHING
    if facts.x_autocorrelated or (facts.x_single_mean and facts.x_explained >= NEGLIGIBLE):
        return Tail.DISCOUNTED, Whiten.BOTH
    return Tail.HAC, Whiten.Y if facts.x_single_mean else Whiten.NOTHING


def tests_slope(unseen: float) -> bool:
    """Kernel features are bounded, so they miss what a few large values carry. `unseen` is the
    share of the raw values that they miss."""
    return unseen >= LONG_TAILED


def weights(names: Collection[str], whiten: Whiten, unseen: float) -> dict[str, float]:
    """Each test's share of the level. A test that joins scales the earlier ones down alike."""
    found = {"kernel": 1.0}

    def join(share: float, parts: dict[str, float]) -> None:
        if parts := {name: part for name, part in parts.items() if name in names}:
            found.update({name: weight * (1 - share) for name, weight in found.items()})
            found.update({name: share * part / sum(parts.values()) for name, part in parts.items()})

    kept = ROUGH_KERNEL_WEIGHT if whiten is Whiten.BOTH else KERNEL_WEIGHT
    join(1 - kept, {"whitened_linear": LINEAR_WEIGHT, "whitened_kernel": 1 - LINEAR_WEIGHT})
    join(unseen / 2, {"slope": 1})
    join(1 - KERNEL_WEIGHT, {"vector_x": 1, "vector_y": 1})
    return found


def segment_weights(names: Collection[str]) -> dict[str, float]:
    """A segment's kernel test is cautious on real outcomes, so any slope gets half of the level."""
    return dict.fromkeys(names, 1 / len(names))


def experiment_weights(names: Collection[str]) -> dict[str, float]:
    """Most spillovers rise or fall with the treated share, so that test weighs as much as all four
    others."""
    parts = {name: 4 if name == "linear" else 1 for name in names}
    return {name: part / sum(parts.values()) for name, part in parts.items()}


def follows_given(*, has_given_mean: bool, x_explained: float) -> bool:
    """Whether other means over neighbours explain part of x. What is left of x is then no mean of
    the values behind it."""
    return has_given_mean and x_explained >= NEGLIGIBLE


def slope_is_design_based(*, x_autocorrelated: bool, x_follows_given: bool) -> bool:
    """Otherwise its variance is the network HAC."""
    return not (x_autocorrelated or x_follows_given)


def whitens_slope(
    *, inflation: float, residual_autocorrelated: bool, filter_would_mislead: bool
) -> bool:
    """A filter would mix a shared column into itself, magnify the noise of a mean with gaps, and
    spread an extreme y over all of its neighbours."""
    return inflation > FEW_REGIONS and residual_autocorrelated and not filter_would_mislead


class Placed(enum.Enum):
    """The placebo of an analysis over time, beside its slope."""

    SMALL = enum.auto()
    UNSURE = enum.auto()
    LARGE = enum.auto()


def place_placebo(slope: Estimate | None, placebo: Estimate | None) -> Placed:
    """A shared cause gives the placebo the sign of the slope, so that end of its interval counts."""
    if slope is None or placebo is None:
        return Placed.UNSURE
    if abs(placebo.value) > LIKELY * placebo.stderr:
        return Placed.LARGE
    reach = placebo.high if slope.value > 0 else -placebo.low
    return Placed.SMALL if max(reach, 0) < PLACEBO_SHARE * abs(slope.value) else Placed.UNSURE
