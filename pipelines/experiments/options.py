"""Three arms, ratios, lift, precision weights, and nodes that lack neighbours or a covariate."""

import numpy as np

from ..study import Cell
from ..worlds import World
from .shapes import graphs, ground
from .trial import analysed, cell, coin, scored

_LEVEL = 3  # of the outcome with nobody treated


def three_arms(w: World, base: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    arm = rng.integers(3, size=w.n)
    y = _LEVEL + base + arm + w.mean @ np.array([0, 0.5, 3])[arm]
    result = analysed(w, {"z": np.array([*"ABC"])[arm], "y": y}, control="A", treated="B")
    total = 1 + (indirect := 0.5 * np.mean(w.degree > 0))
    return scored(result, direct=1, indirect=indirect, total=total, lift=total / _LEVEL)


def ratio(w: World, base: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """Clicks for each visit. The treatment raises the visits too."""

    def expected(own: np.ndarray | float, share: np.ndarray | float) -> tuple[np.ndarray, ...]:
        visits = 5 * np.exp(base / 2)
        clicks = visits * (0.2 + 0.05 * np.tanh(base) + 0.1 * own + 0.05 * share)
        return clicks, visits * (1 + 0.3 * own + 0.1 * share)

    z, linked = coin(w, rate := 0.3, rng), 1.0 * (w.degree > 0)
    clicks, visits = expected(z, w.mean @ z)
    drawn = rng.poisson(visits)
    result = analysed(w, {"z": z, "y": rng.binomial(drawn, clicks / visits), "n": drawn}, per="n")
    none, neighbours, own, everyone = (
        np.divide(*np.sum(expected(a, b * linked), axis=1)) for a in (0, 1) for b in (0, 1)
    )
    indirect, total = rate * (neighbours - none) + (1 - rate) * (everyone - own), everyone - none
    return scored(
        result, direct=total - indirect, indirect=indirect, total=total, lift=total / none
    )


def proportional(w: World, base: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """Effects in proportion to a skewed outcome, with rates that differ by stratum."""
    level, stratum = np.exp(base / 2), 1 * (base > 0)
    z = 1 * (rng.random(w.n) < 0.2 + 0.4 * stratum)
    y = level * (1 + 0.2 * z + 0.1 * (w.mean @ z))
    result = analysed(w, {"z": z, "y": y, "stratum": stratum}, strata="stratum")
    direct, indirect = 0.2 * level.mean(), 0.1 * np.mean(level * (w.degree > 0))
    total = direct + indirect
    return scored(result, direct=direct, indirect=indirect, total=total, lift=total / level.mean())


def _by_precision(w: World, y: np.ndarray, z: np.ndarray, slopes: np.ndarray) -> dict[str, float]:
    """Its estimand weights each node's slope by 1 / degree. The yardstick is least squares, with
    log degree as a covariate."""
    linked, share = w.degree > 0, w.mean @ z
    y = y + 0.2 * z + slopes * share
    result = analysed(w, {"z": z, "y": y}, weighting="precision")
    indirect = linked.mean() * np.average(slopes[linked], weights=1 / w.degree[linked])
    found = scored(result, direct=0.2, indirect=indirect, total=0.2 + indirect)
    columns = np.column_stack([z, share, np.log(np.maximum(w.degree, 1)), np.ones(w.n)])
    fit = np.linalg.lstsq(columns[linked], y[linked])[0]
    return found | {"least squares error": fit[0] + linked.mean() * fit[1] - 0.2 - indirect}


def precision(w: World, base: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    return _by_precision(w, base, coin(w, 0.5, rng), np.full(w.n, 0.1))


def precision_by_count(w: World, base: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    return _by_precision(w, base, coin(w, 0.5, rng), w.degree / w.degree.mean())


def new_users(w: World, base: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """40% lack the earlier value, and gain three times as much."""
    z, is_new = coin(w, 0.5, rng), coin(w, 0.4, rng)
    gain, before = 1 + 2 * is_new, np.where(is_new, np.nan, base)
    y = gain * (z + 0.5 * (w.mean @ z)) + np.nan_to_num(before) + rng.normal(size=w.n)
    result = analysed(w, {"z": z, "y": y, "before": before}, given="before")
    direct, indirect = gain.mean(), 0.5 * np.mean(gain * (w.degree > 0))
    return scored(result, direct=direct, indirect=indirect, total=direct + indirect)


MODELS = {
    "three arms": three_arms,
    "a ratio": ratio,
    "proportional effects": proportional,
    "precision": precision,
    "precision, by the count": precision_by_count,
    "new users": new_users,
}


def trial(graph: str, model: str, rng: np.random.Generator) -> dict[str, float]:
    return MODELS[model](*ground(graph, rng), rng)


def cells(quick: bool) -> list[Cell]:
    return [
        cell(trial, quick, graph=graph, model=model)
        for graph in graphs(quick, 5000)
        for model in MODELS
    ]
