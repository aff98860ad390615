"""An experiment's curve: least squares on the basis of `bends`, and the effects that follow from it.

Each column's mean under the design is a covariate, which leaves only chance to identify the
coefficients (Borusyak and Hull's recentring). That mean is taken over some redraws of the assignment
and the real one. All are equally likely to have been the real one, so it is exact however few they are.

The error of the coefficients is a sum over nodes of the columns times the residual. Its covariance is
that of the same sum over the redraws, or else the sandwich, whichever gives the larger variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .bends import Population, Terms
from .effects import TRAIT_PRIOR, Averages, metric
from .estimates import Estimate, with_interval
from .moments import solve_gram

# A bend that hardly any node shows is taken for none, so the curve goes on straight beyond the data.
_PRIOR_NODES = 1
_RIDGE = 1e-5  # of a bend's sum of squares, to stay clear of float32 rounding on a large graph
# Where the data leave a bend open, its standard deviation is taken for this share of the effect and
# the noise. In the usual responses the root mean square of the bends is about a third of the effect.
_BEND_SIZE = 0.5


@dataclass(frozen=True, kw_only=True)
class Solution:
    """D is the basis less its mean E over the redraws, and the fit's columns are D, the outcomes,
    the probes, E and the covariates."""

    coefficients: np.ndarray  # (basis, outcomes)
    bread: np.ndarray  # (basis, basis)
    ridge: np.ndarray
    to_residuals: np.ndarray  # (columns, outcomes)
    noise: np.ndarray  # (outcomes, outcomes): the residuals' sums of squares
    leverage: float  # the share that the basis fits of noise that nodes share as they do exposure
    baseline: np.ndarray  # (covariates, basis and outcomes): their slopes on the covariates alone

    @classmethod
    def of(
        cls, gram: np.ndarray, terms: Terms, outcomes: int, probes: int, redraws: int
    ) -> "Solution":
        width = terms.width
        y, u, cut = (
            slice(width, width + outcomes),
            slice(width + outcomes, None),
            width + outcomes + probes,
        )
        recentre = np.eye(len(gram))
        recentre[:width, :width] *= redraws / (redraws + 1)
        recentre[:width, cut : cut + width] = np.eye(width) / (redraws + 1)
        moments = recentre.T @ gram @ recentre
        slopes = solve_gram(moments[cut:, cut:], moments[cut:, :cut])
        left = moments[:cut, :cut] - moments[:cut, cut:] @ slopes
        of_traits = np.arange(width) >= terms.factors
        ridge = _PRIOR_NODES * terms.bends(by_arm=True) + TRAIT_PRIOR * of_traits
        ridge += _RIDGE * terms.bends() * np.diag(left)[:width]
        bread = solve_gram(left[:width, :width] + np.diag(ridge), np.eye(width))
        coefficients = bread @ left[:width, y]
        mix = np.vstack([-coefficients, np.eye(outcomes + probes, outcomes)])
        to_residuals = recentre @ np.vstack([mix, -slopes @ mix])
        fitted = np.sum(left[:width, u] * (bread @ left[:width, u]))
        others = gram[cut + width :]
        whole = np.hstack([others[:, :width] + others[:, cut : cut + width], others[:, y]])
        return cls(
            coefficients=coefficients,
            bread=bread,
            ridge=ridge,
            to_residuals=to_residuals,
            noise=to_residuals.T @ gram @ to_residuals,
            leverage=float(fitted / max(np.trace(left[u, u]), 1e-300)),
            baseline=solve_gram(others[:, cut + width :], whole),
        )


class Prediction(NamedTuple):
    """The metric under some assignment, or a difference of such."""

    value: float
    gradient: np.ndarray  # (basis, outcomes): by the coefficients

    def less(self, other: "Prediction") -> "Prediction":
        return Prediction(self.value - other.value, self.gradient - other.gradient)


@dataclass(frozen=True, kw_only=True)
class Surface:
    """The fitted response, with all that its effects and their intervals need."""

    population: Population
    origin: np.ndarray  # the outcomes' means, with nobody in a further arm
    units: np.ndarray
    drawn: np.ndarray  # the means of the basis that go with those
    seen: np.ndarray  # its means in the assignment that was drawn
    returns: np.ndarray
    own: float  # the treated share of the tested nodes
    own_stderr: float  # of their mean share of treated neighbours
    coefficients: np.ndarray
    # Covariances of the coefficients: over the redraws, the sandwich, and what the ridge may hide.
    covariances: np.ndarray
    redraws: int
    dof: float  # of the straight line, which counts the clusters or the hubs

    @staticmethod
    def covariances_of(
        fit: Solution,
        population: Population,
        redrawn: np.ndarray,
        sandwich: np.ndarray,
        nodes: int,
        freedom: float,
    ) -> np.ndarray:
        """`redrawn` is (redraws, basis, outcomes). `freedom` is the share of the nodes that
        the fit's columns leave."""
        effect = (population.mean(0.5, 1) - population.mean(0.5, 0)) @ fit.coefficients
        size = _BEND_SIZE**2 * (fit.noise / nodes + np.outer(effect, effect))
        count, _, outcomes = redrawn.shape
        bread, shrunk = np.kron(fit.bread, np.eye(outcomes)), count / (count + 1)
        meats = np.cov(redrawn.reshape(count, -1).T) * shrunk, sandwich * shrunk**2 / freedom
        hidden = fit.bread * fit.ridge
        # The leverage is undone twice, as in a jackknife, since large clusters have more than the mean.
        sampling = [bread @ each @ bread / (1 - fit.leverage) ** 2 for each in meats]
        return np.array([*sampling, np.kron(hidden @ hidden.T, size)])

    @staticmethod
    def without_other_arms(
        fit: Solution, averages: Averages, drawn: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`origin` and `drawn`. The shares of the further arms are the last covariates."""
        shift = averages.other_arms @ fit.baseline[len(fit.baseline) - len(averages.other_arms) :]
        return averages.outcomes - shift[len(drawn) :] * averages.units, drawn - shift[: len(drawn)]

    def _level(self, columns: np.ndarray) -> Prediction:
        moved = columns - self.drawn
        value, slopes = metric(self.origin + moved @ self.coefficients * self.units)
        return Prediction(value, np.outer(moved, slopes * self.units))

    def at(self, share: float) -> Prediction:
        """With so many of all nodes treated at random."""
        return self._level(self.population.mean(share, share))

    def beside(self, own: float, share: float) -> Prediction:
        """With this treatment, and so many treated neighbours."""
        return self._level(self.population.mean(own, share, is_random=False))

    @property
    def total(self) -> Prediction:
        return self.at(1).less(self.at(0))

    @property
    def direct(self) -> Prediction:
        """At the exposure that was drawn."""
        change = self.population.own_effect(self.seen, self.returns)
        treated, control = (self._level(self.seen + (z - self.own) * change) for z in (1, 0))
        return treated.less(control)

    @property
    def direct_by_chance(self) -> float:
        """Its standard deviation from the exposure being another than was planned."""
        shares = np.clip([self.own - self.own_stderr, self.own + self.own_stderr], 0, 1)
        levels = [[self._level(self.population.mean(z, s)).value for z in (0, 1)] for s in shares]
        return abs(float(np.diff(np.diff(levels)[:, 0])[0])) / 2

    def spread(self, gradient: np.ndarray) -> tuple[float, float, float]:
        """The variance, its degrees of freedom, and the square of the bias that the ridge may cause."""
        redrawn, sandwich, hidden = self.covariances @ gradient.ravel() @ gradient.ravel()
        variance = max(redrawn, sandwich, 1e-300)
        excess = 1 - sandwich / variance  # only this part rests on the few redraws
        return variance, 1 / (1 / self.dof + excess**2 / (self.redraws - 1)), hidden

    def estimate(self, level: Prediction, further: float = 0) -> Estimate:
        """`further` is a standard error from elsewhere."""
        variance, dof, hidden = self.spread(level.gradient)
        whole = variance + hidden + further**2 if level.gradient.any() else 0
        return with_interval(level.value, whole, dof * max(whole / variance, 1) ** 2)


@dataclass(frozen=True)
class Response:
    """The fitted outcome of one arm by the treated share of neighbours, for the picture."""

    share: np.ndarray
    mean: np.ndarray
    reach: np.ndarray  # half of the 95% band
    nodes: np.ndarray  # whose share is nearest to each

    @classmethod
    def of(cls, surface: Surface, own: float, nodes: np.ndarray) -> "Response":
        shares = np.linspace(0, 1, len(nodes))
        found = [surface.estimate(surface.beside(own, share)) for share in shares]
        means, highs = np.array([(each.value, each.high) for each in found]).T
        return cls(shares, means, highs - means, nodes)
