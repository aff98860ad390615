"""From a term to its feature rows: embed the values, average them, and nest if asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays.files import Columns, FileArray, Rows, chunks
from ...arrays.passes import Passes
from ...errors import InputError, quoted
from ...hashing import mix
from ...linalg.operators import Path, Walker
from ...query.plan import MAX_EXACT_NODES, Kernel
from ...stats import features as maps
from ...stats.features import FeatureMap
from .values import Values

_SAMPLE = 4096
_UNUSUAL = 64  # rows unlike the usual one that a sample should have, if the table has them


@dataclass(frozen=True)
class Plain:
    """What a plain column shows: its stored value × unit + origin, in a field's own units."""

    name: str
    origin: float = 0.0
    unit: float = 1.0
    level: str | None = None  # it is the indicator of this label
    type: str = "float"


@dataclass(frozen=True)
class Encoded:
    """Each row is the features, then the numeric fields as they are, then 1; or all zero."""

    sheet: FileArray
    width: int  # of the features
    plain: list[Plain]  # the numeric fields, or else the levels that the features indicate
    plain_rows: Columns
    absent: int  # a fingerprint of which nodes have no value; 0 if all have one
    projected: bool = False
    mass: Rows | None = None  # of a mean: the weight of the neighbours with a value

    @property
    def features(self) -> Columns:
        return Columns(self.sheet, 0, self.width)

    @property
    def present(self) -> Columns:
        return Columns(self.sheet, self.sheet.width - 1, 1)


@dataclass(frozen=True)
class Numbering:
    """Each node's number, for functions that must know where a chunk lies."""

    row_bytes: int = 8

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop, dtype=np.uint64)


def mark(numbers: np.ndarray, chosen: np.ndarray) -> int:
    """A fingerprint of a set of nodes, which adds up over chunks."""
    return int(mix(numbers[chosen]).sum())


def _sample(sources: Sequence[Rows], nodes: int, size: int, flagged: bool) -> np.ndarray:
    """The first complete rows. Nodes are in hash order, so they are a random sample.

    If nearly all of them are alike, rows that differ are fetched from further on. A row is
    complete if it has no NaN or, when `flagged`, if its last value is not 0.
    """
    head: list[np.ndarray] = []
    unusual: list[np.ndarray] = []
    for start, stop in chunks(nodes):
        rows = np.hstack([source.read(start, stop) for source in sources])
        rows = rows[rows[:, -1] > 0, :-1] if flagged else rows[~np.isnan(rows).any(axis=1)]
        room = size - sum(map(len, head))
        head.append(rows[:room])
        if len(rows) >= room:
            sample = np.concatenate(head)
            usual = np.median(sample, axis=0)
            lacking = _UNUSUAL - (sample != usual).any(axis=1).sum() - sum(map(len, unusual))
            if lacking <= 0:
                break
            unusual.append(rows[room:][(rows[room:] != usual).any(axis=1)][:lacking])
    return np.concatenate(head + unusual).astype(float)


def _draw(
    passes: Passes, sources: Sequence[Rows], kernel: Kernel, flagged: bool = False
) -> np.ndarray:
    size = MAX_EXACT_NODES if kernel.method == "exact" else _SAMPLE
    rows = min(size, passes.nodes)  # a map is fitted on the sample, which takes memory too
    passes.runner.budget.threads_for(
        16 * rows * (rows if kernel.method == "exact" else 2 * (kernel.features or 64))
    )
    return passes.runner.map("sample", [partial(_sample, sources, passes.nodes, size, flagged)])[0]


def _fit(
    sample: np.ndarray, scales: np.ndarray, levels: list[np.ndarray], kernel: Kernel
) -> FeatureMap:
    """`sample` has a numeric column for each of `scales`, then a label for each of `levels`."""
    # Every variable draws from the seed alone, so its features do not depend on its role or name.
    rng, numbers = np.random.default_rng([kernel.seed, 0]), sample[:, : len(scales)]
    unit = (
        scales * (kernel.bandwidth or maps.median_distance(numbers / scales))
        if len(scales)
        else scales
    )
    if kernel.method == "exact":
        return maps.Exact.fit(sample, unit)
    if not len(scales):
        return maps.delta(levels, rng)
    gaussian = maps.Gaussian.fit(numbers, unit, kernel.features, rng, centred=not levels)
    return maps.Mixed.fit(sample, gaussian, maps.delta(levels, rng)) if levels else gaussian


def _laid_out(parts: Sequence[np.ndarray], present: np.ndarray, dtype: str) -> np.ndarray:
    """Rows in the layout of `Encoded`, from parts that have only the present ones."""
    ones = np.ones((len(parts[0]), 1), dtype)
    return spread_out(np.hstack([*parts, ones], dtype=dtype, casting="same_kind"), present)


def spread_out(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Rows for the chosen nodes, with zeros between them for the others."""
    if len(rows) == len(chosen):
        return rows
    padded = np.concatenate([np.zeros((1, rows.shape[1]), rows.dtype), rows])
    return padded.take(np.cumsum(chosen) * chosen, axis=0)


def _embed(
    feature_map: FeatureMap,
    origin: np.ndarray,
    unit: np.ndarray,
    dtype: str,
    numbers: np.ndarray,
    *columns: np.ndarray,
) -> tuple[np.ndarray, int]:
    values = np.hstack(columns)
    present = ~np.isnan(values).any(axis=1)
    values = values.compress(present, axis=0)
    plain = (values[:, : len(unit)] - origin) / unit
    return _laid_out([feature_map(values), plain], present, dtype), mark(numbers, ~present)


def embed(passes: Passes, fields: Sequence[Values], kernel: Kernel) -> Encoded:
    """The features of each node's own values."""
    numeric = [each for each in fields if each.levels is None]
    labels = [each for each in fields if each.levels is not None]
    sheets = [each.sheet for each in (*numeric, *labels)]
    sample = _draw(passes, sheets, kernel)
    if not len(sample):
        names = " and ".join(quoted(each.name) for each in fields)
        raise InputError(f"No node has a value of {names}: all are missing.")
    scales = np.array([each.spread or 1.0 for each in numeric])
    feature_map = _fit(
        sample, scales, [each.levels for each in labels if each.levels is not None], kernel
    )
    middle = np.median(sample[:, : len(numeric)], axis=0)
    origin = np.where(np.abs(middle) > 10 * scales, middle, 0)  # else float32 would lose the rest
    plain = [Plain(each.name, o, s, type=each.type) for each, o, s in zip(numeric, origin, scales)]
    if len(fields) == 1 and isinstance(feature_map, maps.OneHot):
        plain = [Plain(fields[0].name, level=level) for level in fields[0].level_names]
    dtype = "float64" if kernel.method == "exact" else "float32"
    sheet, absent = passes.scan(
        "features",
        partial(_embed, feature_map, origin, scales, dtype),
        [Numbering(), *sheets],
        passes.sheet(feature_map.width + len(numeric) + 1, dtype),
        extra=_fourier_bytes(kernel, len(numeric)),
    )
    projected = isinstance(getattr(feature_map, "labels", feature_map), maps.RandomSigns)
    plain_rows = Columns(sheet, feature_map.width if numeric else 0, len(plain))
    return Encoded(sheet, feature_map.width, plain, plain_rows, absent, projected)


def _fourier_bytes(kernel: Kernel, columns: int) -> int:
    return 6 * 8192 * (kernel.features or (64 if columns < 2 else 512))


def _mean(numbers: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, int]:
    mass = sums[:, -1:].copy()
    absent = mass[:, 0] <= 0
    mass[absent] = np.inf
    return sums / mass, mark(numbers, absent)


def average(walker: Walker, own: Encoded, path: Path) -> Encoded:
    """The mean over the neighbours that have a value: the last column counts them."""
    (sums,) = walker.sums("neighbour means", path, [own.sheet])
    out = walker.passes.sheet(sums.width, own.sheet.dtype)
    sheet, absent = walker.passes.scan("neighbour means", _mean, [Numbering(), sums], out)
    plain_rows, mass = replace(own.plain_rows, source=sheet), Columns(sums, sums.width - 1, 1)
    return replace(own, sheet=sheet, plain_rows=plain_rows, absent=absent, mass=mass)


def _nest(feature_map: FeatureMap, width: int, rows: np.ndarray) -> np.ndarray:
    present = rows[:, -1] > 0
    means = rows.compress(present, axis=0)[:, :width].astype(float)
    return _laid_out([feature_map(means)], present, rows.dtype.name)


def nest(passes: Passes, mean: Encoded, kernel: Kernel) -> Encoded:
    """A Gaussian kernel on top of the kernel mean, whose columns keep their scale."""
    sample = _draw(passes, [mean.features, mean.present], kernel, flagged=True)
    if not len(sample):
        return mean
    # Equal neighbourhoods are a rounding error apart, which must not pass for a distance.
    bandwidth = maps.median_distance(sample, least=1e-6)
    feature_map = _fit(sample, np.ones(mean.width), [], replace(kernel, bandwidth=bandwidth))
    sheet = passes.sheet(feature_map.width + 1, mean.sheet.dtype)
    passes.derive("nested features", partial(_nest, feature_map, mean.width), [mean.sheet], sheet)
    return replace(mean, sheet=sheet, width=feature_map.width, mass=None)
