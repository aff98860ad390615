"""The peers on the same work: from Parquet to a p-value for the neighbours' age against spend.

Each runs as a whole process, and builds its neighbour means as the baseline does. Needs the
`bench` extra. Hsic holds n × n matrices, so it stops at the smallest size.
"""

import sys

import numpy as np
import polars as pl
from scipy import sparse

from .baseline import adjacency
from .measure import NIRD, arguments, print_table, run, simulated

HSIC_NODES = 8000


def hsic(matrix: sparse.sparray, nodes: pl.DataFrame, mean: np.ndarray) -> float:
    from hyppo.independence import Hsic

    return Hsic().test(mean[:, None], nodes["spend"].to_numpy()[:, None]).pvalue


def moran(matrix: sparse.sparray, nodes: pl.DataFrame, mean: np.ndarray) -> float:
    from esda import Moran_BV
    from libpysal.weights import WSP, W

    weights = W.from_WSP(WSP(matrix), silence_warnings=True)
    return Moran_BV(
        nodes["spend"].to_numpy(), nodes["age"].to_numpy(), weights, permutations=999
    ).p_sim


def rcit(matrix: sparse.sparray, nodes: pl.DataFrame, mean: np.ndarray) -> float:
    from causallearn.utils.RCIT.RCIT import RCIT

    spend, age = (nodes[name].to_numpy()[:, None] for name in ("spend", "age"))
    return RCIT().compute_pvalue(mean[:, None], spend, age)[0]


def as_peer(name: str, edges: str, table: str) -> None:
    nodes = pl.read_parquet(table, columns=["id", "age", "spend"])
    matrix = adjacency(edges, nodes)
    mean = matrix @ nodes["age"].to_numpy() / np.maximum(np.diff(matrix.indptr), 1)
    print({"hsic": hsic, "moran": moran, "rcit": rcit}[name](matrix, nodes, mean))


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    rows = []
    for size in (min(HSIC_NODES, flags.nodes), flags.nodes):
        edges, nodes = simulated(flags.folder, size)
        ours = (
            *NIRD,
            "test",
            "--edges",
            edges,
            "--nodes",
            nodes,
            "-x",
            "neighbors(age)",
            "-y",
            "spend",
        )
        marginal, conditional = run(*ours), run(*ours, "--given", "age")
        runs = {
            "nird-scale": (marginal, marginal),
            "nird-scale, given age": (conditional, conditional),
        }
        peers = [("hsic", "hyppo Hsic", marginal)] if size <= HSIC_NODES else []
        peers += [
            ("moran", "esda Moran_BV, 999 permutations", marginal),
            ("rcit", "causal-learn RCIT, given age", conditional),
        ]
        for peer, name, unit in peers:
            runs[name] = run(sys.executable, "-m", "bench.peers", "--as", peer, edges, nodes), unit
        for name, (each, unit) in runs.items():
            rows.append(
                [
                    f"{size:,}",
                    name,
                    f"{each.seconds:.1f}",
                    f"{each.seconds / unit.seconds:.1f}",
                    each.peak_bytes // 10**6,
                ]
            )
    print_table(["nodes", "tool", "seconds", "× ours", "peak MB"], rows)


if __name__ == "__main__":
    as_peer(*sys.argv[2:]) if sys.argv[1:2] == ["--as"] else main()
