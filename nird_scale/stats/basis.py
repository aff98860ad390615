"""Chooses the basis of the regression on Z, which grows with n.

At large n any part of Z that is left in both residuals becomes a rejection, so the basis errs on
the rich side, and the variance is corrected for the degrees of freedom that it uses.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .features import EQUAL_MEANS, median_distance
from .regression import Given, Layout, Product, RankProducts, Regressors, Waves
from .splines import Axis, fit_axis

# Knots along each number. With √n of them the squared bias of hats falls as n⁻², faster than T's
# noise. The caps keep the Gram matrix to some tens of megabytes.
_MOST_KNOTS = 1024  # over all numbers together
_TAIL_SHARE = 2  # times those knots that the tails may add, with those beyond the sample
_KNOTS_IN_ALL = 2.5  # times √n, which binds from seven numbers on
_FEW_KNOTS = 12  # that bound leaves each so many; a summary of a long vector gets no more
_TAILS_FROM = 10_000  # rows; a tail's misfit grows as n and its noise as √n
_MOST_TAIL_KNOTS = 160  # over the sample's range; kernel features have a few dozen turns at most
_SEARCHED_VALUES = 1 << 17  # over all numbers, among which knots are placed and jumps looked for

# Products of coarse bases, for pairs of variables.
_PAIRED_AXES = 8  # the first so many variables are paired: 28 pairs
_ROWS_A_PAIR = 8  # with fewer rows, the smallest product of 2 × 2 knots would leave no freedom
_PAIR_COLUMNS = 2.5  # times √n, over all pairs
_MOST_PAIR_COLUMNS = 900  # over all pairs of numbers, or for one pair with a label
_MOST_PAIR_KNOTS = 24  # along either axis of a pair
_LABEL_PAIR_EXCESS = 4  # a label cannot be coarsened, so its pair may take this many shares
_ROWS_A_PAIR_COLUMN = 10  # or else any number of columns that have this many rows each
_LEAST_PAIR_COLUMNS = 8  # and in any case two small labels

# A mean for each combination of values, where all of Z is discrete.
_MOST_SATURATED_AXES = 6  # a row has 2 ** axes entries
_ROWS_A_CELL = 4  # on average, so that three quarters of the freedom are left

# Fourier features of kernel means, and of three or more numbers together.
_MOST_FREQUENCIES = 96  # these columns are dense, and their cost grows as their square
_ROWS_A_FREQUENCY = 100  # on small data
_FREQUENCY_DIVISOR = 2.5  # on large data there are √n / 2.5, as many columns as a number has
_FREQUENCY_FACTORS = [1, 2, 1, 2, 4]  # the regression must be finer than the test's own kernel
_BANDWIDTH_ROWS = 2048  # are enough for a median distance
_RANK_DISTANCE = 6  # two uniform ranks have a mean squared distance of 1/6

# Knots along each fitted index.
_ROWS_AN_INDEX_KNOT = 16  # on small data, plus one knot for each further variable
_ROWS_A_COEFFICIENT = 100  # in the fit of y's index, so that a row has a hundredth of its own fit
_INDEX_KNOTS = 12, 64  # where that rule stops, and the most on large data


def _knots(numbers: int, n: int) -> tuple[int, int]:
    """Along each of so many numbers and indices; and the same without the bound on them all."""
    shares = math.sqrt(numbers) or 1
    fine = int(min(max(math.sqrt(n) / shares, 2), _MOST_KNOTS / shares**2))
    return min(fine, max(int(_KNOTS_IN_ALL * math.sqrt(n) / shares**2), _FEW_KNOTS)), fine


def most_columns(layout: Layout, indices: int, n: int) -> int:
    """A bound on the width of the basis, but for knots at jumps, which is known before any value is."""
    plain, levels = layout.numbers - layout.summaries, [len(each) for each in layout.levels]
    indices *= layout.axes > 1 or layout.dense > 1
    knots, fine = _knots(plain + indices, n)
    tails = _TAIL_SHARE * min(knots, _MOST_TAIL_KNOTS) * (n >= _TAILS_FROM)
    found: float = plain * (knots + tails) + indices * (min(fine, _INDEX_KNOTS[1]) + tails)
    sizes = [0] * plain * (plain <= _PAIRED_AXES) + levels * (plain <= _PAIRED_AXES)
    if pairs := list(itertools.combinations(sizes[:_PAIRED_AXES], 2)):
        room = min(_PAIR_COLUMNS * math.sqrt(n), _MOST_PAIR_COLUMNS) / len(pairs)
        count = min(max(int(math.sqrt(room)), 2), _MOST_PAIR_KNOTS)
        products = ((a or count) * (b or count) for a, b in pairs)
        found += sum(each for each in products if each <= _MOST_PAIR_COLUMNS)
    groups = len(layout.means) + (plain > 2)
    found += 2 * min(math.sqrt(n) / _FREQUENCY_DIVISOR, _MOST_FREQUENCIES) * math.sqrt(groups)
    return int(found + sum(levels) + layout.summaries * _FEW_KNOTS + layout.dense)


def _with_tails(axes: list[Axis], knots: int, n: int) -> list[Axis]:
    return [
        axis if axis.discrete or n < _TAILS_FROM else axis.filled(min(knots, _MOST_TAIL_KNOTS))
        for axis in axes
    ]


def _pair_terms(layout: Layout, axes: list[Axis], z: np.ndarray, n: int) -> list[Product]:
    """Among more numbers than are paired, two of them get only the product of their ranks."""
    plain = layout.numbers - layout.summaries
    chosen = [*range(plain), *range(layout.numbers, layout.axes)][:_PAIRED_AXES]
    pairs = list(itertools.combinations(chosen, 2))
    if not pairs or n < _ROWS_A_PAIR * len(pairs) or plain > _PAIRED_AXES:
        return []
    room = min(_PAIR_COLUMNS * math.sqrt(n), _MOST_PAIR_COLUMNS) / len(pairs)
    count = min(max(int(math.sqrt(room)), 2), _MOST_PAIR_KNOTS)
    coarse = {k: axes[k].coarse(z[:, k], count) for k in chosen}
    most = max(_LABEL_PAIR_EXCESS * room, n / _ROWS_A_PAIR_COLUMN / len(pairs), _LEAST_PAIR_COLUMNS)
    most = min(most, _MOST_PAIR_COLUMNS)
    fitting = ((a, b) for a, b in pairs if len(coarse[a].knots) * len(coarse[b].knots) <= most)
    return [[(a, coarse[a]), (b, coarse[b])] for a, b in fitting]


def _joint(
    layout: Layout, axes: list[Axis], z: Given, n: int, rng: np.random.Generator
) -> list[Waves | RankProducts]:
    """A second kernel on each kernel mean, and one on three or more numbers together."""
    numbers = tuple(axes[: layout.numbers - layout.summaries])
    parts = [k for k, width in enumerate(layout.means, 1) if width > 1] + [0] * (len(numbers) > 2)
    frequencies = min(n / _ROWS_A_FREQUENCY, math.sqrt(n) / _FREQUENCY_DIVISOR, _MOST_FREQUENCIES)
    count, found = int(frequencies / math.sqrt(max(len(parts), 1))), list[Waves | RankProducts]()
    for part in parts if count else []:
        if part:
            bandwidth = median_distance(z[part][:_BANDWIDTH_ROWS].astype(float), EQUAL_MEANS)
        else:
            bandwidth = math.sqrt(len(numbers) / _RANK_DISTANCE)
        omega = rng.normal(size=(z[part].shape[1] if part else len(numbers), count))
        omega *= np.resize(_FREQUENCY_FACTORS, count) / bandwidth
        found.append(Waves(part, () if part else numbers, omega))
    products = RankProducts(numbers[:_PAIRED_AXES])
    return found + [products] * (len(numbers) > _PAIRED_AXES and n >= _ROWS_A_PAIR * products.width)


def fit_regressors(
    layout: Layout,
    z: Given,
    *,
    targets: np.ndarray,
    raw: Sequence[np.ndarray],
    n: int,
    whole: bool,
    rng: np.random.Generator,
) -> Regressors:
    """Choose a basis that suits n rows, from a sample or the `whole` data. `targets` are leading
    features of both sides.

    Even if X is a sum of simple effects of Z, its kernel features are not: they are a curve of
    that sum. So with several variables, the `raw` values of X and Y are regressed first, and
    their fitted values (the indices) get hat functions of their own. `raw` may be empty.

    The index of Y comes from a coarse, additive fit. A fine one would follow a few large outcomes,
    whose hat functions would then take them out of the slope. Among many numbers, so does X's.
    """
    own, plain = z[0], layout.numbers - layout.summaries
    several = layout.axes > 1 or layout.dense > 1
    knots, fine = _knots(plain + sum(each.shape[1] for each in raw) * several, n)
    head = slice(_SEARCHED_VALUES // max(plain, 1))
    whole &= head.stop >= len(own)
    axes = [fit_axis(column, targets[head], knots, whole) for column in own[head].T[:plain]]
    filled, few = _with_tails(axes, knots, n), min(knots, _FEW_KNOTS)
    others = [
        Axis(np.unique(column)).coarse(column, few) for column in own.T[plain : layout.numbers]
    ]
    others += [Axis(levels, discrete=True) for levels in layout.levels]
    axes += others
    cells = math.prod(len(axis.knots) for axis in axes)
    is_small = len(axes) <= _MOST_SATURATED_AXES and cells <= min(
        n / _ROWS_A_CELL, _MOST_PAIR_COLUMNS
    )
    is_finite = (axis.discrete or np.isin(c, axis.knots).all() for axis, c in zip(axes, own.T))
    if is_small and not layout.dense and all(is_finite):
        return Regressors(layout, axes, [list(enumerate(axes))], saturated=True)
    terms = [[pair] for pair in enumerate(filled + others)] + _pair_terms(layout, axes, own, n)
    regressors = Regressors(layout, axes, terms)
    if not several:
        return regressors
    if not raw:
        return replace(regressors, joint=_joint(layout, axes, z, n, rng))
    few = max(n // (_ROWS_A_COEFFICIENT * layout.axes), 2)
    additive = [[(k, axis.coarse(own[:, k], few))] for k, axis in enumerate(axes)]
    coarse = replace(regressors, terms=additive)
    stages = []
    for stage, values in (
        [(coarse, raw)] if plain > _PAIRED_AXES else [(regressors, raw[:1]), (coarse, raw[1:])]
    ):
        if values:
            gram, moments = stage.sums(z, [values], gram=True)
            stages.append((stage, stage.inverse(gram) @ moments))
    regressors = replace(regressors, first_stages=stages)
    least = min(n // _ROWS_AN_INDEX_KNOT + layout.axes - 1, _INDEX_KNOTS[0])
    count = min(max(fine, least), _INDEX_KNOTS[1])
    more = [fit_axis(index, targets, count, is_whole=True) for index in regressors.indices(z).T]
    return replace(
        regressors,
        axes=axes + more,
        terms=terms + [[pair] for pair in enumerate(_with_tails(more, knots, n), layout.axes)],
        joint=_joint(layout, axes, z, n, rng),
    )
