"""The attribute generators of the paper's appendix. `beta` is the dependence; 0 gives the null.

The paper binarises X without saying where; it is cut at its median here. Case 4 is case 2 with
no dependence.
"""

import numpy as np

from ..worlds import Columns, World

TESTS = {
    1: ("neighbors(x)", "y", ()),
    2: ("neighbors(x)", "y", ("z",)),
    3: ("x", "y", ("neighbors(z)",)),
    4: ("neighbors(x)", "y", ("z",)),
}


def _binarised(values: np.ndarray) -> np.ndarray:
    return (values > np.median(values)).astype(float)


def generate(
    case: int, w: World, rng: np.random.Generator, beta: float = 0.0, noise: float = 1.0
) -> Columns:
    z, (x_noise, y_noise) = rng.random(w.n), noise * rng.normal(size=(2, w.n))
    if case == 1:
        x = _binarised(z)
        return {"x": x, "y": beta * (w.mean @ x) ** 2 + y_noise if beta else rng.random(w.n)}
    confounder = (w.mean @ z if case == 3 else z) ** 2
    x = _binarised(confounder + x_noise)
    cause = x if case == 3 else w.mean @ x
    return {"x": x, "z": z, "y": (case != 4) * beta * cause**2 + confounder + y_noise}
