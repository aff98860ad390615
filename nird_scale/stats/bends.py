"""The basis of an experiment's curve.

With z a node's treatment, s the treated share of its neighbours and c their count, its columns are

    z and s              the straight line
    the bends            linear splines in s and in c, the step at a majority, and s (1 − s)
    z times some bends   so that the arms can respond differently
    the further steps    the neighbours' mean of s, and the mean of that
    z and s times traits of the node, such as its degree, with which their slopes may vary

No part of it follows from the outcome. Each bend runs from 0 to about 1, so its coefficient is at most
about as large as the effect. All columns but the last kind are called factors.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..kernels import copy_rows, crosses, scale_rows, stacked_cross
from ..kernels.ramps import LANES, ramp_crosses, ramp_means, ramp_values

MOST_DEGREE = 256  # in the tables of degrees; at any higher one the shares are as good as equal
_STEEP = 2.0**18  # a step that is wider than float32's error in a share of one half

# As `kernels.ramps` takes them: the constant, and the coefficients of s, s² and c.
_OF_SHARE = {
    "s": (0, 1, 0, 0),
    "s under 0.2": (0.4, -2, 0, 0),
    "s under 0.4": (0.8, -2, 0, 0),
    "s over 0.6": (-1.2, 2, 0, 0),
    "s over 0.8": (-1.6, 2, 0, 0),
    "at least half": (3 - _STEEP / 2, _STEEP, 0, 0),
    "over half": (-2 - _STEEP / 2, _STEEP, 0, 0),
    "hump": (0, 4, -4, 0),
}
# A further knot at 8 would widen the intervals by a tenth, and remove next to no bias.
_OF_COUNT = {f"c under {knot}": (1, 0, 0, -1 / knot) for knot in (1, 2, 4)}
_BY_ARM = {"s": 2, "hump": 1, "c under 1": 1, "c under 2": 1}  # times z − ½, and this scale

_RAMPS = _OF_SHARE | _OF_COUNT
_NAMES = ["z", *_RAMPS, *(f"{name} by arm" for name in _BY_ARM)]
OWN, SHARE, HUMP, SHARE_BY_ARM = map(_NAMES.index, ("z", "s", "hump", "s by arm"))
_TABLE = np.array(
    [
        (1, 0, 0, 0, 0, 1, 0, 1),
        *((*ramp, 1, 1, 1, 1) for ramp in _RAMPS.values()),
        *((*_RAMPS[name], 0, 0, -scale / 2, scale / 2) for name, scale in _BY_ARM.items()),
    ],
    np.float32,
).T.copy()
_IS_OWN = _TABLE[-1] != _TABLE[-2]
_IS_OF_COUNT = _TABLE[3] != 0


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Which columns the basis has. `doses` are z, s, the further steps and any c, each with a column
    for each of some assignments. `traits` has 1, those of z, and those of s."""

    has_own: bool  # the measured nodes have a treatment
    further: int
    own_traits: int
    near_traits: int

    @property
    def factors(self) -> int:
        return LANES + self.further

    @property
    def width(self) -> int:
        return self.factors + self.own_traits + self.near_traits

    @property
    def table(self) -> np.ndarray:
        return _TABLE if self.has_own else _TABLE * ~_IS_OWN

    def bends(self, *, by_arm: bool = False) -> np.ndarray:
        """Which columns a straight line lacks. With a slope for each arm, it has z times s."""
        columns = np.arange(self.width)
        return (columns > SHARE) & (columns < LANES) & ~(by_arm & (columns == SHARE_BY_ARM))

    def _split(self, doses: tuple[np.ndarray, ...]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Those of the ramps, and the further steps."""
        return [*doses[:2], *doses[2 + self.further :]], [*doses[2 : 2 + self.further]]

    def _split_traits(self, traits: np.ndarray) -> list[np.ndarray]:
        return np.split(traits, [1, 1 + self.own_traits], axis=1)

    def mean_factors(self, degree: np.ndarray, *doses: np.ndarray) -> np.ndarray:
        """(n, factors): the mean over the assignments."""
        near, further = self._split(doses)
        means = ramp_means(self.table, degree, *near)
        return (
            np.hstack([means, *(u.mean(axis=1, keepdims=True) for u in further)])
            if further
            else means
        )

    def columns(self, factors: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """(n, width). It is zero where the traits are."""
        (ones, own, near), out = (
            self._split_traits(traits),
            np.empty((len(traits), self.width), "f4"),
        )
        first, second, third = np.split(out, [self.factors, self.factors + self.own_traits], axis=1)
        copy_rows(factors, first, ones)
        copy_rows(own, second, factors[:, OWN, None])
        copy_rows(near, third, factors[:, SHARE, None])
        return out

    def by_column(self, sums: np.ndarray) -> np.ndarray:
        """The columns' sums, from those of each trait times each factor."""
        ones, own, near = self._split_traits(sums.T)
        return np.r_[ones[:, 0], own[OWN], near[SHARE]]

    def crossed(
        self, e: np.ndarray, traits: np.ndarray, degree: np.ndarray, *doses: np.ndarray
    ) -> np.ndarray:
        """(assignments, width, m): each assignment's columns times the (n, m) matrix e."""
        (near, further), (_, *of_slopes) = self._split(doses), self._split_traits(traits)
        rest = [stacked_cross(u, e)[:, None] for u in further]
        for dose, some in zip(near, of_slopes):
            scaled = [scale_rows(e, trait[:, None]) for trait in some.T]
            sums = crosses([dose.astype(e.dtype, copy=False)], scaled)[0] if scaled else e[:0]
            rest.append(sums.reshape(dose.shape[1], len(scaled), e.shape[1]))
        return np.hstack([ramp_crosses(e, self.table, degree, *near).swapaxes(1, 2), *rest])


def _binomial(degrees: np.ndarray, counts: np.ndarray, share: float) -> np.ndarray:
    if share in (0, 1):
        return _nearest(degrees, counts, share)
    logs = np.r_[0, np.log(np.arange(1, MOST_DEGREE + 1)).cumsum()]
    ways = logs[degrees] - logs[counts] - logs[degrees - counts]
    return np.exp(ways + counts * np.log(share) + (degrees - counts) * np.log1p(-share))


def _nearest(degrees: np.ndarray, counts: np.ndarray, share: float) -> np.ndarray:
    """The two counts that are nearest to that share, weighted so that their mean is it."""
    return np.maximum(1 - np.abs(counts - share * degrees), 0)


@dataclass(frozen=True, kw_only=True)
class Population:
    """What the mean of the basis over the tested nodes needs, under assignments that were not drawn."""

    terms: Terms
    further: np.ndarray  # the mean of each further step, with everyone treated
    own_traits: np.ndarray  # their means
    near_traits: np.ndarray  # the same, with 0 for a node without neighbours
    degrees: np.ndarray  # (2, degrees): the share of nodes with each effective degree, and degree

    @functools.cached_property
    def _outcomes(self) -> tuple[np.ndarray, ...]:
        """Each degree with each count, and its share of the nodes times the ramps of either arm."""
        degrees, counts = np.tril_indices(MOST_DEGREE + 1)
        degrees, counts = (
            each[self.degrees.sum(axis=0)[degrees] > 0] for each in (degrees, counts)
        )
        shares, arms = counts / np.maximum(degrees, 1), np.arange(2)[:, None]
        ramps = ramp_values(self.terms.table, degrees, arms, shares * np.ones((2, 1)), counts)
        weights = self.degrees[:, degrees][1 * _IS_OF_COUNT, None]
        return degrees, counts, np.array(list(ramps)) * weights

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_outcomes"}

    def mean(self, own: float, share: float, *, is_random: bool = True) -> np.ndarray:
        """If a node's own chance of treatment is `own`, and each other's is `share`. Unless that
        `is_random`, each node has as nearly that share of treated neighbours as it can."""
        degrees, counts, ramps = self._outcomes
        chances = (_binomial if is_random else _nearest)(degrees, counts, share)
        near = ramps @ chances @ [1 - own, own]
        return np.r_[near, share * self.further, own * self.own_traits, share * self.near_traits]

    def own_effect(self, means: np.ndarray, returns: np.ndarray) -> np.ndarray:
        """How a node's own treatment changes the columns, on average. `means` has theirs under the
        design, and `returns` the weight of its own z at each further step."""
        unlinked = self.degrees[1, 0]  # they have no bend by arm
        by_arm = [
            scale * (means[_NAMES.index(name)] - unlinked * _RAMPS[name][0])
            for name, scale in _BY_ARM.items()
        ]
        return np.r_[
            1, np.zeros(len(_RAMPS)), by_arm, returns, self.own_traits, 0 * self.near_traits
        ]
