"""One sparse product of eight float32 columns, beside libraries that hold the matrix in memory.

Ours reads, checks and unpacks the edges from the store in every product. Peers that are not
installed are left out; they come with the `bench` extra, and sparse-dot-mkl needs Intel's `mkl`.
"""

import contextlib
import statistics
import time
from collections.abc import Callable
from unittest import mock

import numpy as np
from scipy import sparse

import nird_scale as ns
from nird_scale.api.graph import stored_of
from nird_scale.arrays.blocks import BlockArray, Reader
from nird_scale.inference.workspace import Workspace
from nird_scale.kernels import built
from nird_scale.runtime.options import ExecutionOptions
from nird_scale.store.edges import Edges
from nird_scale.store.steps import WHOLE_GRAPH

from .measure import arguments, print_table, simulated

Product = Callable[[], np.ndarray]


def in_memory(edges: Edges) -> sparse.csr_array:
    everything, size = range(edges.blocks), edges.bounds[-1]
    parts = [
        (e.rows + edges.bounds[block], e.columns) for block, e in edges.read(everything, everything)
    ]
    rows, columns = map(np.concatenate, zip(*parts))
    return sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), (size, size))


def peers(matrix: sparse.csr_array, x: np.ndarray) -> dict[str, Product]:
    found: dict[str, Product] = {"SciPy CSR (one thread)": lambda: matrix @ x}
    with contextlib.suppress(ImportError):
        import graphblas as gb

        a, b = gb.io.from_scipy_sparse(matrix), gb.Matrix.from_dense(x)

        def graphblas() -> np.ndarray:
            out = gb.Matrix.from_dense(np.zeros_like(x))  # a full result is its fastest case
            out(gb.binary.plus) << a.mxm(b, gb.semiring.plus_second)
            return out.ss.unpack("fullr")["values"]

        found["SuiteSparse GraphBLAS"] = graphblas
    with contextlib.suppress(ImportError):
        from sparse_dot_mkl import dot_product_mkl

        older = sparse.csr_matrix(matrix)
        found["Intel MKL"] = lambda: dot_product_mkl(older, x)
    return found


def main() -> None:
    flags = arguments(__doc__, 1_000_000).parse_args()
    stored = stored_of(ns.read_graph(*simulated(flags.folder, flags.nodes), columns=[]))
    x = np.random.default_rng(0).normal(size=(flags.nodes, 8)).astype(np.float32)
    with Workspace.open(stored, ExecutionOptions()) as work:
        array = BlockArray(Reader(lambda start, stop: x[start:stop]), *x.shape, x.dtype)
        work.passes.store("input", [array])

        def ours() -> np.ndarray:
            work.passes.compute_products([product := work.graph.walks(WHOLE_GRAPH) @ array])
            return product.read(0, len(x))

        products = {
            "nird-scale": ours,
            "nird-scale without its C loops": mock.patch.object(built, "loops", None)(ours),
        } | peers(in_memory(stored.edges), x)
        expected, times = ours(), {name: [] for name in products}
        for _ in range(2 * flags.repeats + 1):
            for name, product in products.items():
                started, result = time.perf_counter(), product()
                times[name].append(time.perf_counter() - started)
                np.testing.assert_allclose(result[:9999], expected[:9999], rtol=1e-3, atol=0.05)
    medians = {name: statistics.median(each) for name, each in times.items()}
    rows = [(name, f"{s:.3f}", f"{s / medians['nird-scale']:.1f}") for name, s in medians.items()]
    print_table(["product", "seconds", "× ours"], rows)


if __name__ == "__main__":
    main()
