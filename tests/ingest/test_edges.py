"""The shuffle, the stored segments and the sweeps, against SciPy on graphs of several blocks."""

import json
import pickle
import shutil
from unittest import mock

import numpy as np
import polars as pl
import pytest
from scipy import sparse

import nird_scale as ns
from nird_scale.arrays.blocks import arange, map_blocks
from nird_scale.arrays.places import InLocalFiles
from nird_scale.files import Location
from nird_scale.files.local import Local
from nird_scale.inference.workspace import Workspace
from nird_scale.ingest.edges import sorting
from nird_scale.ingest.rounds import spills
from nird_scale.ingest.rounds.buffers import Buffers
from nird_scale.kernels import Directory, built
from nird_scale.linalg import products, sweeps
from nird_scale.linalg.stripes import Cuts
from nird_scale.runtime.options import ExecutionOptions
from nird_scale.sources import parquet, text
from nird_scale.sources.discover import read_files
from nird_scale.store.steps import WHOLE_GRAPH

from .. import oracle

NODES = 150_000  # three blocks


@pytest.fixture(scope="module")
def tables():
    """A hub that touches a third of the nodes, one edge many times over, and unknown ends."""
    rng = np.random.default_rng(0)
    source, target = rng.integers(NODES + 50, size=(2, 300_000))
    source[:50_000] = 7
    source[50_000:90_000], target[50_000:90_000] = 1, 2
    source[-20_000:], target[-20_000:] = target[100_000:120_000], source[100_000:120_000]
    edges = {
        "source": source,
        "target": target,
        "w": rng.integers(1, 9, len(source)) / 4,
        "kind": rng.choice(["a", "b"], len(source)),
    }
    return pl.DataFrame(edges), pl.DataFrame({"id": range(NODES), "x": rng.normal(size=NODES)})


def matrix(edges, weighted):
    edges = edges.filter(
        pl.max_horizontal("source", "target") < NODES, pl.col.source != pl.col.target
    )
    ends = edges["source"].to_numpy(), edges["target"].to_numpy()
    return (
        sparse.csr_array((edges["w"].to_numpy(), ends), (NODES, NODES))
        if weighted
        else (sparse.csr_array((np.ones(edges.height), ends), (NODES, NODES)).sign())
    )


def assert_means(graph, variable, a, x):
    totals = a.sum(axis=1)
    expected = a @ x / np.where(totals > 0, totals, np.nan)
    np.testing.assert_allclose(graph.export(variable)[variable].to_numpy(), expected, atol=1e-6)


@pytest.mark.parametrize("cuts", [(1, 1), (1, 12), (4, 12)])
def test_every_way_through_the_shuffle_gives_scipys_matrix(tables, cuts):
    (edges, nodes), x = tables, tables[1]["x"].to_numpy()
    with oracle.cut(*cuts):
        plain = ns.read_graph(edges, nodes)
        full = ns.read_graph(edges, nodes, weight="w", relation="kind", directed=True)
    a = matrix(edges, False)
    assert plain.n_edges == (a + a.T).nnz // 2
    assert sum(plain.info()["dropped"].values()) + plain.n_edges == edges.height
    assert_means(plain, "neighbors(x)", (a + a.T).sign(), x)
    of_b, of_all = matrix(edges.filter(kind="b"), True), matrix(edges, True)
    assert full.info()["relations"]["b"] == of_b.nnz
    assert_means(full, "neighbors(x, via=b, direction=in)", of_b.T, x)
    assert_means(full, "neighbors(x, direction=both)", of_all + of_all.T, x)


@pytest.mark.parametrize("options", [{}, {"weight": "w", "directed": True}])
def test_a_range_too_large_for_memory_is_sorted_in_rounds(tables, options, monkeypatch):
    expected, sort, sizes = ns.read_graph(*tables, **options), sorting.SortPlan.merged, []
    plan = sorting.SortPlan
    monkeypatch.setattr(plan, "merged", lambda p, *a: sizes.append(len(a[0])) or sort(p, *a))
    with mock.patch(
        "nird_scale.ingest.edges.loading.SortPlan", lambda f, n, _, *more: plan(f, n, 80_000, *more)
    ):
        graph = ns.read_graph(*tables, **options)
    assert max(sizes) == 80_000 and graph.info() == expected.info()
    assert graph.export("neighbors(x)").equals(expected.export("neighbors(x)"))


def test_reads_of_the_shuffle_grow_as_the_data_does():
    """From ten million edges to ten billion. Beyond that, runs stop growing."""

    def reads(total):
        runs = total / spills.run_bytes(total, most=10**9)
        return runs**2 if runs <= spills.MOST_READS else 2 * runs**1.5

    per_byte = [reads(total) / total for total in 1.6 * 10.0 ** np.arange(8, 12)]
    assert max(per_byte) <= 1.3 * per_byte[0]


def test_a_round_of_gathering_leaves_each_reader_few_reads(tables, monkeypatch):
    extents, sort = [], sorting.sort_edges
    monkeypatch.setattr(
        sorting, "sort_edges", lambda e, *more: extents.append(len(e)) or sort(e, *more)
    )
    with oracle.cut(1, 36):
        ns.read_graph(*tables)
    assert len(extents) > 24 and np.mean(extents) < len(extents) / 4


def test_a_directory_from_an_unaligned_message_is_aligned_once():
    keys, buffers = np.arange(0, 3000, 3, dtype=np.uint64), []
    message = pickle.dumps(Directory(keys), 5, buffer_callback=buffers.append)
    shifted = [memoryview(b"." + each.raw())[1:] for each in buffers]
    directory = pickle.loads(message, buffers=shifted)
    assert len(shifted) == 1 and directory.lines.ctypes.data % 64 == 0
    assert directory.find(np.array([9, 10], np.uint64)).tolist() == [3, -1]


@pytest.mark.skipif(built.loops is None, reason="the C loops were not built")
def test_the_answer_is_the_same_without_the_compiled_loops(tables, monkeypatch):
    def answer():
        graph = ns.read_graph(*tables, weight="w")
        result = ns.independence_test(graph, "neighbors(x)", "x")
        figures = result.pvalue, result.statistic, result.slope.low, result.slope.high
        return graph.info(), graph.export("neighbors(x)"), figures

    info, means, figures = answer()
    monkeypatch.setattr(built, "loops", None)
    found = answer()
    assert found[0] == info and found[1].equals(means)
    assert found[2] == pytest.approx(figures, rel=1e-4)


@pytest.mark.parametrize(("threads", "panel"), [(1, 1), (2, 1), (2, 2), (3, 3)])
def test_threads_that_share_panels_from_scratch_give_scipys_product(
    tables, threads, panel, tmp_path
):
    stored = ns.read_graph(*tables, weight="w")._stored
    order, a = stored.base.read("id", 0, NODES).to_numpy(), matrix(tables[0], True)
    x = np.random.default_rng(0).integers(9, size=(NODES, 5)).astype(np.float32)
    tasks = [[range(1), range(1, 2)], [range(2, 3)]] if threads == 2 else [[range(2), range(2, 3)]]
    plan = Cuts(tasks, 0, panel, threads)
    with (
        mock.patch.object(sweeps, "by_panels", return_value=plan) as planned,
        mock.patch("nird_scale.runtime.budget._KEPT_SHARE", 0),
        mock.patch("nird_scale.arrays.places._FILE_ROWS", 50_000),
        Workspace.open(stored, ExecutionOptions(scratch=tmp_path)) as work,
    ):
        X = map_blocks(lambda n: x[n[:, 0]], arange(NODES), width=5, dtype=x.dtype)
        A = work.graph.walks(WHOLE_GRAPH)
        work.passes.compute_products(parts := [A @ X.columns(0, 2), A @ X.columns(2, 3)])
        found = np.hstack([part.read(0, NODES) for part in parts])
    assert planned.call_count == 1 and isinstance(parts[0].source, InLocalFiles)
    np.testing.assert_array_equal(found, (a + a.T)[order][:, order] @ x)


def test_products_too_wide_for_one_panel_take_turns_and_later_steps_join_them(tables, tmp_path):
    """With room for four columns, three sweeps are the fewest for these twelve."""
    stored = ns.read_graph(*tables, weight="w")._stored
    order, a = stored.base.read("id", 0, NODES).to_numpy(), matrix(tables[0], True)
    a, x = (a + a.T)[order][:, order], np.random.default_rng(0).normal(size=(NODES, 3))
    with (
        mock.patch.object(sweeps, "fits_one_panel", lambda *sizes: sizes[-1] <= 4 * 8 * 2**16),
        mock.patch.object(products, "multiply", wraps=products.multiply) as multiply,
        mock.patch("nird_scale.runtime.budget._KEPT_SHARE", 0),
        Workspace.open(stored, ExecutionOptions(scratch=tmp_path)) as work,
    ):
        X = map_blocks(lambda n: x[n[:, 0]], arange(NODES), width=3, dtype=float)
        A = work.graph.walks(WHOLE_GRAPH)
        work.passes.compute_products(parts := [A @ X, A**2 @ X, A**3 @ X.columns(0)])
        found = np.hstack([part.read(0, NODES) for part in parts])
    assert [call.args[0].widths for call in multiply.call_args_list] == [[1, 3], [1, 3], [3, 1]]
    np.testing.assert_allclose(found, np.c_[a @ x, a @ (a @ x), a @ (a @ (a @ x[:, 0]))], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [10**6, 10**9])
def test_input_leaves_the_page_cache_only_if_the_spills_need_it(tables, memory, tmp_path):
    tables[0].with_columns(day=pl.int_range(pl.len()) % 3).write_parquet(
        tmp_path, partition_by="day"
    )
    with (
        oracle.cut(1, 3),
        mock.patch("nird_scale.ingest.edges.page_cache.machine_memory", return_value=memory),
        mock.patch.object(
            Local, "drop_from_cache", autospec=True, side_effect=Local.drop_from_cache
        ) as drop,
    ):
        assert ns.read_graph(tmp_path, tables[1]).n_edges == ns.read_graph(*tables).n_edges
    dropped = sorted(call.args[0].path for call in drop.call_args_list)
    assert dropped == (sorted(map(str, tmp_path.glob("*/*.parquet"))) if memory < 10**9 else [])


def test_buffers_are_handed_on_but_never_shared_or_sent():
    buffers = Buffers()
    with buffers.lent(100_000) as (first,), buffers.lent(100_000) as (second,):
        assert len(first) == 100_000 and not np.shares_memory(first, second)
    with buffers.lent(90_000, 5) as (third, _):
        assert len(third) == 90_000 and np.shares_memory(third, first)
    with buffers.lent(110_000) as (larger,):
        assert len(larger) == 110_000
    assert len(pickle.dumps(buffers)) < 1000


@pytest.mark.parametrize("name", ["index", "0"])
def test_damage_to_either_kind_of_edge_file_is_named(tmp_path, name):
    ns.read_graph("data/edges.parquet", "data/nodes.parquet", store=tmp_path)
    (file,) = tmp_path.glob(f"*/edges/{name}")
    file.write_bytes(file.read_bytes()[::-1])
    with pytest.raises(ns.InputError, match=f"damaged.*edges/{name} "):
        ns.independence_test(ns.open_graph(tmp_path), "neighbors(age)", "spend")


def test_prepare_replaces_a_store_of_format_1(tmp_path):
    store = shutil.copytree("tests/fixtures/format-1/store", tmp_path / "store")
    ns.read_graph("data/edges.parquet", store=store)
    assert json.loads((store / "manifest.json").read_text())["format_version"] == 4
    assert ns.open_graph(store).n_nodes == 2000 and len(list(store.glob("build-*"))) == 1


@pytest.mark.parametrize(
    ("name", "cell", "is_split"),
    [
        ("plain.csv", "é {}", True),
        ("quoted.csv", '"a,""{}"""', True),
        ("lines.csv", '"first\n1,2,{}\nlast"', False),
        ("packed.csv.gz", "{}", False),
    ],
)
def test_large_text_is_split_where_its_form_allows(tmp_path, monkeypatch, name, cell, is_split):
    import gzip

    lines = [
        f"{i},{i * 7919 % 100_003},{cell.format(i * 104_729 % 999_983)}\r\n" for i in range(90_000)
    ]
    data = ("# a comment\nsource,target,note\n" + "".join(lines)).encode()
    (file := tmp_path / name).write_bytes(gzip.compress(data, 1) if name.endswith("gz") else data)

    def read():
        table = read_files([Location.of(file)])
        batches = [b for piece in table.pieces for b in piece.batches(table.names, 1 << 20)]
        return len(table.pieces), pl.concat(map(pl.DataFrame, batches))

    (_, whole) = read()
    monkeypatch.setattr(text, "PIECE_BYTES", 200_000)
    pieces, found = read()
    assert (pieces > 3) == is_split and found.equals(whole) and found.height == 90_000


@pytest.mark.parametrize(("width", "sizes"), [(1, [1000]), (10, [400, 400, 200]), (99, [200] * 5)])
def test_parquet_of_wide_rows_is_split_but_not_finely(tmp_path, monkeypatch, width, sizes):
    frame = pl.DataFrame({"v": np.random.default_rng(0).normal(size=(1000, width))})
    frame.write_parquet(file := tmp_path / "wide.parquet", row_group_size=100)
    monkeypatch.setattr(parquet, "_WIDE_PIECE_BYTES", 30_000)
    monkeypatch.setattr(parquet, "_LEAST_PIECE", 200)
    pieces = read_files([Location.of(file)]).pieces
    assert [piece.rows for piece in pieces] == sizes
    assert pl.concat(pl.DataFrame(b) for p in pieces for b in p.batches(["v"], 1)).equals(frame)
