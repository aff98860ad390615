"""A small clean graph, for tests that write it in other ways and expect the same answer."""

import networkx as nx
import numpy as np
import polars as pl

import nird_scale as ns

_rng = np.random.default_rng(0)
EDGES = pl.DataFrame(np.array(nx.barabasi_albert_graph(60, 2, seed=0).edges), ["source", "target"])
NODES = pl.DataFrame(
    {"id": range(60), "x": _rng.normal(size=60).round(4), "y": _rng.choice(["été", "b", "c"], 60)}
)


def answer(edges=EDGES, nodes=NODES, x="x", y="y", **reading):
    graph = ns.read_graph(edges, nodes, **reading)
    result = ns.independence_test(graph, f"neighbors({x})", y, permutations=99)
    return graph.n_nodes, graph.n_edges, result.n, round(result.statistic, 9), result.pvalue


def written(folder, name, content):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def said(graph):
    """All that a graph warns of, and doubts in its columns."""
    facts = graph.info()
    return " ".join([*facts["warnings"], *(c["doubt"] for c in facts["columns"].values())]).strip()


SAME = answer()
