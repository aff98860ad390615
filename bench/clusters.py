"""`with_clusters` against METIS on the real networks, and against KaMinPar on large simulated ones."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

from nird_scale.partition.multilevel import effective_count
from pipelines.networks import NETWORKS, is_available, network
from pipelines.worlds import World, real_file, world

from .baseline import adjacency
from .measure import NIRD, arguments, interleaved, print_table, run, simulated

COUNT = 1000
_OURS = """
import sys, nird_scale as ns
store, memory, count, out = sys.argv[1:]
graph = ns.open_graph(store, memory=memory).with_clusters(int(count))
if out:
    graph.export("cluster", out)
"""


def purity(w: World, labels: np.ndarray) -> float:
    mean = w.mean.tocoo()
    return mean.data[labels[mean.row] == labels[mean.col]].sum() / np.count_nonzero(w.degree)


def metis(w: World, count: int) -> float:
    """The purity of the better of its two methods, where an edge weighs 1 / dᵢ + 1 / dⱼ."""
    import pymetis

    weights = sparse.csr_array(w.mean + w.mean.T)
    links = pymetis.CSRAdjacency(weights.indptr, weights.indices)
    options = {"eweights": np.ceil(1000 * weights.data).astype(int)}
    cuts = (
        pymetis.part_graph(count, links, recursive=each, **options)[1] for each in (False, True)
    )
    return max(purity(w, np.array(labels)) for labels in cuts)


def real_networks() -> None:
    worlds = {name: network(name) for name in filter(is_available, NETWORKS)}
    worlds |= {"facebook": world("facebook", 0)} if real_file("facebook") else {}
    rows = []
    for name, w in worlds.items():
        for count in (count for count in (100, 300) if w.n > 2000 and w.n >= 10 * count):
            labels = w.graph.with_clusters(count).export("cluster")["cluster"].to_numpy()
            ours, theirs = purity(w, labels), metis(w, count)
            figures = ours, theirs, ours / theirs, effective_count(np.bincount(labels)) / count
            rows.append([name, count, *(f"{each:.3f}" for each in figures)])
    print_table(["network", "count", "purity", "METIS", "ratio", "effective share"], rows)


def kaminpar_seconds(w: World, folder: Path) -> tuple[float, np.ndarray]:
    """Without the time to read the graph, on all cores."""
    import kaminpar

    ends, file = w.adjacency.indptr.astype("<u8"), folder / "graph.parhip"
    header = np.array([3, w.n, ends[-1]], "<u8")
    np.concatenate(
        [header, 8 * (len(header) + len(ends) + ends), w.adjacency.indices.astype("<u8")]
    ).tofile(file)
    graph = kaminpar.load_graph(str(file), kaminpar.GraphFileFormat.PARHIP)
    started = time.perf_counter()
    labels = kaminpar.KaMinPar(os.cpu_count(), kaminpar.default_context()).compute_partition(
        graph, COUNT
    )
    return time.perf_counter() - started, np.array(labels)


def _prepared(folder: Path, nodes: int) -> Path:
    (edges, table), store = simulated(folder, nodes), folder / f"store-{nodes}"
    run(*NIRD, "prepare", "--edges", edges, "--nodes", table, "--out", store, "--memory", "2GB")
    return store


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument("--only", choices=["real", "large", "huge"], action="append")
    flags = parser.parse_args()
    parts = flags.only or ["real", "large", "huge"]
    if "real" in parts:
        real_networks()
    if not {"large", "huge"} & set(parts):
        return
    store, (edges, nodes) = (
        _prepared(flags.folder, flags.nodes),
        simulated(flags.folder, flags.nodes),
    )
    ids = pl.read_parquet(nodes, columns=["id"])
    w, ours = World(sparse.csr_array(adjacency(str(edges), ids))), (sys.executable, "-c", _OURS)
    run(*ours, store, "500MB", COUNT, out := flags.folder / "clusters")
    labels = ids.join(pl.read_parquet(out), on="id", maintain_order="left")["cluster"].to_numpy()
    unit, theirs = kaminpar_seconds(w, flags.folder)
    print(
        f"\nKaMinPar takes {unit:.1f} s for a purity of {purity(w, theirs):.3f}; ours is {purity(w, labels):.3f}.\n"
    )
    design = *NIRD, "design", "--graph", store, "--outcome", "spend", "--memory", "500MB"
    runs = interleaved(
        {"with_clusters, 500MB": (*ours, store, "500MB", COUNT, ""), "design, 500MB": design},
        flags.repeats,
    )
    if "huge" in parts:
        runs["ten times the graph, 1GB"] = run(
            *ours, _prepared(flags.folder, 10 * flags.nodes), "1GB", COUNT, ""
        )
    first = next(iter(runs.values())).seconds
    print_table(
        ["run", "seconds", "× KaMinPar", "× the first", "peak MB"],
        [
            (
                name,
                f"{r.seconds:.1f}",
                f"{r.seconds / unit:.2f}",
                f"{r.seconds / first:.1f}",
                r.peak_bytes // 10**6,
            )
            for name, r in runs.items()
        ],
    )


if __name__ == "__main__":
    main()
