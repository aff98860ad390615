"""What conditions mean where SQL's dialects differ, and what they refuse."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nird_scale as ns

HOURS = pd.date_range("2026-11-29", periods=96, freq="h")  # 48 before 1 December
SECONDS = HOURS.as_unit("s").astype("int64").to_numpy()
CUT = "made < '2026-12-01'"
AUTUMN = pd.date_range("2026-10-23", periods=96, freq="h", tz="Europe/Oslo").astype(str)


def kept(made, condition, file=None):
    edges = pd.DataFrame({"source": range(96), "target": range(1, 97), "made": made})
    if file:
        edges.to_csv(file) if file.suffix == ".csv" else edges.to_parquet(file, row_group_size=10)
    return ns.read_graph(file or edges, edge_where=condition).n_edges


@pytest.mark.parametrize(
    ("made", "condition", "count"),
    [
        (SECONDS, "to_timestamp(made) < '2026-12-01'", 48),
        (SECONDS * 1000.0, "epoch_ms(made) < '2026-12-01 01:00'", 49),
        (SECONDS * 10**6, "cast(made AS timestamp) < '2026-12-01'", 48),
        (SECONDS, "to_timestamp(made) AT TIME ZONE 'Asia/Tokyo' < '2026-12-01'", 39),
        (HOURS.strftime("%Y%m%d").astype(int), "date(made, '%Y%m%d') < '2026-12-01'", 48),
        (HOURS.strftime("%Y%m%d").astype(int), "made < '20261201'", 48),
        (HOURS.tz_localize("Asia/Tokyo"), CUT, 48),
        (HOURS.tz_localize("Asia/Tokyo"), "made < '2026-12-01T00:00Z'", 57),
        (
            HOURS.tz_localize("Asia/Tokyo"),
            "cast(made AS date) = '2026-11-29' AND hour(made) < 3",
            3,
        ),
        (HOURS.tz_localize("+05:30"), CUT, 48),
        (HOURS.tz_localize("UTC"), "made < TIMESTAMP '2026-12-01 00:00:00-08:00'", 56),
        (HOURS, "made < '2026-12-01 00:00 -0800'", 56),
        (HOURS, "made AT TIME ZONE 'Asia/Tokyo' < '2026-12-01 00:00Z'", 57),
        (HOURS.date, "made < '2026-12-01 12:00'", 72),
        (HOURS.astype(str), "made < '2026-12-01T12:00:00'", 60),
        (HOURS.strftime("%Y/%m/%d"), "'2026-12-1' > made", 48),
        (HOURS.strftime("%d/%m/%Y"), "date(made, '%d/%m/%Y') < '2026-12-01'", 48),
        (HOURS.tz_localize("-03:00").astype(str), CUT, 48),
        (HOURS.tz_localize("-03:00").astype(str), "made < '2026-12-01 00:00Z'", 45),
        (AUTUMN, "made < '2026-10-26'", 73),
        (np.arange(96), "made / 10 = 0.3", 1),
        (np.arange(96, dtype="u8") + 2**63, "made % 2 = 0 AND made > 9223372036854775809", 47),
    ],
)
def test_a_comparison_has_its_plain_meaning(made, condition, count, tmp_path):
    assert kept(made, condition, tmp_path / "edges.parquet") == count


@pytest.mark.parametrize(
    ("made", "condition", "count"),
    [
        (HOURS.strftime("%Y-%m-%d %H:%M:%S UTC"), "made < '2026-12-01T12:00:00Z'", 60),
        (HOURS.tz_localize("Asia/Tokyo"), CUT, 48),
        (AUTUMN, "made AT TIME ZONE 'Europe/Oslo' < '2026-10-26'", 73),
        (AUTUMN, "made < '2026-10-26 00:00+01'", 73),
        (["unknown", *HOURS.astype(str)[1:]], CUT, 47),
    ],
)
def test_times_in_a_text_file(made, condition, count, tmp_path):
    assert kept(made, condition, tmp_path / "edges.csv") == count


@pytest.mark.parametrize(
    ("made", "condition", "words"),
    [
        (SECONDS, "made >= '2026-12-01'", r"to_timestamp\(made\)"),
        (SECONDS, "made BETWEEN DATE '2026-12-01' AND 5", r"to_timestamp\(made\)"),
        (SECONDS, "year(made) = 2026", r"to_timestamp\(made\)"),
        (SECONDS, "cast(made AS timestamp) < '2026-12-01'", r"to_timestamp\(made\)"),
        (SECONDS * 1000, "to_timestamp(made) < '2026-12-01'", "epoch_ms"),
        (SECONDS.astype(str), CUT, "cannot be put in order"),
        (HOURS.strftime("%Y%m%d").astype(int), "made::date < '2026-12-01'", "%Y%m%d"),
        (HOURS.date, "made < 20261201", "date in quotes"),
        (HOURS.date, "made IN ('2026-12-01', 'old')", "year first"),
        (HOURS.date, "made < 2026-12-01", "single quotes"),
        (HOURS, "made + 1 < '2026-12-01'", "INTERVAL"),
        (HOURS, "made - TIMESTAMP '2026-12-01' > 30", "INTERVAL"),
        (HOURS, "made AT TIME ZONE 'Oslo' < '2026-12-01'", "no zone 'Oslo'"),
        (HOURS.strftime("%d/%m/%Y"), CUT, "cannot be put in order"),
        (SECONDS.astype(str), "made > 5", r"cast\(made AS double\)"),
        (SECONDS, "made * made * made > 0", "too large"),
        (SECONDS, "0 < made < 5", "a < x AND x < b"),
        (SECONDS, "made > 1 & made < 5", "AND, OR and NOT"),
        ([None] * 96, CUT, "'made', which has no values"),
        (SECONDS, "sqr(made) > 1", "Did you mean 'sqrt'"),
        (SECONDS, "made IN (SELECT 1)", "one expression"),
    ],
)
def test_what_would_mislead_is_refused_with_the_remedy(made, condition, words):
    with pytest.raises(ns.InputError, match=words):
        kept(made, condition)


def test_times_with_several_offsets_have_no_midnight(tmp_path):
    with pytest.raises(ns.InputError, match="several offsets.*AT TIME ZONE"):
        kept(AUTUMN, "made < '2026-10-26'", tmp_path / "edges.csv")


def test_parts_of_other_types_are_compared_in_the_widest(tmp_path):
    pl.DataFrame({"u": [0], "v": [1], "score": [1]}).write_parquet(tmp_path / "a.parquet")
    pl.DataFrame({"u": [1], "v": [2], "score": [1.5]}).write_parquet(tmp_path / "b.parquet")
    assert ns.read_graph(tmp_path, edge_where="score > 1").n_edges == 1


@pytest.fixture(scope="module")
def graph():
    nodes = {
        "id": [0, 1, 2],
        "clicks": [0, 1, -7],
        "visits": [0, 4, 2],
        "day": HOURS.date[::30][:3],
        "cohort": ["2024-03-01", "old", None],
        "group": [True, False, None],
        "from": ["a", "b", "c"],
    }
    return ns.read_graph({"source": [0, 1], "target": [1, 2]}, nodes)


VALUES = {
    "clicks * 1.0 / visits": [None, 0.25, -3.5],
    "clicks / visits > 0": [None, True, False],
    "coalesce(clicks / visits, 0)": [0, 0.25, -3.5],
    "day > '2020-01-01' AND cohort = '2024-03-01'": [True, False, None],
    "cohort <> 'old' AND cast(cohort AS date) < day": [True, False, None],
    "CASE WHEN cohort <> 'old' THEN year(cohort) END": [2024, None, None],
    "day - DATE '2026-11-29' >= 1": [False, True, True],
    "day - '2026-11-29' > INTERVAL '1 day'": [False, False, True],
    "group + 1 = 2 OR `from` = 'c' OR from = 'b'": [True, True, True],
    "least(visits, 3) + least(clicks / visits, 0)": [None, 3, -1.5],
    "round(clicks / 2) + cast(clicks / 2 AS int)": [0, 0, -7],
    "log(visits + 4, 2) = log(2, visits + 4) AND visits ^ 2 = 16": [False, True, False],
    "coalesce(nullif(visits, 0), 'none')": ["none", "4", "2"],
    "clicks + visits % 3 - clicks div 2": [0, 2, -2],
    "cohort ~ 'l' xor cohort ^@ '2'": [True, True, None],
}


def test_values_that_databases_disagree_on(graph):
    names = {f"v{k}": text for k, text in enumerate(VALUES)}
    found = graph.with_columns(names).export(list(names))
    assert {text: found[name].to_list() for name, text in names.items()} == VALUES


def test_a_value_that_does_not_fit_a_cast_is_shown(graph):
    with pytest.raises(ns.InputError, match="'old' in cohort is no date"):
        graph.with_columns({"since": "cast(cohort AS date)"})


def test_a_zone_stays_with_its_column_in_a_store_a_derived_column_and_the_periods(tmp_path):
    nodes = pd.DataFrame({"id": range(96), "seen": HOURS.tz_localize("Asia/Tokyo")})
    ns.read_graph({"source": range(95), "target": range(1, 96)}, nodes, store=tmp_path / "store")
    graph = ns.open_graph(tmp_path / "store").with_columns(
        {"later": "seen + INTERVAL '1 day'", "early": "later < '2026-12-01'"}
    )
    assert graph.export("early")["early"].sum() == 24
    assert "Asia/Tokyo" in str(graph) + str(graph.info())
    with pytest.raises(ns.InputError, match="several rows"):
        graph.with_series(nodes.assign(id=0, v=1).iloc[[0, 23]], time="seen", period="1d")
    assert graph.with_series(nodes.assign(id=0, v=1).iloc[[23, 24]], time="seen", period="1d")


def test_a_date_that_means_not_yet_is_explained():
    rng, start = np.random.default_rng(0), datetime.date(2026, 1, 1)
    days = [start + datetime.timedelta(k % 90) if k % 3 == 0 else None for k in range(900)]
    edges = dict(zip(("source", "target"), rng.integers(900, size=(2, 4000))))
    graph = ns.read_graph(edges, {"id": range(900), "x": rng.normal(size=900), "left": days})
    graph = graph.with_columns({"gone": "left < '2026-02-15'"})
    for y in ("gone", "left"):
        words = " ".join(ns.independence_test(graph, "neighbors(x)", y).warnings)
        assert "coalesce" in words and "influence" in words and "job that wrote" not in words


def test_a_slope_on_times_is_printed_in_days():
    rng = np.random.default_rng(0)
    edges = dict(zip(("source", "target"), rng.integers(900, size=(2, 4000))))
    days = pa.array(rng.integers(20_000, 20_100, 900, np.int32)).cast(pa.date32())
    nodes = {"id": range(900), "y": np.asarray(days.cast(pa.int32())) / 50 + rng.normal(size=900)}
    for pair in (("joined", "y"), ("y", "joined")):
        of_dates, of_times = (
            str(ns.independence_test(ns.read_graph(edges, nodes | {"joined": each}), *pair))
            for each in (days, days.cast(pa.timestamp("us")))
        )
        assert of_times == of_dates and " day" in of_times
