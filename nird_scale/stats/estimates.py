"""An estimate with its interval."""

import math
from dataclasses import dataclass

LEVEL = 0.05  # at which a result speaks of evidence; its intervals are of 95%
_Z = 1.959963984540054  # the 97.5% point of the normal distribution
_NORMAL_FROM = 2000  # degrees of freedom; Student's t then differs by less than a thousandth
_SERIES = 2.3722712, 2.8224986, 2.5558497, 1.5895341  # Fisher's, of t's 97.5% point in 1 / dof
_SERIES_FROM = 20  # its error is then under 1e-6
DETECTABLE = _Z + 0.8416212335729143  # standard errors that a 5% test finds 80% of the time


@dataclass(frozen=True)
class Estimate:
    """An effect in the outcome's units, with a 95% interval that allows for the network.

    Attributes:
        value: The estimate.
        stderr: Its standard error.
        low, high: The ends of the interval.
    """

    value: float
    stderr: float
    low: float
    high: float


def critical_value(dof: float) -> float:
    if dof >= _NORMAL_FROM:
        return _Z
    if dof >= _SERIES_FROM:  # this spares a large analysis the import of SciPy
        return _Z + sum(each / float(dof) ** power for power, each in enumerate(_SERIES, 1))
    from scipy.special import stdtrit

    return float(stdtrit(max(dof, 1), 0.975))


def with_interval(value: float, variance: float, dof: float) -> Estimate:
    value, stderr = float(value), math.sqrt(max(variance, 0))
    reach = critical_value(dof) * stderr
    return Estimate(value, stderr, value - reach, value + reach)


def quotient(top: Estimate, bottom: Estimate, stderr_of_sum: float) -> Estimate:
    """With Fieller's interval, for a bottom that is clearly not 0. The standard error of top plus
    bottom gives their covariance. If the bottom is too uncertain for the top's degrees of freedom,
    the interval is that of the delta method."""
    value, a, b = top.value / bottom.value, top.stderr / bottom.value, bottom.stderr / bottom.value
    shared = ((stderr_of_sum / bottom.value) ** 2 - a**2 - b**2) / 2
    shared = min(max(shared, -abs(a * b)), abs(a * b))
    variance = max(a**2 - 2 * value * shared + value**2 * b**2, 0)
    c = (top.high - top.value) / top.stderr if top.stderr else _Z
    room, lean = 1 - (c * b) ** 2, c**2 * (value * b**2 - shared)
    room, lean = (room, lean) if room > 0 else (1, 0)
    middle, reach = value + lean / room, math.sqrt(lean**2 + room * c**2 * variance) / room
    return Estimate(value, math.sqrt(variance), middle - reach, middle + reach)
