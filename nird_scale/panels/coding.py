"""How x or y enters a period's test: as one number, and as a few kernel features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..errors import InputError, quoted
from ..inference.features.sampling import draw_sample
from ..inference.selection import spread_out
from ..query.options import Kernel
from ..stats.features import Gaussian, median_distance, work_bytes
from ..stats.streams import Stream
from .tracks import Track

_DIRECTIONS = 4  # of the kernel, with about 97% of its variance; each is swept in every period


def _standard(mean: float, unit: float, values: np.ndarray) -> np.ndarray:
    return np.nan_to_num((values - mean) / unit)


def _features(kernel: Gaussian, mean: float, values: np.ndarray) -> np.ndarray:
    present = ~np.isnan(values[:, 0])
    return spread_out(kernel(values.compress(present, axis=0) - mean), present)


@dataclass(frozen=True)
class Coding:
    """Values are centred in each period. The rows of a node without one are zero."""

    track: Track
    unit: float = 1.0
    kernel: Gaussian | None = None  # None for 0 and 1, which have no shape but a line
    pattern: np.ndarray | None = None  # the combination of features that stands for the number

    @property
    def width(self) -> int:
        return self.kernel.width if self.kernel and self.pattern is None else 0

    def _mean(self, period: int) -> float:
        return self.track.values(period).result().mean

    def _features(self, kernel: Gaussian, period: int) -> BlockArray:
        return map_blocks(
            partial(_features, kernel, self._mean(period)),
            self.track.at(period),
            width=kernel.width,
            dtype=np.float32,
            extra_bytes=work_bytes(kernel),
        )

    def features(self, period: int) -> list[BlockArray]:
        return [self._features(self.kernel, period)] if self.kernel and self.width else []

    def number(self, period: int) -> BlockArray:
        if self.kernel and self.pattern is not None:
            return self._features(self.kernel, period) @ self.pattern[:, None]
        standard = partial(_standard, self._mean(period), self.unit)
        return map_blocks(standard, self.track.at(period), dtype=np.float32, elementwise=True)

    def along(self, pattern: np.ndarray) -> "Coding":
        return replace(self, unit=1.0, pattern=pattern) if self.kernel else self


def fit_coding(track: Track, periods: Sequence[int], kernel: Kernel) -> Coding:
    """One unit and one feature map serve all periods. They are fitted to a sample from these."""
    if track.is_binary:
        return Coding(track)
    values = [future.result() for future in [track.values(each) for each in periods]]
    drawn = [draw_sample(track.work.passes, [each.array], kernel) for each in values]
    if not (unit := float(np.sqrt(np.mean([each.spread**2 for each in values])))):
        raise InputError(
            f"All nodes have the same value of {quoted(track.name)} within a period, so nothing can "
            "depend on it."
        )
    rng = Stream.FEATURE_MAP.generator(kernel.seed)
    sample = np.concatenate([rows.result() - each.mean for rows, each in zip(drawn, values)])
    sample = rng.permutation(sample)[: 2 * max(len(rows.result()) for rows in drawn)]
    bandwidth = np.array([unit * median_distance(sample / unit)])
    return Coding(track, unit, Gaussian.fit(sample, bandwidth, None, rng, directions=_DIRECTIONS))
