"""An experiment's effects, from the instrumental-variable fit of its outcomes on z̃ and s̃.

Least squares would weight each node by the variance of its s, which falls with its degree. These
instruments weight all nodes alike. s′ = s − m z is uncorrelated with a node's own z. If whole clusters
are assigned, m is the share of neighbours in its own. h lets the nodes whose s′ varies stand in for the others of like degree.

    0. z̃ / Var z                     identifies the own effect
    1. p z̃ / Var z
    2. h s̃′ / Var s′                 identifies the slope in s
    3. (1 − m) s̃′ / Var s′
    4. E s′ s̃′ / Var s′
    5. h z̃ s̃′ / (Var z Var s′)       identifies how that slope differs by arm, if it is fitted
    6. ũ, and on                     identify the slopes at the further steps that are followed

The total effect is what the coefficients give, plus the mean of instruments 0 and 3 times the
residual. That needs no stand-ins, since a node with all of its neighbours inside shows its total
effect. Instruments 1 and 4 correct the mean with nobody treated in the same way.

Precision weights are 1 for instruments 0, 2 and 5, and 0 for the others.
"""

from dataclasses import dataclass

import numpy as np

from .moments import solve_gram

INSTRUMENTS, OF_OWN_ARM = 6, 2  # the first two are multiples of z̃, and the others of s̃′
REGRESSORS = 3  # z̃, s̃ and z̃ s̃′; each further step is another regressor, and its own instrument
IDENTIFYING = [0, 2, 5]
# What is estimated. The metric with none and with all treated gives the lift. The divisor's
# means then show whether a ratio can be trusted.
TARGETS = ("indirect", "total", "direct", "with none", "with all", "per with none", "per with all")

_CORRECTIONS = np.array([[0, 0, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0]])
_ROUNDING = 1e-10  # the variance that float32 leaves of a constant covariate
# A slope that varies with a trait is shrunk as if by this share of a node. That counts only where the
# trait is nearly constant: if its few exceptions lie in one arm, z times it is a multiple of z.
TRAIT_PRIOR = 0.005
_IDENTIFIED = 1e-3  # a determinant that is 1 if the covariates explain nothing of z̃ and s̃
_STEP = 1e-20  # of complex-step derivatives, which lose no digits


@dataclass(frozen=True, kw_only=True)
class Averages:
    """Over the tested nodes. The outcomes are y and, for a ratio, what it is divided by."""

    count: int
    outcomes: np.ndarray
    units: np.ndarray  # of the outcomes' columns in the fit
    launch: np.ndarray  # how far the regressors move from nobody treated to everyone
    drawn: np.ndarray  # and from nobody treated to the assignment that was drawn
    returns: np.ndarray  # the weight of a node's own z at each further step
    other_arms: np.ndarray  # the share of neighbours in each; these are the last covariates

    @property
    def treated(self) -> float:
        return float(self.drawn[0])


def metric(means: np.ndarray) -> tuple[float, np.ndarray]:
    """Its value at these means of the outcomes, and its derivatives by them."""
    if len(means) == 1:
        return float(means[0]), np.ones(1)
    ratio = means[0] / means[1]
    return float(ratio), np.array([1, -ratio]) / means[1]


def _targets(parts: np.ndarray, p: float) -> np.ndarray:
    """`parts` has each outcome's indirect effect, total effect and mean with nobody treated.

    The indirect effect on a ratio depends on the own arm. The controls' weighs p and that of the
    treated 1 − p, so that the direct effect is the one at the exposure that was drawn.
    """
    indirect, total, none = parts
    levels = np.array([none, none + indirect, none + total - indirect, none + total])
    if len(none) == 1:
        return np.array([indirect[0], total[0], total[0] - indirect[0], *levels[[0, 3], 0]])
    none, neighbours, own, everyone = levels[:, 0] / levels[:, 1]
    indirect, total = p * (neighbours - none) + (1 - p) * (everyone - own), everyone - none
    return np.array([indirect, total, total - indirect, none, everyone, *levels[[0, 3], 1]])


@dataclass(frozen=True)
class Effects:
    coefficients: np.ndarray  # (regressors and covariates, outcomes)
    values: np.ndarray  # of the `TARGETS`
    influence: np.ndarray  # (targets, instruments, outcomes): errors are this × Σ instrument × e
    of_other_arms: np.ndarray  # a further standard error of each, from fitting their spillover

    def influence_on(self, target: str) -> np.ndarray:
        return self.influence[TARGETS.index(target)]

    @classmethod
    def of(
        cls, moments: np.ndarray, expected: np.ndarray, averages: Averages, *, by_arm: bool
    ) -> "Effects | None":
        """`moments` is [instruments, columns]ᵀ columns, which are the outcomes, the regressors and
        the covariates. `expected` has the design's mean of Σ instrument × regressor for the first
        three regressors. None if z̃ and s̃ cannot be told from each other or from the covariates."""
        n, outcomes = averages.count, len(averages.outcomes)
        steps = len(averages.returns)
        regressors, instruments = REGRESSORS + steps, INSTRUMENTS + steps
        cut, (sums, gram) = outcomes + regressors, np.split(moments, [instruments])
        expected = np.r_[expected, np.diag(sums[INSTRUMENTS:, outcomes + REGRESSORS : cut])]
        used = np.flatnonzero([expected[0] > 0, True, by_arm, *[True] * steps])
        identifying = np.r_[IDENTIFYING, INSTRUMENTS:instruments][used]
        varies = np.diag(gram)[cut:] > _ROUNDING * n
        prior = np.diag(TRAIT_PRIOR * (np.arange(len(varies)) == 0))  # z̃ times the log degree
        inverse = solve_gram(
            (gram[cut:, cut:] + prior) * np.outer(varies, varies), np.eye(len(varies))
        )
        slopes = inverse @ gram[cut:, :cut]
        with_y, with_x = np.hsplit(sums[:, :cut] - sums[:, cut:] @ slopes, [outcomes])
        square = with_x[np.ix_(identifying, used)]
        if not expected[used].all() or abs(
            np.linalg.det(square / expected[used, None])
        ) < _IDENTIFIED ** (1 + steps):
            return None
        fit = np.zeros((regressors, instruments))
        fit[np.ix_(used, identifying)] = np.linalg.inv(square)
        own = fit @ with_y
        coefficients = np.vstack([own, slopes[:, :outcomes] - slopes[:, outcomes:] @ own])

        own_part = np.r_[averages.launch[0], 0, 0, averages.returns]
        contrasts = np.array([averages.launch - own_part, averages.launch, averages.drawn])
        linear = (
            contrasts @ fit + _CORRECTIONS @ (np.eye(instruments) - with_x @ fit)[:INSTRUMENTS] / n
        )
        linear[2] *= -1
        shares = np.r_[np.zeros(len(varies) - len(averages.other_arms)), averages.other_arms]
        parts = linear @ with_y * averages.units
        parts[2] += averages.outcomes - shares @ coefficients[regressors:] * averages.units

        nudges = 1j * _STEP * averages.units * np.eye(parts.size).reshape(-1, *parts.shape)
        values = _targets(parts, averages.treated)
        moved = np.array([_targets(parts + each, averages.treated) for each in nudges])
        slope = (moved.imag / _STEP).T.reshape(-1, *parts.shape)
        to_residuals = np.vstack([np.eye(outcomes), -coefficients])
        noise = to_residuals.T @ gram @ to_residuals / n * (shares @ inverse @ shares)
        further = np.einsum("ta,ab,tb->t", slope[:, 2], noise, slope[:, 2]).clip(0)
        return cls(coefficients, values, np.einsum("tqo,qi->tio", slope, linear), np.sqrt(further))
