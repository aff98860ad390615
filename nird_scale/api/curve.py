"""An experiment's effects without the assumption of a straight line."""

from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

from ..errors import InputError, quoted
from ..experiments.effects import lift
from ..stats.estimates import Estimate
from ..stats.launch import Surface
from ..views import experiment_text

_EFFECTS = ("direct", "indirect", "total", "lift")


@dataclass(frozen=True, repr=False, kw_only=True)
class LaunchCurve:
    """The `curve` of a `SpilloverResult`. Each effect is an average over the tested nodes.

    Attributes:
        direct: The effect of a node's own treatment, at the exposure that was drawn. None if
            the measured nodes are of another kind than the treated ones.
        indirect: `total` less `direct`.
        total: The effect of treating everyone rather than no one.
        lift: `total` over the mean with nobody treated. None unless that mean is clearly positive.
    """

    direct: Estimate | None
    indirect: Estimate
    total: Estimate
    lift: Estimate | None
    _surface: Surface = field(compare=False)

    @classmethod
    def of(cls, surface: Surface, of_other_arms: float) -> "LaunchCurve":
        total = surface.total
        direct = surface.direct if surface.population.terms.has_own else None
        by_chance = surface.direct_by_chance if direct else 0
        ends = (surface.estimate(surface.at(share), of_other_arms) for share in (0, 1))
        return cls(
            direct=direct and surface.estimate(direct, by_chance),
            indirect=surface.estimate(total.less(direct) if direct else total, by_chance),
            total=surface.estimate(total),
            lift=lift(surface.estimate(total), *ends),
            _surface=surface,
        )

    def at(self, share: float) -> Estimate:
        """The effect of treating this share of all nodes at random, rather than none."""
        if isinstance(share, bool) or not (isinstance(share, Real) and 0 <= share <= 1):
            raise InputError(f"share must be from 0 to 1, such as 0.3, not {quoted(share)}.")
        surface = self._surface
        return surface.estimate(surface.at(float(share)).less(surface.at(0)))

    def to_dict(self) -> dict[str, Any]:
        return {name: (each := getattr(self, name)) and asdict(each) for name in _EFFECTS}

    def __repr__(self) -> str:
        return experiment_text.curve_summary(self)
