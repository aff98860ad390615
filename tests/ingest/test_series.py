"""Long tables become series, whatever their order, their format and the budget."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.api.graph import stored_of
from nird_scale.calendars import Calendar

NODES = 40
RING = ns.read_graph({"source": np.arange(NODES), "target": (np.arange(NODES) + 1) % NODES})


def long_form(graph, name):
    """{(id, first day or number of the period): value}."""
    stored = stored_of(graph)
    layer, ids = stored.layers[name], stored.base.read("id", 0, graph.n_nodes).to_pylist()
    return {
        (node, layer.calendar.value(period)): value
        for period in layer.counts
        for node, value in zip(ids, layer.values(period, 0, len(ids))[:, 0])
        if not np.isnan(value)
    }


def orders(rows=3000, nodes=NODES):
    rng = np.random.default_rng(0)
    at = np.datetime64("1969-06-01", "us") + rng.permutation(rows) * (430 * 86_400 * 10**6 // rows)
    return pl.DataFrame(
        {"id": rng.integers(nodes, size=rows), "at": at, "amount": rng.random(rows)}
    )


@pytest.mark.parametrize("period", ["1d", "1w", "2w", "1mo", "1q", "1y"])
@pytest.mark.parametrize("aggregate", ["sum", "mean", "last"])
def test_a_log_is_grouped_as_polars_groups_it(period, aggregate):
    log = orders()
    found = long_form(
        RING.with_series(log, time="at", period=period, aggregate=aggregate), "amount"
    )
    start = pl.col("at").dt.truncate(period).dt.date()
    if period == "2w":  # Polars counts fortnights from another Monday
        start = pl.lit(dt.date(1969, 12, 29)) + pl.duration(
            days=(pl.col("at").dt.date().cast(pl.Int32) + 3) // 14 * 14
        )
    cells = log.sort("at").select("id", "amount", start=start).group_by("id", "start")
    wanted = {(a, b): c for a, b, c in getattr(cells, aggregate)()["id", "start", "amount"].rows()}
    if aggregate == "sum":
        assert len(found) % NODES == 0
        found = {cell: value for cell, value in found.items() if value}
    assert found == pytest.approx(wanted)


def test_neither_the_order_nor_the_budget_changes_a_bit(large):
    graph, log = ns.read_graph(large[0]), orders(600_000, 50_000)
    log = log.with_columns(id=graph.export("degree()")["id"].gather(log["id"]))
    options = {"time": "at", "period": "1y", "aggregate": "sum"}
    one = graph.with_series(log, **options)
    other = graph.with_series(log.reverse(), memory="260MB", **options)
    layers = [stored_of(each).layers["amount"] for each in (one, other)]
    assert len(layers[0].bounds) < len(layers[1].bounds)
    assert np.array_equal(*(each.values(0, 5, graph.n_nodes) for each in layers))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "ndjson", "ipc"])
def test_any_format_with_gaps_and_strangers(tmp_path, suffix):
    table = pl.DataFrame(
        {
            "month": [
                dt.date(2025, 3, 1),
                dt.date(2025, 1, 1),
                dt.date(2025, 1, 1),
                None,
                dt.date(2025, 1, 1),
            ],
            "user": [1, 1, 2, 3, 999],
            "visits": [4, 6, None, 1, 1],
        }
    )
    getattr(table, f"write_{suffix}")(file := tmp_path / f"long.{suffix}")
    graph = RING.with_series(file, time="month", period="month")
    assert long_form(graph, "visits") == {(1, dt.date(2025, 1, 1)): 6, (1, dt.date(2025, 3, 1)): 4}
    assert graph.info()["dropped"] == {"series_blank": 1, "series_unknown_ids": 1}
    assert graph.info()["columns"]["visits"]["kind"] == "series"


def test_rows_are_counted_if_there_is_nothing_to_add_up():
    log = {"id": [1, 1, 2], "week": [7, 7, 8], "note": ["a", "b", "c"]}
    graph = RING.with_series(log, time="week", aggregate="sum")
    assert {k: v for k, v in long_form(graph, "count").items() if v} == {(1, 7): 2, (2, 8): 1}
    assert "no sum" in graph.info()["unusable"]["note"]


def test_last_rows_that_tie_are_reported():
    graph = RING.with_series({"id": [1, 1], "t": [3, 3], "v": [9, 2]}, time="t", aggregate="last")
    assert long_form(graph, "v") == {(1, 3): 9} and graph.info()["warning_codes"] == ["tied_rows"]


DAYS = [dt.date(2025, 1, 1), dt.date(2025, 1, 9)]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"t": DAYS}, {"period": "1mo"}, "several rows for the id 1 in the month of 2025-01-"),
        ({"t": DAYS}, {}, "holds dates. Set period"),
        ({"t": [1, 2]}, {"period": "1mo"}, "holds numbers"),
        ({"t": DAYS}, {"period": "1m"}, "period cannot be '1m'"),
        ({"t": [1, 2.5]}, {}, "it has 2.5"),
        ({"t": ["a", "b"]}, {}, "must hold dates or whole numbers"),
        ({"t": [20250101, 20260101]}, {}, "10,001 periods, and the limit is 500"),
        ({"t": [1, 2]}, {"aggregate": "max"}, "aggregate cannot be"),
        ({"t": [1, 2], "id": [777, 888]}, {}, "Only 0 of the 2 ids"),
        ({"t": [None, None]}, {}, "has both an id and a time"),
        ({"when": [1, 2]}, {}, "no column 't'"),
    ],
)
def test_bad_tables_are_refused(table, options, message):
    with pytest.raises(ns.InputError, match=message):
        RING.with_series({"id": [1, 1], "v": [1, 2]} | table, time="t", **options)


def test_only_influence_takes_a_series():
    graph = RING.with_series({"id": [1, 2], "t": [1, 2], "v": [1, 2]}, time="t")
    for use in (lambda: graph.export("neighbors(v)"), lambda: graph.with_columns({"w": "v + 1"})):
        with pytest.raises(ns.InputError, match="is a series"):
            use()


@pytest.mark.parametrize(
    ("period", "label"),
    [
        ("1d", "2025-08-14"),
        ("1w", "2025-08-11"),
        ("1mo", "2025-08"),
        ("1q", "2025-Q3"),
        ("1y", "2025"),
    ],
)
def test_periods_are_named_as_people_name_them(period, label):
    calendar = Calendar.of(period, "t", "date")
    assert calendar.label(calendar.period_of(calendar.span("start", "2025-08-14")[0])) == label
    assert calendar.text == period
