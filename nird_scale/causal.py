"""Lets causal-learn's PC algorithm use this test. Needs the `causal` extra."""

import uuid
import weakref
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .api.graph import Graph, stored_of
from .api.independence import independence_test
from .errors import InputError
from .inference.given.residuals import Determined
from .query.options import seed_of
from .query.variables import parse

__all__ = ["CausalTest"]


class CausalTest:
    """The test over some variables of one graph, registered with causal-learn under `name`.

    Args:
        graph: From `read_graph` or `open_graph`.
        variables: Two or more, as `independence_test` takes them.
        options: The keywords of `independence_test`.

    Attributes:
        name: What to pass as `indep_test`. It works for as long as this object lives.
        data: A placeholder with a column for each variable; the values stay in the graph's store.
        variables: In the order of those columns.
        results: Each test that was run, with its warnings.

    Examples:
        >>> from causallearn.search.ConstraintBased.PC import pc
        >>> graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet")
        >>> test = CausalTest(graph, ["treated", "neighbors(treated)", "spend"])
        >>> found = pc(test.data, 0.01, test.name, node_names=test.variables, show_progress=False)
        >>> sorted(map(str, found.G.get_graph_edges()))
        ['neighbors(treated) --> spend', 'treated --> spend']
    """

    def __init__(self, graph: Graph, variables: Sequence[str], **options: Any) -> None:
        try:
            from causallearn.utils.cit import CIT_Base, register_ci_test
        except ImportError:
            raise ImportError(
                "CausalTest needs causal-learn. Install nird-scale with the extra: [causal]."
            ) from None
        self.variables = list(variables)
        if len(set(self.variables)) != len(self.variables) or len(self.variables) < 2:
            raise InputError("CausalTest needs two or more variables, each once.")
        self._own = {
            text: parse(text, stored_of(graph).columns).form == "own" for text in variables
        }
        options["rng"] = seed_of(options.get("rng", 0))
        self._graph, self._options = graph, options
        self._pvalues: dict[tuple[Any, ...], float] = {}
        self.results: list[Any] = []
        self.name = f"nird-{uuid.uuid4().hex[:12]}"
        self.data = np.zeros((len(variables) + 1, len(variables)))
        owner = weakref.ref(self)  # the registry is for ever, and must not keep the graph's scratch

        # causal-learn's own cache is keyed by column numbers and the placeholder, so it would mix
        # up two graphs. It is never consulted.
        class Registered(CIT_Base):
            def __init__(self, data: np.ndarray, **_: Any) -> None:
                super().__init__(data)
                self.method, self.test = "nird", owner()
                if self.test is None or data.shape[1] != len(self.test.variables):
                    raise InputError(
                        "Keep the CausalTest, and pass its data and its name together."
                    )

            def __call__(self, x: int, y: int, given: Iterable[int] | None = None) -> float:
                assert self.test is not None
                return self.test._pvalue(x, y, () if given is None else given)

        register_ci_test(self.name, Registered)

    def _pvalue(self, first: int, second: int, others: Iterable[int]) -> float:
        """A conditional test is not symmetric, so the roles are fixed: a relational one is X."""
        x, y = sorted(
            (self.variables[first], self.variables[second]), key=lambda v: (self._own[v], v)
        )
        given = tuple(sorted({self.variables[other] for other in others}))
        if (x, y, given) not in self._pvalues:
            try:
                self.results.append(independence_test(self._graph, x, y, given, **self._options))
                self._pvalues[x, y, given] = self.results[-1].pvalue
            except Determined:  # a function of Z is independent of anything, given Z
                self._pvalues[x, y, given] = 1.0
        return self._pvalues[x, y, given]
