"""A column of vectors as a variable."""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import nird_scale as ns
from nird_scale.linalg import products
from nird_scale.stats.projection import Forms
from nird_scale.stats.tail import with_uncertain_mean
from pipelines.calibration import vectors
from pipelines.worlds import standard, world

N, LENGTH = 2000, 24


@pytest.fixture(scope="module")
def w():
    return world("block", N)


@pytest.fixture(scope="module")
def columns(w):
    """y follows the node's own vector and, in y1, the neighbours' mean of its weakest number too."""
    rng = np.random.default_rng(0)
    own = vectors.smooth(w, LENGTH, rng)
    y = standard(own @ rng.normal(size=LENGTH)) + rng.normal(size=N)
    return {"id": np.arange(N), "v": own, "y": y, "y1": y + 0.5 * standard(w.mean @ own[:, -1])}


def asked(graph, y="y1"):
    return ns.independence_test(graph, "neighbors(v)", y, "v")


def test_a_vector_comes_from_any_table(w, columns, tmp_path):
    frame = pl.DataFrame(columns)
    lists = frame.with_columns(pl.col("v").arr.to_list())
    lists.write_parquet(tmp_path / "nodes.parquet")
    lists.write_ipc(tmp_path / "nodes.arrow")
    tables = [frame, lists, frame.to_arrow(), lists.to_pandas(), *tmp_path.iterdir()]
    first, *others = [asked(w.graph.with_attributes(table)) for table in tables]
    assert first.pvalue < 1e-6 and first.slope is None
    assert [each.pvalue for each in others] == [first.pvalue] * 5


def test_vectors_are_read_without_importing_pandas(columns, tmp_path):
    pl.DataFrame(columns).write_parquet(file := tmp_path / "nodes.parquet")
    script = f"""if True:
        import sys, nird_scale as ns, polars as pl
        ring = pl.DataFrame({{"source": range(1, {N}), "target": range({N - 1})}})
        ns.independence_test(ns.read_graph(ring, {str(file)!r}), "neighbors(v)", "y")
        print("pandas" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_the_probes_of_a_vector_are_walked_once(w, columns, monkeypatch):
    widths, operands = [], products.Operands
    monkeypatch.setattr(products, "Operands", lambda *a: widths.extend(a[5]) or operands(*a))
    asked(w.graph.with_attributes(columns), "y")
    assert widths.count(32) == 2  # one step back, and two


def test_a_vector_as_y_and_in_a_screen(w, columns):
    graph = w.graph.with_attributes(columns)
    assert ns.independence_test(graph, "y", "v").pvalue < 1e-6
    table = ns.screen(graph, "neighbors(v)", ["y", "y1"], "v").sort("y")
    assert table["pvalue"].to_list() == [asked(graph, y).pvalue for y in ("y", "y1")]


def test_a_gate_on_vectors_writes_all_its_results(w, columns, tmp_path):
    edges = dict(zip(("source", "target"), w.adjacency.nonzero()))
    entry = {"x": "neighbors(v)", "y": "y1", "given": "v", "expect": "dependent", "max_change": 0.2}
    checks = {"graph": {"edges": edges, "nodes": columns}, "test": [entry]}
    for _ in range(2):
        assert ns.run_checks(checks | {"history": str(tmp_path / "past")}, tmp_path).passed
    (found,) = json.loads((tmp_path / "results.json").read_text())["tests"]
    assert found["dependent"] is True and "in line" in found["finding"]


def test_the_export_has_the_mean_of_the_neighbours_that_have_a_vector(w, columns, tmp_path):
    has = np.arange(N) % 10 > 0
    nodes = pl.DataFrame(columns).with_columns(v=pl.when(pl.Series(has)).then("v"))
    graph = ns.read_graph(dict(zip(("source", "target"), w.adjacency.nonzero())), nodes)
    assert graph.info()["columns"]["v"].items() >= {"length": LENGTH, "missing": N // 10}.items()
    assert asked(graph).n == np.sum(has & (w.adjacency @ has > 0))
    graph.export("neighbors(v)", tmp_path / "out")
    found = pl.read_parquet(tmp_path / "out").drop_nulls().sort("id")
    rows = w.adjacency[found["id"].to_numpy()]
    expected = rows @ (columns["v"] * has[:, None]) / (rows @ has)[:, None]
    np.testing.assert_allclose(found[:, 1].to_list(), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("row", "words"), [([1.0], r"id '?7'? \(row 8 .* has 1 numbers?"), ([np.inf, 1.0], "infinite")]
)
def test_a_bad_vector_is_an_error(w, columns, row, words):
    lists = columns["v"][:, :2].tolist()
    lists[7] = row
    with pytest.raises(ns.InputError, match=words):
        asked(w.graph.with_attributes(pa.table(columns | {"v": lists})))


@pytest.mark.parametrize("pvalue", [0.01, 1e-6])
def test_an_uncertain_mean_widens_the_null_as_a_simulation_does(pvalue):
    rng = np.random.default_rng(0)
    draws, observed = rng.chisquare(64, 400_000), stats.chi2.isf(pvalue, 64)
    widened = draws * rng.gamma(0.3**-2, 0.3**2, len(draws))
    assert with_uncertain_mean(pvalue, draws, 0.3) == pytest.approx(
        np.mean(widened > observed), rel=0.25
    )
    assert with_uncertain_mean(pvalue, draws, 0) == pvalue


@pytest.mark.parametrize("alike", [0.5, -0.2, 0])
def test_the_greatest_shift_among_pairs_is_the_product_of_their_correlations(alike):
    """The nodes are linked in pairs, so P swaps the two and its square is I."""
    n, swaps = 10**6, np.array([0, 1, 1, 0, 0])  # of I, P, Pᵀ, P Pᵀ and one degree class
    uu, vv = (n * np.where(swaps, each, 1.0)[:, None, None] for each in (0.6, alike))
    forms = Forms(walks=2, gram=n * (swaps[:, None] == swaps) * 1.0, uu=uu, vv=vv, uv=0 * uu)
    assert forms.greatest_shift() == pytest.approx(0.6 * abs(alike), abs=1e-3)
