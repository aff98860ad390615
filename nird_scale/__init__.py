"""Does a node's outcome depend on its neighbours' attributes, given what else we know?"""

import importlib
from typing import TYPE_CHECKING, Any

from . import forks as _forks  # noqa: F401  # it notes which process imported the package
from .errors import InputError
from .version import __version__

if TYPE_CHECKING:
    from .api.design import design
    from .api.design_plan import DesignPlan
    from .api.graph import Graph
    from .api.independence import independence_test
    from .api.influence import influence
    from .api.influence_result import InfluenceResult
    from .api.reading import open_graph, read_graph
    from .api.result import IndependenceResult
    from .api.spillover import spillover
    from .api.spillover_result import SpilloverResult
    from .checks.gate import CheckReport, run_checks
    from .checks.screening import plot_screen, screen
    from .stats.estimates import Estimate

__all__ = [
    "CheckReport",
    "DesignPlan",
    "Estimate",
    "Graph",
    "IndependenceResult",
    "InfluenceResult",
    "InputError",
    "SpilloverResult",
    "__version__",
    "design",
    "independence_test",
    "influence",
    "open_graph",
    "plot_screen",
    "read_graph",
    "run_checks",
    "screen",
    "spillover",
]

# A name is imported when it is first used, so that a command loads no more than it needs.
_HOMES = {
    "CheckReport": "checks.gate",
    "DesignPlan": "api.design_plan",
    "Estimate": "stats.estimates",
    "Graph": "api.graph",
    "IndependenceResult": "api.result",
    "InfluenceResult": "api.influence_result",
    "SpilloverResult": "api.spillover_result",
    "design": "api.design",
    "independence_test": "api.independence",
    "influence": "api.influence",
    "open_graph": "api.reading",
    "plot_screen": "checks.screening",
    "read_graph": "api.reading",
    "run_checks": "checks.gate",
    "screen": "checks.screening",
    "spillover": "api.spillover",
}

if not TYPE_CHECKING:  # so that a type checker still reports a mistyped name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
