"""One p-value from several tests, each with a share of the level."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..stats.tail import SMALLEST

_BELOW_ONE = 0.9999  # in a Cauchy combination, a p-value of 1 would outweigh any evidence


@dataclass(frozen=True)
class Component:
    """One of the tests behind a p-value.

    Attributes:
        name: Which test it is. docs/method.md describes each.
        pvalue: Its own, which does not allow for the other tests.
        weight: Its share of the level. The weights add up to 1.
    """

    name: str
    pvalue: float
    weight: float


def sidak(each: Component) -> float:
    """A test's p-value, adjusted for its share of the level."""
    return -math.expm1(math.log1p(-each.pvalue) / each.weight) if each.pvalue < 1 else 1.0


def tippett(components: Sequence[Component]) -> float:
    """Exact for independent tests, and by Šidák's inequality conservative for correlated ones."""
    return min(map(sidak, components))


def cauchy(components: Sequence[Component]) -> float:
    """Exact for independent tests and for identical ones, and close to it in between."""
    total = sum(c.weight / math.tan(math.pi * min(c.pvalue, _BELOW_ONE)) for c in components)
    return max(math.atan2(1, total) / math.pi, SMALLEST)


def combine(
    pvalues: Mapping[str, float],
    weights: Mapping[str, float],
    method: Callable[[Sequence[Component]], float],
) -> tuple[float, tuple[Component, ...]]:
    """The p-value, and its components with the heaviest first."""
    names = sorted(pvalues, key=weights.__getitem__, reverse=True)
    found = tuple(Component(name, float(pvalues[name]), float(weights[name])) for name in names)
    return method(found) if len(found) > 1 else found[0].pvalue, found
