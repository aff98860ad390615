"""`edge_where` gives the graph of the matching rows, whatever holds them, and reads little else."""

import datetime

import networkx as nx
import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import nird_scale as ns

N, ROWS = 300, 3000
CUT = "made < '2026-01-11'"


@pytest.fixture(scope="module")
def edges():
    rng, start = np.random.default_rng(0), datetime.date(2026, 1, 1)
    source = rng.integers(N, size=ROWS)
    return pl.DataFrame(
        {
            "source": source,
            "target": (source + rng.integers(1, N, size=ROWS)) % N,
            "made": [start + datetime.timedelta(row // 100) for row in range(ROWS)],
            "score": [None if row % 50 == 0 else row / 100 for row in range(ROWS)],
            "city": rng.choice(["Oslo", "L'Aquila"], ROWS),
        }
    )


@pytest.fixture(scope="module")
def nodes():
    return {"id": np.arange(N)} | dict(zip("xy", np.random.default_rng(1).normal(size=(2, N))))


def answer(graph):
    return graph.n_edges, ns.independence_test(graph, "neighbors(x)", "y", null="network").statistic


def written(edges, form, folder):
    if form in ("frame", "pandas", "arrow"):
        return {"frame": edges.clone, "pandas": edges.to_pandas, "arrow": edges.to_arrow}[form]()
    path = folder / f"edges.{form}"
    if form == "hive":
        edges.write_parquet(folder / "hive", partition_by="made")
        return folder / "hive"
    if form == "parquet":
        edges.write_parquet(path, row_group_size=100)
    else:
        getattr(edges, {"csv": "write_csv", "jsonl": "write_ndjson", "feather": "write_ipc"}[form])(
            path
        )
    return path


@pytest.mark.parametrize(
    "form", ["frame", "pandas", "arrow", "parquet", "hive", "csv", "jsonl", "feather"]
)
def test_every_input_is_cut_at_the_day(edges, nodes, form, tmp_path):
    graph = ns.read_graph(written(edges, form, tmp_path), nodes, edge_where=CUT)
    assert answer(graph) == answer(ns.read_graph(edges.head(1000), nodes))
    assert graph.info()["edge_where"] == CUT and 2000 in graph.info()["dropped"].values()


@pytest.mark.parametrize(
    "condition",
    [
        "score between 3 and 4.5 or score > 28",
        "not (score < 20)",
        "12.5 <= score and city = 'L''Aquila'",
        "score in (1.01, 7.02, 29.03) or score is null",
        "score != 5 and (score < 2 or score >= 29) -- or score > 0",
        "case when score > 10 and score < 12 then true else false end",
    ],
)
def test_skipping_row_groups_loses_no_row(edges, nodes, condition, tmp_path):
    graph = ns.read_graph(written(edges, "parquet", tmp_path), nodes, edge_where=condition)
    kept = edges.sql(f"select * from self where {condition}")
    assert graph.n_edges == ns.read_graph(kept, nodes).n_edges


def test_row_groups_that_cannot_match_are_not_read(edges, nodes, tmp_path):
    path = written(edges, "parquet", tmp_path)
    start = pq.read_metadata(path).row_group(20).column(0).data_page_offset
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 64)
    assert answer(ns.read_graph(path, nodes, edge_where=CUT)) == answer(
        ns.read_graph(edges.head(1000), nodes)
    )
    with pytest.raises(ns.InputError):
        ns.read_graph(path, nodes)


def test_attributes_of_a_graph_object():
    graph = nx.path_graph(10)
    nx.set_edge_attributes(graph, {edge: edge[0] for edge in graph.edges}, "year")
    assert ns.read_graph(graph, edge_where="year < 4").n_edges == 4


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("mad < 3", "made"),
        ("made < '2000-01-01'", "No row"),
        ("score +", "edge_where"),
        ("score", "edge_where"),
    ],
)
def test_conditions_that_cannot_work(edges, condition, words):
    with pytest.raises(ns.InputError, match=words):
        ns.read_graph(edges, edge_where=condition)


def test_a_store_is_made_again_for_another_day(edges, cli, tmp_path):
    path, store = written(edges, "parquet", tmp_path), tmp_path / "store"
    sizes = []
    for condition in (CUT, "made < '2026-01-21'"):
        assert cli("prepare", "--edges", path, "--edge-where", condition, "--out", store)[0] == 0
        assert condition in cli("info", store)[1]
        sizes.append(ns.open_graph(store).n_edges)
    assert sizes == [ns.read_graph(edges.head(rows)).n_edges for rows in (1000, 2000)]


@pytest.mark.parametrize("before", ["", "/* it's */ ", "-- it's\n", '"it\'s" > 0 and '])
def test_a_variable_stays_text(edges, nodes, before):
    graph = {
        "edges": edges.with_columns(pl.lit(1).alias("it's")),
        "nodes": nodes,
        "edge_where": before + "city = '${city}'",
    }
    checks = {"graph": graph, "test": [{"x": "neighbors(x)", "y": "y"}]}
    report = ns.run_checks(checks, variables={"city": "L'Aquila"}).to_dict()
    assert report["graph"]["edges"] == ns.read_graph(edges.filter(city="L'Aquila")).n_edges
    assert "No row" in str(ns.run_checks(checks, variables={"city": "x' or '1' = '1"}))


@pytest.mark.parametrize(
    ("form", "day", "words"),
    [
        (None, "11/01/2026", "year first"),
        ("%d/%m/%Y", "11/01/2026", "cannot put in order"),
    ],
)
def test_dates_that_would_be_compared_wrongly_are_refused(edges, form, day, words):
    table = edges.with_columns(pl.col("made").dt.strftime(form)) if form else edges
    with pytest.raises(ns.InputError, match=words):
        ns.read_graph(table, edge_where=f"made < '{day}'")


@pytest.mark.parametrize(
    ("made", "condition"),
    [
        (pl.col("made").dt.strftime("%Y%m%d"), "made < '20260111'"),
        (pl.col("made").dt.strftime("%Y-%m-%d 12:00"), CUT),
        (pl.col("made"), "made < '20260111'"),
        (pl.col("made").dt.strftime("%Y-%m-%d"), "made < '20260111'"),
        (pl.col("made").dt.strftime("%Y-%m-%d"), "made < '2026-1-11'"),
        (pl.col("made").dt.strftime("%Y%m%d"), CUT),
        (pl.col("made").dt.combine(datetime.time(12)), "cast(made AS date) <= '2026-01-10'"),
    ],
)
def test_other_ways_to_store_a_date(edges, made, condition):
    graph = ns.read_graph(edges.with_columns(made), edge_where=condition)
    assert graph.info()["dropped"]["edge_where"] == ROWS - 1000
