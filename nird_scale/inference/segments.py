"""A test within each segment, from the features and the residuals of the whole test.

Within a segment they are centred, and regressed once more on the leading features of `given`, whose
effects may differ there. Its sandwich is multiplied by its own design effect, which is the network HAC of
the two leading features: one side's covariance is modelled on the whole graph, and the other side's
sums are the segment's own. That takes two columns of products for each segment, and no probes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from more_itertools import chunked

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..errors import InputError, quoted
from ..kernels import crosses
from ..stats import hsic
from ..stats.covariance import Covariance, Sandwich, sandwich_sums
from ..stats.estimates import Estimate, with_interval
from ..stats.groups import group_sums
from ..stats.moments import solve_gram
from ..stats.projection import Forms, by_class, class_order
from ..stats.tail import with_long_tails
from ..warning import Doubt
from . import policy
from .combine import Component, combine, tippett
from .components import Null
from .components.kernel import mixture_null
from .features.centred import Features
from .features.values import in_order
from .groups import Groups, groups_of
from .pair import Pair
from .variance import Variance
from .variance.degree_classes import degree_classes
from .variance.hac import operator_moments, walked_back
from .variance.inner_products import Basis, InnerProducts
from .workspace import LEAST_NODES, Workspace

MOST_SEGMENTS = 1000
_MOST_FEATURES = 16  # of each side, so that the sandwich keeps all pairs in full
_GIVEN_FEATURES, _GIVEN_A_TERM = 12, 3  # the latter are about its line, its square and its cube
_ROWS_A_GIVEN_FEATURE = 10
_TOGETHER = 8  # segments in one sweep, whose rows then fill a cache line
_TOO_FEW = "Too few nodes are tested there, or x or y does not vary."
_DETERMINED = 1e-9  # of a column's variance over all nodes


@dataclass(frozen=True, kw_only=True)
class Segment:
    n: int
    statistic: float
    pvalue: float
    components: tuple[Component, ...]
    null: Null
    effect: float
    effect_stderr: float
    detectable: float
    slope: Estimate | None


def segments_by(work: Workspace, name: str) -> Groups:
    by = groups_of(work, name, named=MOST_SEGMENTS)
    if by.count > MOST_SEGMENTS:
        raise InputError(
            f"by={quoted(name)} has {by.count:,} values, and the limit is {MOST_SEGMENTS:,} "
            "segments. Group them with with_columns (--derive)."
        )
    return by


def _numbered(groups: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """From 1, with 0 for the nodes that are in none."""
    return (groups + 1) * mask


def _runs(count: int, numbers: np.ndarray, order: np.ndarray) -> list[np.ndarray]:
    """The rows of each segment."""
    ends = np.searchsorted(
        numbers[:, 0], np.arange(count + 1, dtype=numbers.dtype), "right", order[:, 0]
    )
    return np.split(order[:, 0], ends)[1:-1]


def _grams(count: int, numbers: np.ndarray, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return by_class(count + 1, numbers, order, [rows])[1:]


def _residuals(
    fits: np.ndarray, numbers: np.ndarray, order: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    left = np.zeros((len(rows), fits.shape[2]), rows.dtype)
    for fit, own in zip(fits.astype(rows.dtype), _runs(len(fits), numbers, order)):
        left[own] = rows.take(own, axis=0) @ fit
    return left


def _fit(gram: np.ndarray, given: int) -> tuple[np.ndarray, int]:
    """What takes the first columns out of the others, and how many of them a segment has room for."""
    used, fit = (
        min(given, max(int(gram[0, 0]) // _ROWS_A_GIVEN_FEATURE, 1)),
        np.eye(len(gram))[:, given:],
    )
    fit[:used] -= solve_gram(gram[:used, :used], gram[:used, given:])
    return fit, used


def _apart(some: Sequence[int], numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The two columns of each of some consecutive segments, side by side."""
    out, own = np.zeros((len(rows), len(some), 2), rows.dtype), numbers[:, 0] - 1 - some[0]
    inside = np.flatnonzero((own >= 0) & (own < len(some)))
    out[inside, own[inside]] = rows[inside]
    return out.reshape(len(rows), -1)


def _walk_sums(*walked: np.ndarray) -> np.ndarray:
    """(segments, walks², 2, 2)."""
    columns = (slice(k, k + 2) for k in range(0, walked[0].shape[1], 2))
    grams = np.stack([crosses([each[:, own] for each in walked])[0] for own in columns])
    return (
        grams.reshape(-1, len(walked), 2, len(walked), 2)
        .swapaxes(2, 3)
        .reshape(len(grams), -1, 2, 2)
    )


@dataclass(frozen=True)
class _Parts:
    """The columns of the residuals: U, V, and any x and y of a slope."""

    a: int
    b: int
    values: np.ndarray | None  # each segment's slope

    def own_sums(
        self, some: Sequence[int], count: int, classes: int, *arrays: np.ndarray
    ) -> tuple[tuple, ...]:
        numbers, order, degrees, rows = arrays
        runs, found, (a, b) = _runs(count, numbers, order), [], (self.a, self.b)
        for number in some:
            own, kinds = rows.take(runs[number], axis=0), degrees[runs[number], 0].astype(np.int32)
            u, v = own[:, :a], own[:, a : a + b]
            sums = [sandwich_sums(np.arange(a * b), u, v)]
            if self.values is not None:
                x, y = own[:, -2:-1].astype(float), own[:, -1:]
                own[:, -1:] = e = y - self.values[number] * x
                sums.append(sandwich_sums(np.arange(1), x, e))
            terms = np.hstack([own**2, u[:, :1] * v[:, :1], np.ones((len(own), 1))])
            found.append((group_sums(kinds, classes, terms), *sums))
        return tuple(found)


def _correlations(moments: np.ndarray) -> np.ndarray:
    """Of u and of v's residual on u, so that a real dependence does not add to its own variance."""
    change = np.array([[1, -moments[0, 0, 1] / moments[0, 0, 0]], [0, 1]])
    moments = change.T @ moments @ change
    spreads = np.sqrt(np.diag(moments[0]).clip(1e-300))
    return moments / np.outer(spreads, spreads)


def _design_effect(whole: Forms, local: np.ndarray, n: int) -> tuple[float, float]:
    """And the leverage of u. `whole.uu` and `local` are the (k, 2, 2) moments of u and v. Either side
    may be the modelled one, and the larger result counts."""
    everywhere, here, nodes = _correlations(whole.uu), _correlations(local), whole.gram[0, 0]
    model = nodes * np.tensordot(whole.between, everywhere, 1)  # the operators' coefficients
    matched = max(model[:, 0, 0] @ here[:, 1, 1], model[:, 1, 1] @ here[:, 0, 0])
    crossed = model[whole.transposed, 0, 1] @ here[:, 0, 1]
    leverage = nodes / n * (whole.inverse @ everywhere[:, 0, 0]) @ here[:, 0, 0]
    return 1 + max(matched + crossed, 0), min(max(leverage, 0), policy.MOST_LEVERAGE)


def _given_features(pair: Pair) -> list[BlockArray]:
    work, plan = pair.work, pair.plan
    given = list(filter(None, work.centred(plan.given[:_GIVEN_FEATURES], plan.kernel, pair.nodes)))
    ranks = [z.array.columns(k) for k in range(_GIVEN_A_TERM) for z in given if k < z.width]
    return ranks[:_GIVEN_FEATURES]


def _sandwich(sums: tuple, by_degree: np.ndarray, u: slice, v: slice, factor: float) -> Covariance:
    own = Sandwich.of(
        np.arange(len(sums[1])),
        sums,
        by_degree[:, -1],
        policy.CHANCE,
        by_degree[:, u],
        by_degree[:, v],
        spreads_related=True,
    ).at_least_seen()
    return Covariance(
        replace(own, covariances=factor * own.covariances, variances=factor * own.variances)
    )


def _slope(
    value: float, variance: Variance, unit: float, n: int, sizes: np.ndarray
) -> tuple[Estimate, float]:
    """And its p-value. `sizes` are the effective sample sizes of x and of the residuals."""
    estimate = with_interval(value * unit, variance.value * unit**2, variance.dof)
    return estimate, with_long_tails(variance.pvalue(value), n, *sizes)


def _each_segment(pair: Pair, by: Groups, unit: float | None) -> Iterator[Segment | None]:
    work, nodes, passes, basis = pair.work, pair.nodes, pair.work.passes, Basis.of(pair.plan)
    U, V = (side.alone.leading(min(side.alone.count_main(), _MOST_FEATURES)) for side in pair.sides)
    line = [side.residuals.columns(side.scalar or 0) for side in pair.sides if unit is not None]
    given = [nodes.mask, *_given_features(pair)]
    rows = hstack([each.astype(U.dtype) for each in (*given, U, V, *line)])
    numbers = map_blocks(_numbered, by.array, nodes.mask, dtype=np.uint16).persist()
    order = map_blocks(class_order, numbers, dtype=np.int64).persist()
    size = 4 * 8 * by.count * rows.width**2
    grams = passes.reduce(
        "segments", partial(_grams, by.count), numbers, order, rows, extra_bytes=size
    )
    fits, used = map(np.array, zip(*(_fit(gram, len(given)) for gram in grams)))
    scatters, (a, b) = fits.swapaxes(1, 2) @ grams @ fits, (U.width, V.width)
    R = map_blocks(
        partial(_residuals, fits), numbers, order, rows, width=fits.shape[2], dtype=U.dtype
    ).persist()
    varies = np.einsum("kii->ki", scatters) > _DETERMINED * np.diag(grams.sum(axis=0))[len(given) :]
    parts = _Parts(a, b, scatters[:, -2, -1] / (scatters[:, -2, -2] + 1e-300) if line else None)

    classes = degree_classes(work, basis.step, nodes).result()
    gram = InnerProducts.of(work, basis, nodes).submit()
    leading = hstack([R.columns(0), R.columns(a)])
    moments = operator_moments(work, basis, classes, Features(leading, np.ones(2))).result()
    whole = Forms(len(basis.walks) + 1, gram.result(), moments, moments, moments)
    for some in chunked(range(by.count), _TOGETHER):
        spread = map_blocks(
            partial(_apart, some), numbers, leading, width=2 * len(some), dtype=R.dtype
        )
        apart = Features(spread.persist(), np.ones(spread.width))
        walked = [spread, *(walked_back(work, apart, *walk) for walk in basis.walks)]
        add_up = partial(parts.own_sums, some, by.count, len(classes.counts))
        own = passes.submit("segments", add_up, numbers, order, classes.array, R)
        for k, walks, (by_degree, *sums) in zip(
            some, passes.reduce("segments", _walk_sums, *walked), own.result()
        ):
            n, scatter = round(grams[k, 0, 0]), scatters[k]
            if n - used[k] < LEAST_NODES or not varies[k, [0, a]].all():
                yield None
                continue
            within = by_degree[:, [0, -2, -2, a]].reshape(-1, 2, 2)
            factor, leverage = _design_effect(whole, np.concatenate([walks, within]), n)
            dof_factor, T = pair.dof_factor * n / (n - used[k]), scatter[:a, a : a + b]
            sigma = _sandwich(
                sums[0], by_degree, slice(a), slice(a, a + b), factor / (1 - leverage)
            )
            tail = policy.Tail.HEAVIEST if factor >= policy.INFLATED else policy.Tail.HAC
            null = mixture_null(sigma, float((T**2).sum()), tail, dof_factor, pair.plan.kernel.seed)
            spreads = [np.linalg.eigvalsh(scatter[s, s]) for s in (slice(a), slice(a, a + b))]
            effect, slope = hsic.effect(T, null.mean, *spreads), None
            pvalues = {"kernel": null.pvalue}
            if unit is not None and parts.values is not None and varies[k, -2]:
                sigma = _sandwich(sums[1], by_degree, slice(-4, -3), slice(-3, -2), factor)
                variance = Variance(sigma.variances.sum() * dof_factor / scatter[-2, -2] ** 2)
                sizes = by_degree[:, -4:-2].sum(axis=0) ** 2 / (np.ravel(sums[1][2:]) + 1e-300)
                variance = variance.with_leverage(max(leverage, 1 / sizes[0]), n - used[k] - 1)
                slope, pvalues["slope"] = _slope(parts.values[k], variance, unit, n, sizes)
            pvalue, components = combine(pvalues, policy.segment_weights(pvalues), tippett)
            yield Segment(
                n=n,
                statistic=hsic.statistic(T, n),
                pvalue=pvalue,
                components=components,
                null=null,
                effect=effect,
                effect_stderr=hsic.effect_stderr(effect, null.draws, *spreads),
                detectable=hsic.detectable_effect(null.draws, *spreads),
                slope=slope,
            )


def within_segments(
    pair: Pair, by: Groups, unit: float | None
) -> tuple[dict[str, Segment], list[Doubt]]:
    """`unit` turns a slope of the stored values into the user's units. It is None if there is no slope."""
    found = list(_each_segment(pair, by, unit))
    tested = {by.names[k]: each for k in in_order(by.names) if (each := found[k])}
    rest, names = pair.nodes.count - sum(each.n for each in tested.values()), by.names
    doubts = [
        Doubt("segment_left_out", names=[k for k in names if k not in tested], error=_TOO_FEW)
    ] * (None in found)
    return tested, doubts + [Doubt("outside_segments", count=rest)] * bool(rest)
