"""The C loops, if the install had a compiler, and what they need of their arguments."""

import importlib
from typing import Any

import numpy as np

try:
    loops: Any = importlib.import_module("._compiled", __package__)
except ImportError:
    loops = None


def aligned(array: np.ndarray, dtype: Any) -> np.ndarray:
    """An array from a network message may start at any byte."""
    is_fit = array.dtype == dtype and array.flags.aligned and array.flags.c_contiguous
    return array if is_fit else np.array(array, dtype, order="C")
