"""The basis of an experiment's curve.

With z a node's treatment, s the treated share of its neighbours and c their count, its *factors* are

    z and s              each of which is multiplied by some traits of the node, such as its degree
    the further steps    the neighbours' mean of s, and the mean of that
    the bends            linear splines in s and in c, the step at a majority, and s (1 − s)
    z times some bends   so that the arms can respond differently

Without the traits and the bends, that is the straight line. No part of it follows from the outcome.
Each bend is scaled so that a coefficient of 1 is about as strong a bend as an effect of 1 can have.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

MOST_DEGREE = 256  # in the tables of degrees; at any higher one the shares are as good as equal
SHARE_BENDS, COUNT_BENDS, ARM_BENDS = 7, 3, 4

_SHARE_KNOTS = (0.2, 0.4, 0.6, 0.8)
# A further knot at 8 would widen the intervals by a tenth, and remove next to no bias.
_COUNT_KNOTS = (1, 2, 4)
_TIE = 1e-5  # what float32 can do to a share of one half
_BY_ARM = [SHARE_BENDS - 1, SHARE_BENDS, SHARE_BENDS + 1]  # the bends that differ by arm, beside s
_BATCH = 1 << 16  # values of one factor at a time, so that they stay in the cache


def _of_share(s: np.ndarray) -> Iterator[np.ndarray]:
    twice = s + s
    for knot in _SHARE_KNOTS:
        beyond = 2 * knot - twice if knot < 0.5 else twice - 2 * knot
        yield np.maximum(beyond, 0, out=beyond)
    for edge in (0.5 - _TIE, 0.5 + _TIE):
        yield (s > edge).astype(s.dtype)
    yield twice * (2 - twice)


def _of_count(c: np.ndarray) -> Iterator[np.ndarray]:
    for knot in _COUNT_KNOTS:
        short = 1 - c * (1 / knot)
        yield np.maximum(short, 0, out=short)


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Which columns the basis has."""

    own: int  # traits that multiply z; none if the measured nodes have no treatment
    near: int  # traits that multiply s. The first of each kind is 1
    further: int
    is_counted: bool  # c is given, and is not s times the degree

    @property
    def bends(self) -> int:
        return SHARE_BENDS + COUNT_BENDS + ARM_BENDS * bool(self.own)

    @property
    def factors(self) -> int:
        return 2 + self.further + self.bends

    @property
    def width(self) -> int:
        return self.own + self.near + self.further + self.bends

    @property
    def is_bend(self) -> np.ndarray:
        return np.arange(self.width) >= self.width - self.bends

    def beyond_line(self, by_arm: bool) -> np.ndarray:
        """The bends that a straight line lacks. With a slope for each arm, it has z times s."""
        return self.is_bend & ~(by_arm & (np.arange(self.width) == self.width - ARM_BENDS))

    def _factors(self, degree: np.ndarray, doses: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        z, s = doses[0].astype(np.float32), doses[1]
        yield from (z, s, *doses[2 : 2 + self.further])
        arm, by_arm = (z - 0.5) * (degree > 0), [s + s]
        count = doses[-1] if self.is_counted else s * degree
        for number, bend in enumerate(b for each in (_of_share(s), _of_count(count)) for b in each):
            by_arm += [bend] * (number in _BY_ARM)
            yield bend
        if self.own:
            yield from (arm * each for each in by_arm)

    def _batches(
        self, degree: np.ndarray, doses: Sequence[np.ndarray]
    ) -> Iterator[tuple[slice, Iterator[np.ndarray]]]:
        step = _BATCH // doses[0].shape[1]
        for start in range(0, len(degree), step):
            rows = slice(start, start + step)
            yield rows, self._factors(degree[rows], [each[rows] for each in doses])

    def mean_factors(self, degree: np.ndarray, *doses: np.ndarray) -> np.ndarray:
        """(n, factors): the mean over some assignments. `doses` has z, s, the further steps and
        any c, each with a column for each assignment."""
        count = doses[0].shape[1]
        means = np.empty((self.factors, len(degree)), np.float32)
        equal = np.full(count, 1 / count, np.float32)
        for rows, factors in self._batches(degree, doses):
            for mean, factor in zip(means, factors):
                mean[rows] = factor @ equal if count > 1 else factor[:, 0]
        return means.T

    def columns(self, factors: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """(n, width), from (n, factors) and (n, own + near)."""
        out = np.empty((len(factors), self.width), factors.dtype)
        np.multiply(traits[:, : self.own], factors[:, :1], out=out[:, : self.own])
        np.multiply(traits[:, self.own :], factors[:, 1:2], out=out[:, self.own : traits.shape[1]])
        out[:, traits.shape[1] :] = factors[:, 2:]
        return out

    def crossed(
        self, e: np.ndarray, traits: np.ndarray, degree: np.ndarray, *doses: np.ndarray
    ) -> np.ndarray:
        """(assignments, width, m): each assignment's columns times the (n, m) matrix e."""
        count, sums = doses[0].shape[1], np.zeros(())
        for rows, factors in self._batches(degree, doses):
            scaled = traits[rows, :, None] * e[rows, None]
            right = [each.reshape(len(scaled), -1) for each in np.split(scaled, [self.own], axis=1)]
            right += [e[rows]] * (self.factors - 2)
            sums = sums + np.hstack([f.T @ each for f, each in zip(factors, right)], dtype=float)
        return sums.reshape(count, self.width, e.shape[1])


def _binomial(degrees: np.ndarray, share: float) -> np.ndarray:
    """The chance of each count, for each degree."""
    chances = np.zeros((MOST_DEGREE + 1, MOST_DEGREE + 1))
    chances[0, 0] = 1
    for degree in range(degrees.max()):
        chances[degree + 1] = (1 - share) * chances[degree] + share * np.roll(chances[degree], 1)
    return chances[degrees]


def _nearest(degrees: np.ndarray, share: float) -> np.ndarray:
    """The two counts that are nearest to that share, weighted so that their mean is it."""
    return np.maximum(1 - np.abs(np.arange(MOST_DEGREE + 1) - share * degrees[:, None]), 0)


@dataclass(frozen=True, kw_only=True)
class Population:
    """What the mean of the basis over the tested nodes needs, under assignments that were not drawn."""

    terms: Terms
    linear: np.ndarray  # the mean of each column that is no bend, with everyone treated
    degrees: np.ndarray  # (2, degrees): the share of nodes with each effective degree, and degree

    def _bends(self, share: float, is_random: bool) -> np.ndarray:
        """The means of the bends, and then of what is multiplied by the arm."""
        present = np.flatnonzero(self.degrees.any(axis=0))
        chances = (_binomial if is_random else _nearest)(present, share)
        counts = np.broadcast_to(np.arange(MOST_DEGREE + 1.0), chances.shape)
        shares = np.minimum(counts / np.maximum(present, 1)[:, None], 1)
        by_degree = [
            (bend * chances).sum(axis=1) * weights[present]
            for bends, weights in zip((_of_share(shares), _of_count(counts)), self.degrees)
            for bend in bends
        ]
        by_arm = [2 * share * self.degrees[1, present], *(by_degree[k] for k in _BY_ARM)]
        return np.r_[np.sum(by_degree, axis=1), np.array(by_arm) @ (present > 0)]

    def mean(self, own: float, share: float, *, is_random: bool = True) -> np.ndarray:
        """If a node's own chance of treatment is `own`, and each other's is `share`. Unless that
        `is_random`, each node has as nearly that share of treated neighbours as it can."""
        bends, linear = self._bends(share, is_random), np.arange(len(self.linear))
        bends[-ARM_BENDS:] *= own - 0.5
        scaled = self.linear * np.where(linear < self.terms.own, own, share)
        return np.r_[scaled, bends[: self.terms.bends]]

    def own_effect(self, means: np.ndarray, returns: np.ndarray) -> np.ndarray:
        """How a node's own treatment changes the columns, on average. `means` has theirs under the
        design, and `returns` the weight of its own z at each further step."""
        terms, change = self.terms, np.zeros(self.terms.width)
        change[: terms.own] = self.linear[: terms.own]
        change[terms.own + terms.near :][: terms.further] = returns
        unlinked = np.array([0, 1, 1]) * self.degrees[1, 0]  # which have no bend by arm
        change[-ARM_BENDS:] = np.r_[2 * means[terms.own], means[-terms.bends :][_BY_ARM] - unlinked]
        return change
