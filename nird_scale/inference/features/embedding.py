"""The kernel features of a term: Z of each node's own values, their mean P Z, or a kernel on that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray, map_blocks
from ...arrays.passes import Future, Passes
from ...errors import InputError, quoted
from ...kernels import side_by_side
from ...linalg.operators import Operator
from ...query.options import Kernel
from ...stats import features as maps
from ...stats.features import FeatureMap
from ...stats.streams import Stream
from ..selection import fingerprint_of_zeros, spread_out
from .sampling import draw_sample
from .values import Values, in_order

_FAR_FROM_ZERO = 10  # standard deviations; beyond this, float32 would lose the values' variation


@dataclass(frozen=True)
class RawColumn:
    """What a raw column shows: its stored value × unit + origin, in a field's own units."""

    name: str
    origin: float = 0.0
    unit: float = 1.0
    level: str | None = None  # it is the indicator of this label
    type: str = "float"


@dataclass(frozen=True, kw_only=True)
class Embedding:
    """The rows of a node without a value are zero."""

    features: BlockArray
    raw: list[RawColumn]  # the numeric fields, or else the levels that the features indicate
    raw_rows: BlockArray
    weight: BlockArray  # 1 for a node with a value; of a mean, the weight of such neighbours
    absent: Future[int]  # a fingerprint of which nodes have no value; 0 if all have one
    packed: BlockArray  # the features, any numeric fields and the weight, of a node's own values
    kept: float  # the share of the kernel's variance in the features, if the user set a bandwidth
    projected: bool = False  # it has labels of so many levels that they were projected at random

    @property
    def scalar(self) -> int | None:
        """The raw column of a number, or of the higher level of a label with two."""
        if not self.raw or self.raw[0].type == "vector":
            return None
        if self.raw[0].level is None:
            return 0
        return in_order([each.level or "" for each in self.raw])[-1] if len(self.raw) == 2 else None

    def rows(self, *, raw: bool) -> BlockArray:
        """The features, or that column."""
        return self.raw_rows.columns(self.scalar or 0) if raw else self.features


def numbers_first(fields: Sequence[Values]) -> list[Values]:
    return sorted(
        (part for each in fields for part in each.numbers), key=lambda each: each.levels is not None
    )


def _fit(
    sample: np.ndarray,
    scales: np.ndarray,
    levels: list[np.ndarray],
    kernel: Kernel,
    *,
    grow: bool,
    is_summary: bool = False,
) -> FeatureMap:
    # Every variable draws from the seed alone, so its features do not depend on its role or name.
    return maps.fit_feature_map(
        sample,
        scales,
        levels,
        exact=kernel.method == "exact",
        features=kernel.features,
        bandwidth=kernel.bandwidth,
        rng=Stream.FEATURE_MAP.generator(kernel.seed),
        grow=grow,
        is_summary=is_summary,
    )


def _pack(
    feature_map: FeatureMap, origin: np.ndarray, unit: np.ndarray, dtype: str, *columns: np.ndarray
) -> np.ndarray:
    values = np.hstack(columns)
    present = ~np.isnan(values).any(axis=1)
    values = values if present.all() else values.compress(present, axis=0)
    parts = feature_map(values), (values[:, : len(unit)] - origin) / unit, np.ones((len(values), 1))
    return spread_out(side_by_side(parts, dtype), present)


def embed(
    passes: Passes,
    fields: Sequence[Values],
    sample: np.ndarray,
    kernel: Kernel,
    *,
    is_summary: bool,
) -> Embedding:
    """Z, the features of each node's own values. The numeric fields come first."""
    if not len(sample):
        names = " and ".join(quoted(each.name) for each in fields)
        raise InputError(f"No node has a value of {names}: all are missing.")
    numeric = [each for each in fields if each.levels is None]
    scales = np.array([each.spread or 1.0 for each in numeric])
    levels = [each.levels for each in fields if each.levels is not None]
    feature_map = _fit(
        sample, scales, levels, kernel, grow=kernel.bandwidth is not None, is_summary=is_summary
    )
    middle = np.median(sample[:, : len(numeric)], axis=0)
    origin = np.where(np.abs(middle) > _FAR_FROM_ZERO * scales, middle, 0)
    raw = [
        RawColumn(each.name, o, s, type=each.type) for each, o, s in zip(numeric, origin, scales)
    ]
    if len(fields) == 1 and isinstance(feature_map, maps.OneHot):
        raw = [RawColumn(fields[0].name, level=level) for level in fields[0].level_names]
    dtype = "float64" if kernel.method == "exact" else "float32"
    packed = map_blocks(
        partial(_pack, feature_map, origin, scales, dtype),
        *(each.array for each in fields),
        width=feature_map.width + len(numeric) + 1,
        dtype=dtype,
        extra_bytes=maps.work_bytes(feature_map),
    ).persist()
    passes.storage.keep_origin(packed)
    weight = packed.columns(packed.width - 1)
    return Embedding(
        features=packed.columns(0, feature_map.width),
        raw=raw,
        raw_rows=packed.columns(feature_map.width if numeric else 0, len(raw)),
        weight=weight,
        absent=fingerprint_of_zeros(passes, "features", weight),
        packed=packed,
        kept=maps.kept_share(feature_map, sample) if kernel.bandwidth else 1.0,
        projected=isinstance(getattr(feature_map, "labels", feature_map), maps.RandomSigns),
    )


def average(
    passes: Passes, own: Embedding, walks: Operator, totals: BlockArray | None
) -> Embedding:
    """P Z, the mean over the neighbours that have a value. If all have one, `totals` is the weight
    of each node's walks. Otherwise the last packed column counts them."""
    width, packed = own.features.width, own.packed
    sums = walks @ packed.columns(0, packed.width - bool(totals))
    weight = totals.astype(sums.dtype) if totals else sums.columns(sums.width - 1)
    weight = weight.persist()  # many passes need it without the sums
    raw = sums.columns(width if packed.width > width + 1 else 0, len(own.raw))
    return replace(
        own,
        features=sums.columns(0, width) / weight,
        raw_rows=raw / weight,
        weight=weight,
        absent=fingerprint_of_zeros(passes, "neighbour means", weight),
    )


def _nested(feature_map: FeatureMap, means: np.ndarray, weight: np.ndarray) -> np.ndarray:
    present = weight[:, 0] > 0
    return spread_out(feature_map(means.compress(present, axis=0).astype(float)), present)


def nest(passes: Passes, mean: Embedding, kernel: Kernel) -> Embedding:
    """A Gaussian kernel on top of the kernel mean, whose columns keep their scale."""
    sample = draw_sample(passes, [mean.features, mean.weight], kernel, flagged=True).result()
    if not len(sample):
        return mean
    bandwidth = maps.median_distance(sample, least=maps.EQUAL_MEANS)
    width = mean.features.width
    feature_map = _fit(sample, np.ones(width), [], replace(kernel, bandwidth=bandwidth), grow=False)
    features = map_blocks(
        partial(_nested, feature_map),
        mean.features,
        mean.weight,
        width=feature_map.width,
        extra_bytes=maps.work_bytes(feature_map),
    )
    return replace(mean, features=features.persist())
