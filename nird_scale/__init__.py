"""Does a node's outcome depend on its neighbours' attributes, given what else we know?"""

from .api.graph import Graph
from .api.independence import independence_test
from .api.reading import open_graph, read_graph
from .api.result import IndependenceResult
from .api.spillover import spillover
from .api.spillover_result import SpilloverResult
from .checks.gate import CheckReport, run_checks
from .checks.screening import plot_screen, screen
from .errors import InputError
from .stats.estimates import Estimate
from .version import __version__

__all__ = [
    "CheckReport",
    "Estimate",
    "Graph",
    "IndependenceResult",
    "InputError",
    "SpilloverResult",
    "__version__",
    "independence_test",
    "open_graph",
    "plot_screen",
    "read_graph",
    "run_checks",
    "screen",
    "spillover",
]
