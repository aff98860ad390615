"""Does a node's outcome depend on its neighbours' attributes, given what else we know?"""

from .engine.graph import Graph, open_graph, read_graph
from .engine.independence import independence_test
from .engine.result import IndependenceResult
from .errors import InputError
from .version import __version__

__all__ = [
    "Graph",
    "IndependenceResult",
    "InputError",
    "__version__",
    "independence_test",
    "open_graph",
    "read_graph",
]
