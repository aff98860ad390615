"""The options of a test, and what can be checked of them without a graph."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, quoted, require_choice, require_count
from .variables import as_list

NULLS = ("auto", "network", "permutation", "binned")
METHODS = ("rff", "exact")
MAX_PERMUTATIONS = 10_000_000  # the null distribution is then 80 MB
MAX_PLACEBOS = 100_000
MAX_FEATURES = 2048  # a feature map is fitted with an eigendecomposition of this size
MAX_VARIABLES = 64  # a joint variable has products of each pair of them
_LARGEST_DRAWN_SEED = 2**53  # a JSON reader that uses floats still gets it exactly


@dataclass(frozen=True)
class Kernel:
    method: str
    features: int | None
    bandwidth: float | None
    seed: int


@dataclass(frozen=True)
class Options:
    """The test options, as the user gave them."""

    x: Any
    y: Any
    given: Any = None
    where: str | None = None
    null: str = "auto"
    permutations: int = 999
    features: int | None = None
    bandwidth: float | None = None
    method: str = "rff"
    rng: Any = 0
    placebos: int = 0
    by: str | None = None


def seed_of(rng: Any) -> int:
    """A generator, or None, gives a fresh seed, which the result then reports."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(_LARGEST_DRAWN_SEED))
    return require_count("rng (the seed)", rng, 0, 2**64 - 1)


def check_options(options: Options) -> Kernel:
    """What can be checked without a graph."""
    require_choice("null", options.null, NULLS)
    require_choice("method", options.method, METHODS)
    require_count("permutations", options.permutations, 1, MAX_PERMUTATIONS)
    require_count("placebos", options.placebos, 0, MAX_PLACEBOS)
    features, bandwidth = options.features, options.bandwidth
    if features is not None:
        features = require_count("features", features, 2, MAX_FEATURES)
    if bandwidth is not None:
        fit = isinstance(bandwidth, numbers.Real) and not isinstance(bandwidth, bool)
        if not (fit and math.isfinite(bandwidth) and bandwidth > 0):
            raise InputError(f"bandwidth must be a positive number, not {quoted(bandwidth)}.")
    for name in ("x", "y", "given"):
        variables = as_list(getattr(options, name))
        if not variables and name != "given":
            raise InputError(f"{name} needs a variable, such as 'age' or 'neighbors(age)'.")
        if len(variables) > MAX_VARIABLES:
            raise InputError(
                f"{name} has {len(variables)} variables; the limit is {MAX_VARIABLES}."
            )
    return Kernel(options.method, features, bandwidth, seed_of(options.rng))
