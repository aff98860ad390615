"""The choice of an estimate and of its variance.

It is the least-squares slope, and only its variance depends on what is autocorrelated. But where
both x and the residuals vary over whole regions, least squares rests on a handful of them. The
slope is then estimated on whitened values, unless the two estimates contradict each other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...stats.curves import Quantity
from ...stats.estimates import Estimate, with_interval
from ...stats.tail import student_tail
from ...warning import Doubt
from ..autocorrelation import autocorrelation, is_autocorrelated
from ..covariance.estimation import is_being_walked
from ..evidence import Evidence
from ..pair import UNRELATED, Pair
from .line import Line, fit_line
from .missing import noise_in_mean
from .variance import Variance, by_design, by_projection, own_terms
from .whitened import whitened_slope

_FEW_REGIONS = 1.5  # the inflation of its variance beyond which least squares is not relied on
_CONTRADICTED = 4  # its standard errors, which are then only rough, between the two estimates
_FEW_CARRIERS = 30  # nodes; among fewer, their own residuals do not show how noisy they are
_VERY_FEW_CARRIERS = 5  # one value far beyond the others gives 1, and five rare events give 5
_HARDLY_SHRUNK = 0.98  # a reliability of the mean above this is corrected for without a word
_LEAST_RELIABILITY = 0.2  # below it, the correction would be mostly its own error


@dataclass(frozen=True, kw_only=True)
class Slope:
    estimate: Estimate | None = None
    quantities: tuple[Quantity, ...] = ()  # x, then y
    doubts: Sequence[Doubt] = ()
    evidence: Evidence | None = None
    pvalue: float = 1.0  # for a slope of 0, with room for tails that are heavier than normal
    unseen: float = 0.0  # 1 less the weight that the kernel gives the raw x, or the raw y


def _even_powers(rows: np.ndarray) -> np.ndarray:
    squares = np.square(rows, dtype=float)
    return np.array([squares.sum(), np.vdot(squares, squares)])


def _carriers(powers: Future[np.ndarray]) -> float:
    """About how many nodes hold a column's variation: n / 3 if it is normal."""
    squares, fourth = powers.result()
    return float(squares**2 / (fourth + 1e-300))


def _variance(pair: Pair, line: Line) -> Staged[tuple[Variance, Future[Variance]]]:
    """That of wᵀe; and that by projection, which may be the same or is computed if it is asked for.

    The projection is skipped only where x is independent between nodes, so that it adds nothing.
    """
    follows_given = any(term.path for term in pair.plan.given) and pair.x.explained >= UNRELATED
    projected = Future(lambda: by_projection(pair, line.w, line.e).result())
    if line.z is None:
        own = own_terms(pair, line.w.array, line.e.array)
        moran = autocorrelation(pair.work, pair.x.features, pair.path)
        yield
        independent = Variance(own.result() * pair.widening)
        return (projected.result() if moran.result() else independent), projected
    if not follows_given and not is_autocorrelated(pair, pair.x).result():
        variance = by_design(pair, line.z, line.e.array)
    else:
        autocorrelation(pair.work, line.e, pair.path)  # in case that whitening is called for
        if is_being_walked(pair):
            projected = by_projection(pair, line.w, line.e)
        variance = projected
    yield
    return variance.result(), projected


def _evidence(
    pair: Pair, a: BlockArray, b: BlockArray, value: float, variance: Variance
) -> Evidence:
    """For a slope that is the product of a and b, up to a factor."""
    pvalue = student_tail(value / math.sqrt(variance.value + 1e-300), max(variance.dof, 1))
    left, right = (a, b) if pair.averaged_first[0] is pair.x else (b, a)
    return Evidence(left, right, pair.nodes, np.array([[value]]), pvalue)


def _choose(
    pair: Pair, line: Line, variance: Variance, can_whiten: bool
) -> tuple[float, Variance, Evidence]:
    y = line.e.array + line.value * line.x
    usual = line.value, variance, _evidence(pair, line.w.array, y, line.value, variance)
    if not (can_whiten and variance.inflation > _FEW_REGIONS):
        return usual
    if autocorrelation(pair.work, line.e, pair.path).result() <= 0:  # a filter would do nothing
        return usual
    if (whitened := whitened_slope(pair, line)) is None:
        return usual
    value, its_variance, a, b = whitened
    if (value - line.value) ** 2 > _CONTRADICTED**2 * variance.value:
        return usual
    return value, its_variance, _evidence(pair, a, b, value, its_variance)


def _about_x(name: str, carriers: float, reliability: float) -> list[Doubt]:
    doubts = [Doubt("extreme_x", column=name)] if carriers < _VERY_FEW_CARRIERS else []
    if reliability < _LEAST_RELIABILITY:
        doubts.append(Doubt("unreliable_mean", column=name))
    elif reliability < _HARDLY_SHRUNK:
        doubts.append(Doubt("missing_neighbors", column=name, reliability=reliability))
    return doubts


def estimate_slope(pair: Pair) -> Staged[Slope]:
    of_x, of_y, n = pair.x.scalar, pair.y.scalar, pair.nodes.count
    if of_x is None or of_y is None or not (found := (yield from fit_line(pair, of_x, of_y))):
        return Slope()
    line, unseen = found
    arrays = filter(None, (line.e.array, line.w.array, line.z))
    powers = [pair.work.passes.submit("slope", _even_powers, each) for each in arrays]
    noise = noise_in_mean(pair, line.z) if line.z else Future(float)
    variance, projected = yield from _variance(pair, line)

    of_e, *of_xs = map(_carriers, powers)
    carriers, reliability, least = min(of_xs), 1 - noise.result() / line.wx, 0.0
    if carriers < _FEW_CARRIERS:  # the line passes through them, and hides their noise
        pooled = line.e.scatter[0] * line.w.scatter[0] / n * pair.widening
        least = pooled * projected.result().inflation
    dof = min(n / pair.widening - 2, variance.dof)
    variance = Variance(max(variance.value, least) / line.wx**2, variance.inflation, dof)
    # A filter would mix a shared column into itself, magnify the noise of a mean with gaps, and
    # spread an extreme y over all of its neighbours.
    can_whiten = (
        not pair.plan.shares_columns and reliability > _HARDLY_SHRUNK and of_e >= _FEW_CARRIERS
    )
    value, variance, evidence = _choose(pair, line, variance, can_whiten)

    x, y = pair.x.columns[of_x], pair.y.columns[of_y]
    shrunk = max(reliability, _LEAST_RELIABILITY)
    unit = y.unit / x.unit / shrunk
    # The noise in the mean is a share of a sum of squares, and as uncertain as such a sum is.
    of_correction = 2 * (value * (1 - shrunk) / shrunk) ** 2 / max(carriers, 1)
    # The excess kurtosis of the sum, if few nodes carry x and the residuals have long tails.
    excess = max(n / of_e - 3, 0) / carriers if of_e else 0
    return Slope(
        estimate=with_interval(
            value * unit, (variance.value + of_correction) * unit**2, min(dof, variance.dof)
        ),
        quantities=(pair.x.quantity(of_x), pair.y.quantity(of_y)),
        doubts=_about_x(x.name, carriers, reliability),
        evidence=evidence,
        pvalue=min(evidence.pvalue + excess / max(evidence.z**4, 1), 1),
        unseen=unseen,
    )
