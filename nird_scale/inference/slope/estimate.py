"""The slope of y on x, with its interval and its own test.

It is the least-squares slope, and only its variance depends on what is autocorrelated. But where
both x and the residuals vary over whole regions, least squares rests on a handful of them. The
slope is then estimated on whitened values, unless the two estimates contradict each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...arrays.stages import Staged
from ...stats.curves import Quantity
from ...stats.estimates import Estimate, with_interval
from ...stats.tail import with_long_tails
from ...warning import Doubt
from .. import policy
from ..autocorrelation import autocorrelation, autocorrelation_behind
from ..diagnostics.extremes import about_outcome, effective_size
from ..evidence import Evidence
from ..features.centred import Features
from ..groups import groups_of
from ..pair import Pair
from ..variance import Variance
from ..variance.design_based import Draws, design_variance
from ..variance.hac import network_moments
from ..variance.inner_products import Basis
from .line import Line, fit_line
from .missing import noise_in_mean
from .whitened import whitened_slope


@dataclass(frozen=True, kw_only=True)
class Slope:
    estimate: Estimate | None = None
    estimator: str | None = None
    quantities: tuple[Quantity, ...] = ()  # x, then y
    doubts: Sequence[Doubt] = ()
    evidence: Evidence | None = None
    pvalue: float = 1.0  # for a slope of 0, with room for tails that are heavier than normal
    unit: float | None = None  # turns a slope of the stored values into the user's units
    unseen: float = 0.0  # 1 less the weight that the kernel gives the raw x, or the raw y


def _pulled_back(pair: Pair, line: Line) -> list[BlockArray]:
    """Qᵀe and Qᵀw for the mean Q, less any part that would cause exclusion bias."""
    x, path = pair.x, pair.x.terms[0].path
    back, holders = pair.work.graph.mean(path, x.embedding.weight).T, pair.holders(x.terms[0])

    def pull(column: Features) -> BlockArray:
        pulled = back @ column.array
        return pulled - column.array * x.exclusion.share if x.exclusion else pulled

    if x.exclusion:
        return [pull(line.e), pull(line.w)]
    of_x, of_y = (  # e = y − slope × x, and the tests of a screen share each of those
        each.memo.once(("pulled back", path, holders.fingerprint), partial(pull, each))
        for each in (line.x, line.y)
    )
    return [of_y - line.value * of_x, of_x]


def _design_based(pair: Pair, line: Line) -> Future[Variance]:
    """Of wᵀe = Σ z g, where z is the value behind a mean, or else w itself."""
    work, x, n = pair.work, pair.x, pair.nodes.count
    z, (of_e, of_w), count, factor = line.w, (line.e.array, line.w.array), n, pair.dof_factor
    pairs = Future(lambda: np.zeros(1))
    if line.z:
        path, weight = x.terms[0].path, x.embedding.weight
        z, count, factor = line.z, pair.holders(x.terms[0]).count, 1
        pairs = work.graph.reciprocal_form(path, weight, line.e.array * z.array)
        of_e, of_w = _pulled_back(pair, line)
    draws = Draws(z.array, groups_of(work, None), np.array([count]), z.scatter[0] / count)
    draws = line.w.memo.setdefault("draws", draws)
    scores = draws.scores(work, of_e)
    of_mean = line.w.memo.once("scores", partial(draws.scores, work, of_w))

    def finish() -> Variance:
        (found,) = design_variance(
            scores.result(), pairs.result(), of_mean.result().leverage, n - 2
        )
        return Variance(found.value * factor, found.dof)

    return Future(finish)


def _variance(pair: Pair, line: Line) -> Staged[tuple[Variance, str, bool]]:
    """That of wᵀe, its name, and whether the residual is known to be autocorrelated.

    The choice rests on the raw values, since kernel features would make it depend on the seed.
    """
    work, x = pair.work, pair.x
    if line.z:
        moran = autocorrelation_behind(pair, x.terms[0], raw=True)
    else:
        moran = autocorrelation(work, line.w, pair.path, raw=True)
        yield
    if policy.slope_is_design_based(
        x_autocorrelated=bool(moran.result()),
        x_follows_given=bool(line.z) and pair.follows_given(x),
    ):
        design = _design_based(pair, line)
        yield
        return design.result(), "design-based" if line.z else "heteroskedasticity-robust", False
    moments = network_moments(work, Basis.of(pair.plan), line.w, line.e, pair.nodes)
    yield
    # No filter has made these values unlike their neighbours, so a design effect below 1 is noise.
    variance = moments.result().slope_variance(pair.dof_factor, least_inflation=1)
    return variance, "network HAC", moments.result().is_autocorrelated("y")


def _evidence(
    pair: Pair, value: float, variance: Variance, a: BlockArray, b: BlockArray
) -> Evidence:
    """For a slope that is the product of a and b, up to a factor."""
    left, right = (a, b) if pair.averaged_first[0] is pair.x else (b, a)
    return Evidence(left, right, pair.nodes, np.array([[value]]), variance.pvalue(value))


def about_x(name: str, size: float, reliability: float) -> list[Doubt]:
    doubts = [Doubt("extreme_x", column=name)] if size < policy.FEW else []
    if reliability < policy.LEAST_RELIABILITY:
        doubts.append(Doubt("unreliable_mean", column=name))
    elif reliability < 1 - policy.NEGLIGIBLE:
        doubts.append(Doubt("missing_neighbors", column=name, reliability=reliability))
    return doubts


def estimate_slope(pair: Pair) -> Staged[Slope]:
    of_x, of_y, n = pair.x.scalar, pair.y.scalar, pair.nodes.count
    if of_x is None or of_y is None or not (found := (yield from fit_line(pair, of_x, of_y))):
        return Slope()
    (line, unseen), x, y = found, pair.x.columns[of_x], pair.y.columns[of_y]
    sizes = [
        each.memo.once("size", partial(effective_size, pair.work, each.array))
        for each in filter(None, (line.e, line.w, line.z))
    ]
    noise = noise_in_mean(pair, line.z.array) if line.z else Future(float)
    variance, name, is_dependent = yield from _variance(pair, line)

    size_of_e, *others = map(Future.result, sizes)
    size_of_x, reliability = min(others), 1 - noise.result() / line.wx
    extremes = about_outcome(y.name, size_of_e, n)
    has_gaps = bool(reliability < 1 - policy.NEGLIGIBLE)
    variance = variance._replace(value=variance.value / line.wx**2)
    chosen = line.value, variance, line.w.array, line.y.array
    method = (
        "instrumental variables against exclusion bias" if pair.x.exclusion else "least squares"
    )
    if policy.whitens_slope(
        inflation=variance.inflation,
        residual_autocorrelated=is_dependent,
        filter_would_mislead=pair.plan.shares_columns or has_gaps or bool(extremes),
    ):
        whitened = yield from whitened_slope(pair, line)
        if whitened and (whitened[0] - line.value) ** 2 < policy.CLEAR**2 * variance.value:
            chosen, method = whitened, "instrumental variables on whitened values"
    (value, variance, *_), evidence = chosen, _evidence(pair, *chosen)

    shrunk = max(reliability, policy.LEAST_RELIABILITY)
    unit = y.unit / x.unit / shrunk
    # The noise in the mean is a share of a sum of squares, and as uncertain as such a sum is.
    of_correction = 2 * (value * (1 - shrunk) / shrunk) ** 2 / max(size_of_x, 1)
    dof = min(n / pair.dof_factor - 2, variance.dof)
    corrected = ", corrected for attenuation by missing neighbours" * has_gaps
    return Slope(
        estimate=with_interval(value * unit, (variance.value + of_correction) * unit**2, dof),
        estimator=f"{method}{corrected}, with a {name} standard error",
        quantities=(pair.x.quantity(of_x), pair.y.quantity(of_y)),
        doubts=extremes + about_x(x.name, size_of_x, reliability),
        evidence=evidence,
        pvalue=with_long_tails(evidence.pvalue, n, size_of_x, size_of_e),
        unit=unit,
        unseen=unseen,
    )
