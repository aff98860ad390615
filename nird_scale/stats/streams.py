"""Random streams. Each purpose has its own, so no draw depends on what was drawn before it."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    """The numbers are part of every seeded result, so they must not change."""

    FEATURE_MAP = 0
    PERMUTATIONS = 1
    BIN_PERMUTATIONS = 2
    NULL_DRAWS = 3
    REGRESSION_BASIS = 4
    FOCAL_CHOICE = 5
    FOCAL_REDRAWS = 6
    PLACEBOS = 7
    VECTOR_PROBES = 8
    REDRAWS = 9
    PARTITION = 10
    ASSIGNMENT = 11

    def generator(self, seed: int, *position: int) -> np.random.Generator:
        return np.random.default_rng([seed, int(self), *position])


class Probes(enum.IntEnum):
    """Streams of random signs. They depend on no seed, so what is made from them can be kept."""

    INNER_PRODUCTS = 0
    LONG_WALK_SCALE = 1
    DIAGONAL = 2
    EXCLUSION = 100
    SLOW_MODES = 101
    HALVES = 102
    UNIT_SIGNS = 103
    LABEL_SIGNS = 104
    FITTED_NOISE = 105
    NODE_SIGNS = 106
    PERIODS = 1000  # and on, one for each period
