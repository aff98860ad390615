"""Block arrays, passes and graph operators: what is fused, what is kept, and where."""

import gc
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nird_scale as ns
from nird_scale.arrays import storage
from nird_scale.arrays.blocks import BlockArray, Reader, arange, hstack, map_blocks
from nird_scale.arrays.passes import Passes
from nird_scale.arrays.places import InLocalFiles, InMemory
from nird_scale.arrays.recycling import Recycler
from nird_scale.arrays.stages import Stages
from nird_scale.chunking import CHUNK_ROWS
from nird_scale.files import Location
from nird_scale.inference.workspace import Workspace
from nird_scale.linalg import products, stripes, sweeps
from nird_scale.runtime.budget import RESIDENT, Budget, resident
from nird_scale.runtime.executor import Executor, start
from nird_scale.runtime.options import ExecutionOptions
from nird_scale.store.steps import Step
from pipelines.worlds import world

from .. import oracle

DATA = "data/edges.parquet", "data/nodes.parquet"
ROWS = 2 * CHUNK_ROWS + 5
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="memory is recycled on Linux alone")


@pytest.fixture
def passes_run(monkeypatch):
    names, sums = [], Executor.sums
    monkeypatch.setattr(
        Executor,
        "sums",
        lambda self, name, *a, **k: names.append(name) or sums(self, name, *a, **k),
    )
    return names


@pytest.fixture
def passes(tmp_path):
    with start(ExecutionOptions(memory="400MB", scratch=tmp_path)) as executor:
        yield Passes(executor, ROWS)


def test_maps_are_lazy_and_submitted_work_shares_one_pass(passes, passes_run):
    mapped = []
    roots = map_blocks(lambda n: mapped.append(len(n)) or np.sqrt(n), arange(ROWS), dtype=float)
    both = hstack([roots, map_blocks(np.square, roots)])
    first, second = passes.submit("a", np.sum, roots), passes.submit("b", np.sum, both.columns(1))
    assert not mapped
    assert second.result() == pytest.approx(ROWS * (ROWS - 1) / 2)
    assert first.result() == pytest.approx(np.sqrt(np.arange(ROWS)).sum())
    assert passes_run == ["b"] and sum(mapped) == ROWS and not roots.is_stored


@pytest.mark.parametrize(
    "formula",
    [
        lambda u, v, b: u - 0.25 * v,
        lambda u, v, b: np.float64(3) * (2 * u) + v * -1,
        lambda u, v, b: (u + v) * b - u / b,
        lambda u, v, b: (u - v) @ np.array([[1.0, 2, 3], [0, -1, 5]]),
    ],
)
def test_arithmetic_equals_numpys(formula):
    values = [np.random.default_rng(width).random((50, width)) for width in (2, 2, 1)]
    values[1] = values[0] ** 2
    arrays = [BlockArray(Reader(lambda a, b, v=v: v[a:b]), *v.shape, float) for v in values]
    np.testing.assert_allclose(formula(*arrays).read(0, 50), formula(*values))


def test_a_multiple_inside_a_sum_is_no_array_of_its_own():
    u, v = arange(9).astype(float), arange(9).astype(float)
    assert (u - 0.5 * v).source.inputs == (u, v)


def test_computations_in_stages_share_each_pass(passes, passes_run):
    def twice(offset):
        first = passes.submit("first", np.sum, arange(ROWS))
        yield
        second = passes.submit("second", len, arange(ROWS) if first.result() else None)
        yield
        return second.result() + offset

    stages = Stages()
    a, b = stages.submit(twice(0)), stages.submit(twice(5))
    assert (b.result(), a.result()) == (ROWS + 5, ROWS)
    assert passes_run == ["first", "second"]


def wide(value):
    """35 MB, of which a budget of 400 MB has room for two."""
    fill = map_blocks(lambda n: np.full((len(n), 1), value), arange(ROWS), dtype="f4")
    return map_blocks(lambda v: v.repeat(66, axis=1), fill, width=66, elementwise=True).persist()


def test_results_stay_in_memory_until_room_is_needed_and_go_with_their_array(passes, tmp_path):
    arrays = [wide(value) for value in range(3)]
    for array in arrays:
        passes.store("fill", [array])
    assert [type(array.source) for array in arrays] == [InMemory, InMemory, InLocalFiles]
    passes.storage.make_room(passes.executor.budget.task_bytes)
    assert [type(array.source) for array in arrays] == [InLocalFiles] * 3
    assert [array.read(CHUNK_ROWS - 1, CHUNK_ROWS + 1).mean() for array in arrays] == [0, 1, 2]
    del array, arrays[1:]
    gc.collect()
    passes.storage.make_room(0)
    assert len(list(tmp_path.glob("*/array-*"))) == 1


@on_linux
def test_freed_memory_is_used_again_but_never_while_a_view_of_it_lives():
    recycler, rows = Recycler(64 << 20), 1 << 20
    view = (first := recycler.empty_rows(rows, 4, "f4"))[10:20, 3]
    address = first.ctypes.data
    del first
    second = recycler.empty_rows(rows, 4, "f4")
    assert not np.shares_memory(second, view)
    del view
    third = recycler.empty_rows(rows, 1, "f8")
    assert third.ctypes.data == address and recycler.idle_bytes == 8 << 20
    del second, third
    assert recycler.empty_rows(rows, 9, "f4").ctypes.data == address
    assert recycler.idle_bytes == 36 << 20


@on_linux
@given(st.integers(0, 10**6))
def test_recycled_arrays_keep_their_values_whatever_is_freed_beside_them(seed):
    rng, recycler, live = np.random.default_rng(seed), Recycler(30 << 20), {}
    for number in range(1, 20):
        live[number] = recycler.empty_rows(int(rng.integers(1 << 20, 8 << 20)), 1, "u1")
        live[number][:] = number
        live = {k: array for k, array in live.items() if rng.random() < 0.8}
        if rng.random() < 0.3:
            recycler.clear()
        assert all(array[0] == array[-1] == k == array[::4096].max() for k, array in live.items())


@on_linux
def test_cleared_memory_goes_back_to_the_system():
    recycler = Recycler(100 << 20)
    recycler.empty_rows(80 << 20, 1, "u1")[:] = 1
    before = resident()
    recycler.clear()
    assert before - resident() > 70 << 20


@on_linux
def test_idle_memory_gives_way_to_a_large_task(passes):
    passes.store("fill", [wide(0)])
    gc.collect()
    assert passes.storage.recycler.idle_bytes == -(-ROWS * 66 * 4 // 65536) * 65536  # whole units
    passes.storage.make_room(passes.executor.budget.task_bytes)
    assert passes.storage.recycler.idle_bytes == 0


@pytest.mark.parametrize(("retained", "place"), [(0, InMemory), (600e6, InLocalFiles)])
def test_arrays_make_way_for_memory_that_the_allocators_have_kept(
    retained, place, tmp_path, monkeypatch
):
    with start(ExecutionOptions(memory="800MB", scratch=tmp_path)) as executor:
        monkeypatch.setattr(storage, "resident", lambda: 0)
        passes = Passes(executor, ROWS)
        passes.store("fill", [array := wide(0)])
        monkeypatch.setattr(storage, "resident", lambda: retained)
        passes.storage.make_room(0)
        assert type(array.source) is place


def test_an_expected_product_joins_a_sweep_but_causes_none(passes_run):
    stored = ns.read_graph(*DATA)._stored
    with Workspace.open(stored, ExecutionOptions()) as work:
        A, ones = work.graph.walks((Step(),)), map_blocks(np.ones_like, arange(work.passes.rows))
        now, once, twice = A @ ones.astype(float), A @ ones.astype(float), A**2 @ ones.astype(float)
        passes_run.clear()
        work.passes.expect(once, twice)
        work.passes.compute_products([now])
        assert once.is_stored and not twice.is_stored and passes_run.count("sparse product") == 1
        degrees = once.read(0, once.rows)
        assert work.passes.reduce("sum", np.sum, twice) == (degrees**2).sum()
        assert passes_run.count("sparse product") == 2


@pytest.mark.parametrize(("memory", "is_streamed"), [("4GB", True), ("300MB", False)])
def test_a_product_that_is_read_once_is_not_stored_if_memory_is_ample(
    large, memory, is_streamed, monkeypatch
):
    monkeypatch.setattr(sweeps, "_WORTH_JOINING", 1)
    stored = ns.read_graph(*large)._stored
    with Workspace.open(stored, ExecutionOptions(memory=memory)) as work:
        passes, A = work.passes, work.graph.walks((Step(),))
        ones = map_blocks(np.ones_like, arange(passes.rows), dtype=float)
        degrees = passes.reduce("read", np.ndarray.tolist, work.graph.degree(Step()))
        once = A @ ones
        twice, other = A @ once, A @ (once * 2)
        passes.read_once(once, twice)
        sums = [passes.submit("sum", np.sum, each) for each in (once, twice, other)]
        total, squares = np.sum(degrees), np.sum(np.square(degrees))
        assert [each.result() for each in sums] == [total, squares, 2 * squares]
        assert once.is_stored and other.is_stored and twice.is_stored != is_streamed
        assert passes.reduce("sum", np.sum, twice) == squares and twice.is_stored


def test_an_array_that_was_shed_is_made_again(passes):
    arrays = idle, busy, other = [map_blocks(np.sqrt, arange(ROWS), dtype=float) for _ in range(3)]
    passes.storage.keep_origin(idle)
    passes.storage.keep_origin(busy)
    passes.store("roots", arrays)
    expected = passes.submit("sum", np.sum, busy)
    passes.shed()
    assert not idle.is_stored and busy.is_stored and other.is_stored
    assert passes.reduce("sum", np.sum, idle) == expected.result() and idle.is_stored


def test_a_column_of_the_store_is_read_again_and_not_spilled(passes, tmp_path):
    values = np.arange(ROWS, dtype=float)[:, None]
    column = BlockArray(Reader(lambda start, stop: values[start:stop]), ROWS, 1, float)
    passes.store("read", [column])
    assert column.is_stored
    passes.storage.make_room(passes.executor.budget.task_bytes)
    assert not column.is_stored and not list(tmp_path.glob("*/array-*"))
    assert passes.reduce("sum", np.sum, column) == values.sum()


@given(st.integers(250, 40_000), st.integers(1, 64), st.integers(1, 2000), st.booleans())
def test_the_plan_of_a_product_covers_the_rows_within_the_budget(mb, threads, blocks, on_cluster):
    budget, block = Budget(mb * 10**6 + 10**7, threads, 1 + 3 * on_cluster, on_cluster), 5 << 20
    free = budget.task_bytes_beside(budget.spare(0))
    plan = stripes.by_panels(budget, blocks, free, 20 << 20, block)
    assert [b for task in plan.tasks for stripe in task for b in stripe] == list(range(blocks))
    at_once = budget.threads_for(plan.task_bytes) // plan.threads
    sums = max(sum(map(len, task)) for task in plan.tasks) if plan.panel < blocks else 0
    buffers = block * (plan.panel + sums)
    assert (
        plan.panel
        and 0 < at_once * (buffers + plan.threads * (20 << 20)) <= budget.memory - RESIDENT
    )


def test_a_failed_pass_spoils_no_other_work(passes):
    sound = passes.submit("sound", len, arange(ROWS))
    with pytest.raises(ZeroDivisionError):
        passes.reduce("faulty", lambda _: 1 / 0, arange(ROWS))
    assert sound.result() == ROWS


@given(st.integers(0, 10**6), st.sampled_from([(1, 1), (2, 4)]))
def test_operators_compose_as_matrices_do(seed, grid):
    rng = np.random.default_rng(seed)
    source, target = oracle.random_graph(rng, 30, 120)
    weight, values = rng.lognormal(size=120), rng.normal(size=(30, 2))
    edges = {"source": source, "target": target, "w": weight}
    with oracle.cut(*grid):
        stored = ns.read_graph(edges, {"id": range(30)}, weight="w", directed=True)._stored
    order = stored.base.read("id", 0, 30).to_numpy()
    a = oracle.adjacency(30, source, target, weight, directed=True)[np.ix_(order, order)]
    two = a @ a.T - np.diag(np.diag(a @ a.T))
    p, q = (m / np.maximum(m.sum(axis=1, keepdims=True), 1e-300) for m in (a, two))
    with Workspace.open(stored, ExecutionOptions()) as work:
        out, back = Step(direction="out"), Step(direction="in")
        P, Q = work.graph.mean((out,)), work.graph.mean((out, back))
        X = map_blocks(lambda n: values[n[:, 0]], arange(30), width=2, dtype=float)
        for ours, dense in ((P.T @ P, p.T @ p), ((P**2 @ Q).T, (p @ p @ q).T), (Q, q)):
            found = work.passes.reduce("read", np.copy, ours @ X)
            np.testing.assert_allclose(found, dense @ values, atol=1e-5)


@pytest.mark.parametrize(
    "test",
    [("neighbors(age)", "spend"), ("neighbors(treated)", "spend"), ("neighbors(age)", "region")],
)
def test_a_repeat_test_on_a_small_graph_makes_few_passes_and_no_file(
    test, tmp_path, monkeypatch, passes_run
):
    graph = ns.read_graph(*DATA, store=tmp_path / "store", scratch=tmp_path / "scratch")
    first = ns.independence_test(graph, *test)
    passes_run.clear()
    monkeypatch.setattr(Location, "create", lambda place: pytest.fail(f"wrote {place}"))
    assert ns.independence_test(graph, *test) == first
    assert len(passes_run) <= 15, passes_run


def test_the_whitened_tests_and_slope_share_their_sweeps(passes_run):
    w, rng = world("block", 3000), np.random.default_rng(0)
    columns = {name: w.stationary(0.9, rng) for name in "xy"}
    graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
    assert "whitened" in ns.independence_test(graph, "neighbors(x)", "y").estimator
    passes_run.clear()
    ns.independence_test(graph, "neighbors(x)", "y")
    until_the_answer = passes_run[: len(passes_run) - passes_run[::-1].index("network moments")]
    assert until_the_answer.count("sparse product") == 8


def test_degrees_come_from_the_stores_cache_unless_that_is_damaged(tmp_path, monkeypatch):
    def test():
        return ns.independence_test(ns.open_graph(tmp_path), "degree()", "spend")

    ns.read_graph(*DATA, store=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(products, "row_sums", lambda *_: pytest.fail("counted again"))
        first = test()
    (degrees,) = (file for file in tmp_path.glob("*/cache/*") if not file.suffix)
    for damaged in (degrees.read_bytes()[::-1], b""):
        degrees.write_bytes(damaged)
        assert test() == first
