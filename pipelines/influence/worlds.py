"""Twelve periods of events or of numbers on a graph, with and without influence.

Each world gives (periods, nodes) arrays, or each node's period of its event, and the true slope.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..worlds import World, standard

PERIODS = 12
HAZARD = 0.03
CLEAR = 12  # about how many standard errors a clear influence has
Rng = np.random.Generator


class Panel(NamedTuple):
    y: np.ndarray
    x: np.ndarray | None = None
    slope: float | None = None  # if it has a true value


def clear(w: World) -> float:
    return CLEAR / np.sqrt((PERIODS - 1) * np.sum(1 / w.degree))


def weak(w: World, rng: Rng) -> float:
    """A shared part's spread, drawn around that at which the slope is only just significant."""
    return np.sqrt(clear(w) * np.exp(rng.uniform(np.log(0.1), np.log(1))))


def persistent(shocks: np.ndarray, rho: float) -> np.ndarray:
    """An autoregression over time, with the variance of the shocks."""
    values = shocks.copy()
    for t in range(1, len(values)):
        values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * shocks[t]
    return values


def noise(w: World, rng: Rng, rho: float = 0.0) -> np.ndarray:
    return persistent(rng.normal(size=(PERIODS, w.n)), rho)


def regional(w: World, rng: Rng) -> np.ndarray:
    regions = w.communities
    return persistent(rng.normal(size=(PERIODS, regions.max() + 1)), 0.7)[:, regions]


def fields(w: World, rng: Rng) -> np.ndarray:
    return persistent(np.array([w.stationary(0.8, rng) for _ in range(PERIODS)]), 0.7)


def spreading(w: World, rng: Rng) -> np.ndarray:
    y = noise(w, rng)
    for t in range(1, PERIODS):
        y[t] += 0.5 * y[t - 1] + clear(w) * (w.mean @ y[t - 1])
    return y


def with_gaps(values: np.ndarray, rng: Rng) -> np.ndarray:
    return np.where(rng.random(values.shape) < 0.15, np.nan, values)


def driven(w: World, rng: Rng, shape: Callable[[np.ndarray], np.ndarray]) -> Panel:
    x, y = noise(w, rng, 0.5), noise(w, rng, 0.5)
    y[1:] += (w.mean @ shape(x[:-1]).T).T
    return Panel(y, x)


def events(w: World, rng: Rng, risk: np.ndarray | float = 0.0, influence: float = 0.0) -> Panel:
    """`risk` is the logarithm of a factor on the hazard."""
    when, chances = np.full(w.n, np.nan), np.broadcast_to(HAZARD * np.exp(risk), (PERIODS, w.n))
    for t, chance in enumerate(chances):
        chance = chance + influence * (w.mean @ (when == t - 1))
        when[np.isnan(when) & (rng.random(w.n) < chance)] = t
    return Panel(when, slope=influence if not np.any(risk) else None)


_AS_RISK = HAZARD**-0.5  # the spread of a risk that shows as clearly as a number's spread of 1
Maker = Callable[[World, np.ndarray, Rng], Panel]  # of a graph, its real outcome and a generator

# By what is true, the kind of outcome and the world.
WORLDS: dict[tuple[str, str, str], Maker] = {
    ("nothing", "event", "equal risks"): lambda w, real, rng: events(w, rng),
    ("nothing", "event", "lasting own risks"): lambda w, real, rng: events(
        w, rng, rng.normal(size=w.n)
    )._replace(slope=0),
    ("nothing", "number", "white noise"): lambda w, real, rng: Panel(noise(w, rng), slope=0),
    ("nothing", "number", "autoregressive noise"): lambda w, real, rng: Panel(
        noise(w, rng, 0.8), slope=0
    ),
    ("nothing", "number", "lasting own levels"): lambda w, real, rng: Panel(
        noise(w, rng, 0.3) + 1.5 * rng.permutation(real), slope=0
    ),
    ("nothing", "number", "an unrelated field, against the real outcome"): lambda w, real, rng: (
        Panel(real + fields(w, rng), fields(w, rng) + w.stationary(0.8, rng), 0)
    ),
    ("influence", "event", "of the last period"): lambda w, real, rng: events(w, rng, 0, clear(w)),
    ("influence", "number", "of the last period"): lambda w, real, rng: Panel(
        spreading(w, rng), slope=clear(w)
    ),
    ("influence", "number", "with 15% gaps"): lambda w, real, rng: Panel(
        with_gaps(spreading(w, rng), rng), slope=clear(w)
    ),
    ("influence", "number", "U-shaped"): lambda w, real, rng: driven(
        w, rng, lambda x: 3 * clear(w) * np.abs(x)
    ),
    ("shared", "event", "traits"): lambda w, real, rng: events(w, rng, w.stationary(0.8, rng)),
    ("shared", "event", "weak traits"): lambda w, real, rng: events(
        w, rng, 0.7 * _AS_RISK * weak(w, rng) * w.stationary(0.8, rng)
    ),
    ("shared", "event", "weak shocks"): lambda w, real, rng: events(
        w, rng, 0.7 * _AS_RISK * weak(w, rng) * regional(w, rng)
    ),
    ("shared", "event", "the real outcome as a trait"): lambda w, real, rng: events(w, rng, real),
    ("shared", "number", "traits"): lambda w, real, rng: Panel(
        w.stationary(0.8, rng) + noise(w, rng, 0.5)
    ),
    ("shared", "number", "weak traits"): lambda w, real, rng: Panel(
        1.2 * weak(w, rng) * w.stationary(0.8, rng) + noise(w, rng, 0.5)
    ),
    ("shared", "number", "weak shocks"): lambda w, real, rng: Panel(
        1.2 * weak(w, rng) * regional(w, rng) + noise(w, rng, 0.5)
    ),
    ("shared", "number", "the real outcome as a trait"): lambda w, real, rng: Panel(
        standard(real) + noise(w, rng, 0.5)
    ),
}
