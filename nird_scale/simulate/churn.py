"""A year of churn and of monthly visits, to add to a simulated graph.

A customer leaves with a chance of 0.03 a month, plus `influence` × the share of neighbours who left
the month before. visits = 0.5 × last month's + influence × the neighbours' mean of last month + noise,
around 10. With `alike`, neighbours share a hidden trait, which moves both.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from ..errors import InputError

HAZARD = 0.03
_FIRST_MONTH = np.datetime64("2025-01")
_PERSISTENCE = 0.5
_SMOOTHING = 8  # steps in which each node's trait moves half of the way to its neighbours'
_TRAIT_RISK = 0.7  # the logarithm of the factor on the hazard, for one standard deviation


@dataclass(frozen=True)
class Churn:
    months: int
    influence: float = 0.0
    alike: bool = False

    def __post_init__(self) -> None:
        if not (math.isfinite(self.influence) and 0 <= self.influence < 1 - _PERSISTENCE):
            raise InputError(
                f"influence must be from 0 to under {1 - _PERSISTENCE}, not {self.influence}."
            )

    def tables(
        self, ids: np.ndarray, links: np.ndarray, rng: np.random.Generator
    ) -> tuple[pa.Array, pa.Table]:
        """Each node's day of leaving, and the long table. `links` are pairs (node, neighbour)."""
        size = len(ids)
        mean = partial(_mean, links, np.maximum(np.bincount(links[:, 0], minlength=size), 1))
        trait = rng.normal(size=size)
        for _ in range(_SMOOTHING):
            trait += mean(trait)
        trait = self.alike * (trait - trait.mean()) / trait.std()
        left, visits = np.full(size, self.months), [2 * trait + rng.normal(size=size)]
        for month in range(self.months):
            chance = HAZARD * np.exp(_TRAIT_RISK * trait) + self.influence * mean(left == month - 1)
            left[(left > month) & (rng.random(size) < chance)] = month
            carried = _PERSISTENCE * visits[-1] + self.influence * mean(visits[-1])
            visits.append(trait + carried + rng.normal(size=size))
        firsts = (_FIRST_MONTH + np.arange(self.months + 2)).astype("M8[D]")
        days = firsts[left] + rng.integers(np.diff(firsts).astype(int)[left])
        long = {
            "id": np.tile(ids, self.months),
            "month": np.repeat(firsts[: self.months], size),
            "visits": 10 + np.concatenate(visits[1:]),
        }
        return pa.array(days, mask=left == self.months), pa.table(long)


def _mean(links: np.ndarray, degree: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(links[:, 0], values[links[:, 1]], len(degree)) / degree
