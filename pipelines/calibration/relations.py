"""A null and an alternative for each kind of relation.

Both sides are autocorrelated along that very relation, with one law at every node, or neither is.
In the alternatives y follows the mean of x over it.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

import nird_scale as ns

from ..study import Cell
from ..worlds import row_means, standard, world
from .trials import SPILLOVER, by_each_method

_WEAK_SPILLOVER = 4.5  # standard errors among independent nodes
_METHODS = {"default": {}, "binned": {"null": "binned", "permutations": 199}}


@dataclass(frozen=True)
class Setting:
    graph: ns.Graph
    walks: sparse.csr_array  # from the tested nodes to those whose x is averaged
    x: str = "neighbors(x)"
    given: tuple[str, ...] = ()
    other: sparse.csr_array | None = None  # a second relation, which y also follows
    x_of_targets: bool = False


def _two_steps(first: sparse.sparray, second: sparse.sparray) -> sparse.sparray:
    walks = sparse.lil_array(first @ second)
    walks.setdiag(0)
    return sparse.csr_array(walks)


def _read(n: int, **matrices: sparse.sparray) -> Callable:
    parts = {name: sparse.coo_array(matrix) for name, matrix in matrices.items()}
    columns = {"source": "row", "target": "col", "w": "data"}
    edges = {
        name: np.concatenate([getattr(p, of) for p in parts.values()])
        for name, of in columns.items()
    }
    edges["kind"] = np.repeat(list(parts), [part.nnz for part in parts.values()])
    return functools.partial(ns.read_graph, edges, {"id": np.arange(n)})


@functools.cache
def settings(n: int) -> dict[str, Setting]:
    """All are made from one random geometric graph, whose clustering is hard on a null."""
    rng, whole = np.random.default_rng(0), world("geometric", n).adjacency
    half = sparse.triu(whole).tocoo()

    def part(matrix: sparse.sparray, values: np.ndarray) -> sparse.sparray:
        kept = sparse.csr_array((values * 1.0, matrix.coords), matrix.shape)
        kept.eliminate_zeros()
        return kept

    weights, arcs = (
        part(half, rng.lognormal(size=half.nnz)),
        part(whole.tocoo(), rng.random(whole.nnz) < 0.5),
    )
    friends, colleagues = (part(half, rng.random(half.nnz) < 0.6) for _ in range(2))
    bought = sparse.csr_array(whole[:, : n // 2])
    directed = _read(n, a=arcs)(directed=True)
    several = _read(n, friend=friends, colleague=colleagues)(relation="kind")
    shop = _read(n, a=bought)(target_nodes={"id": np.arange(n // 2)})
    return {
        "weighted": Setting(_read(n, a=weights)(weight="w"), weights + weights.T),
        "directed, out": Setting(directed, arcs),
        "directed, in": Setting(directed, arcs.T, "neighbors(x, direction=in)"),
        "directed, both": Setting(
            directed, (arcs + arcs.T > 0) * 1.0, "neighbors(x, direction=both)"
        ),
        "one relation given another": Setting(
            several,
            friends + friends.T,
            "neighbors(x, via=friend)",
            ("neighbors(x, via=colleague)",),
            colleagues + colleagues.T,
        ),
        "two steps": Setting(
            world("geometric", n).graph, _two_steps(whole, whole), "neighbors(x, hops=2)"
        ),
        "users and items": Setting(shop, bought, x_of_targets=True),
        "users through items": Setting(shop, _two_steps(bought, bought.T), "neighbors(x, hops=2)"),
    }


def _moving_sum(walks: sparse.sparray, rng: np.random.Generator) -> np.ndarray:
    """Autocorrelated through shared neighbours, with unit variance at every node."""
    own, shared = rng.normal(size=walks.shape[0]), rng.normal(size=walks.shape[1])
    own = shared if walks.shape[0] == walks.shape[1] else own
    return (own + walks @ shared) / np.sqrt(1 + (walks * walks).sum(axis=1))


def trial(
    name: str,
    n: int,
    autocorrelated: bool,
    rng: np.random.Generator,
    methods: tuple = ("default",),
    power: bool = True,
) -> dict[str, float]:
    """Level and power, with both sides autocorrelated or with neither."""
    s = settings(n)[name]
    if autocorrelated:
        x, y = _moving_sum(s.walks.T if s.x_of_targets else s.walks, rng), _moving_sum(s.walks, rng)
    else:
        x, y = rng.normal(size=s.walks.shape[1]), rng.normal(size=n)
    if s.other is not None:
        y += row_means(s.other) @ x
    size = SPILLOVER if autocorrelated else _WEAK_SPILLOVER
    y1 = y + size / np.sqrt(n) * standard(row_means(s.walks) @ x)
    own, of_x = {"id": np.arange(n), "y": y, "y1": y1}, {"id": np.arange(len(x)), "x": x}
    graph = (
        s.graph.with_attributes(own, target_nodes=of_x)
        if s.x_of_targets
        else s.graph.with_attributes(own | of_x)
    )
    chosen = {method: _METHODS[method] for method in methods}
    outcomes = {"": "y"} | ({" power": "y1"} if power else {})
    return by_each_method(graph, s.x, outcomes, s.given, chosen, int(rng.integers(2**32)))


def cells(quick: bool) -> list[Cell]:
    n, trials = (1200, 1) if quick else (2000, 300)
    return [
        Cell(
            {"kind": "level", "model": name, "values": values, "nodes": str(n)},
            functools.partial(trial, name, n, values == "autocorrelated", methods=(method,)),
            trials if method == "default" else min(trials, 100),
            variant=method,
        )
        for values in ("autocorrelated", "independent")
        for name in settings(n)
        for method in _METHODS
    ]
