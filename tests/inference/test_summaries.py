"""The neighbours' summaries in an export, against a join in Polars."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nird_scale as ns

STATS = ["mean", "std", "sum", "min", "max"]


def joined(edges, nodes):
    v, w = pl.col("v"), pl.col("w")
    mean = (w * v).sum() / w.sum()
    pairs = edges.join(nodes.drop_nulls("v"), left_on="target", right_on="id")
    found = pairs.group_by(id="source").agg(
        mean.alias("neighbors(v)"),
        ((w * (v - mean) ** 2).sum() / w.sum()).sqrt().alias("neighbors(v).std"),
        (w * v).sum().alias("neighbors(v).sum"),
        v.min().alias("neighbors(v).min"),
        v.max().alias("neighbors(v).max"),
    )
    return nodes.select("id").join(found, on="id", how="left").sort("id")


def tables(n, shift=0.0):
    rng = np.random.default_rng(0)
    edges = pl.DataFrame(rng.integers(n, size=(2 * n, 2)), ["source", "target"]).unique()
    edges = edges.filter(pl.col("source") != pl.col("target"))
    values = np.where(rng.random(n) < 0.2, np.nan, shift + rng.normal(size=n).round(1))
    nodes = pl.DataFrame({"id": range(n), "v": values}).fill_nan(None)
    return edges.with_columns(w=rng.integers(1, 4, edges.height)), nodes


@pytest.mark.parametrize("shift", [0, 1e9])
def test_each_summary_with_weights_directions_and_gaps(shift):
    edges, nodes = tables(500, shift)
    found = ns.read_graph(edges, nodes, weight="w", directed=True).export(
        "neighbors(v)", stats=STATS
    )
    wanted = joined(edges, nodes)
    assert found.columns == wanted.columns
    np.testing.assert_allclose(found.to_numpy(), wanted.to_numpy(), rtol=1e-12, atol=1e-6)


def test_out_of_core_and_on_workers(tmp_path, client):
    edges, nodes = tables(150_000)
    graph = ns.read_graph(edges, nodes, weight="w", directed=True)
    graph.export("neighbors(v)", tmp_path / "out", stats=STATS, memory="300MB")
    assert_frame_equal(found := pl.read_parquet(tmp_path / "out").sort("id"), joined(edges, nodes))
    assert found.equals(graph.export("neighbors(v)", stats=STATS, client=client))


@pytest.mark.parametrize(
    ("variable", "stats", "message"),
    [
        ("neighbors(v)", "median", "stats cannot be"),
        ("neighbors(v, hops=2)", "max", "over one step"),
    ],
)
def test_what_cannot_be_exported_is_refused(variable, stats, message):
    with pytest.raises(ns.InputError, match=message):
        ns.read_graph(*tables(50)).export(variable, stats=stats)
