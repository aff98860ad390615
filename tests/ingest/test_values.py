"""Awkward values, ids and edges."""

import datetime
import decimal
import uuid

import networkx as nx
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import nird_scale as ns

from ..clean import EDGES, NODES, SAME, answer


def run(nodes, x="neighbors(x)", y="y", edges=EDGES, **options):
    return ns.independence_test(ns.read_graph(edges, nodes), x, y, **options)


def test_mostly_equal_values_and_one_huge_value():
    nodes = {"id": range(250), "x": np.arange(250) < 50, "y": np.r_[1e12, np.sin(np.arange(249))]}
    result = run(nodes | {"x": nodes["x"] * 1.0}, edges=nx.barabasi_albert_graph(250, 2, seed=0))
    assert 0 < result.pvalue <= 1 and 0 < result.statistic < 1


def test_a_table_sorted_by_its_values():
    rng = np.random.default_rng(0)
    nodes = pl.DataFrame(
        {
            "id": range(900),
            "x": rng.normal(size=900) * (rng.random(900) < 0.4),
            "y": rng.random(900),
        }
    )
    edges = nx.barabasi_albert_graph(900, 2, seed=0)
    assert run(nodes.sort(pl.col("x").abs()), edges=edges) == run(nodes, edges=edges)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": 1.5}, "x .* is constant"),
        ({"y": pl.lit("same")}, "y .* is constant"),
        ({"x": pl.when(pl.col("id") == 3).then(np.inf).otherwise("x")}, "'x' holds inf"),
        ({"x": None}, "No node has a value of 'x'"),
        ({"y": pl.when(pl.col("id") < 4).then("y")}, "Only 4 nodes"),
        ({"y": pl.format("name {}", "id")}, "'y' .* a level for almost every node"),
        ({"y": pl.concat_list("y")}, "'y' cannot be tested"),
    ],
)
def test_untestable_columns_are_named(change, message):
    with pytest.raises(ns.InputError, match=message):
        run(NODES.with_columns(**change))


def test_null_nan_and_empty_are_left_out_and_counted():
    nodes = NODES.with_columns(
        y=pl.when(pl.col("id") == 0).then(pl.lit("")).when(pl.col("id") != 1).then("y"),
        z=pl.when(pl.col("id") == 2).then(np.nan).when(pl.col("id") != 3).then(pl.col("id") % 2),
    )
    result = run(nodes, given="z")
    assert (result.n, result.dropped) == (56, {"missing": 4})


def test_exact_refuses_a_large_graph():
    with pytest.raises(ns.InputError, match="method='rff'"):
        ns.independence_test(ns.read_graph(nx.path_graph(6000)), "id", "degree()", method="exact")


EPOCH = datetime.datetime(2020, 1, 1)


@pytest.mark.parametrize(
    "convert",
    [
        lambda v: pa.array([decimal.Decimal(i) / 100 for i in v]),
        lambda v: pa.array(np.array(v, np.float16)),
        lambda v: pa.array(v, pa.uint8()),
        lambda v: pa.array([EPOCH.date() + datetime.timedelta(days=i) for i in v]),
        lambda v: pa.array(
            [EPOCH + datetime.timedelta(seconds=i) for i in v], pa.timestamp("ns", "Asia/Tokyo")
        ),
        lambda v: pa.array([datetime.timedelta(hours=i) for i in v]),
        lambda v: pa.array([datetime.time(1, i) for i in v]),
    ],
)
def test_other_types_are_numbers(convert):
    values = [i * 7 % 23 for i in range(60)]
    plain, other = (
        run(NODES.to_arrow().set_column(1, "x", c)) for c in (pa.array(values), convert(values))
    )
    assert other.statistic == pytest.approx(plain.statistic, rel=1e-5)


def test_booleans_with_nulls_are_labels_and_codes_get_a_hint():
    flags = NODES.with_columns(
        x=pl.when(pl.col("id") % 5 > 0).then(pl.col("x") > 0), code=pl.col("id") % 4
    )
    assert run(flags).statistic == pytest.approx(
        run(flags.with_columns(pl.col("x").cast(str))).statistic, rel=1e-5
    )
    assert "categorical" in run(flags, y="code").warnings[-1]
    assert answer(nodes=flags, y="code", categorical="code") == answer(
        nodes=flags.with_columns(pl.col("code").cast(str)), y="code"
    )


def test_a_column_named_like_a_form_wins():
    nodes = NODES.rename({"x": "a, (b=c)", "y": "degree()"})
    assert (
        answer(nodes=nodes, x="a, (b=c)", y="degree()")
        == answer(nodes=nodes, x='"a, (b=c)"', y="degree()")
        == SAME
    )


UUIDS = [uuid.UUID(int=2**127 + i) for i in range(3)]


@pytest.mark.parametrize(
    ("in_nodes", "in_edges"),
    [
        ([2**53, 2**53 + 1, -(2**63)], None),
        ([2**53, 2**53 + 1, 5], [str(2**53), str(2**53 + 1), "5"]),
        (np.array([2**64 - 1, 2**63, 1], "u8"), [str(2**64 - 1), str(2**63), "1"]),
        ([10**21, 10**21 + 1, 3], [str(10**21), str(10**21 + 1), "3"]),
        (
            pa.array([decimal.Decimal(10**21 + i) for i in range(3)]),
            [str(10**21 + i) for i in range(3)],
        ),
        ([str(u) for u in UUIDS], [u.bytes for u in UUIDS]),
        (pa.array([u.bytes for u in UUIDS], pa.binary(16)), UUIDS),
        (["007", "07", "7"], None),
        ([1, 2, 100000], [1.0, 2.0, 1e5]),
        ([1, 2, 100000], ["1.0", " 2", "1e+05"]),
        (["NA", "NAN", "null"], None),
        (["page#a", "New York", "x" * 100], None),
    ],
)
def test_ids_match_and_stay_distinct(in_nodes, in_edges):
    ends = in_nodes if in_edges is None else in_edges
    graph = ns.read_graph({"source": ends[:2], "target": ends[1:]}, {"id": in_nodes})
    assert (graph.n_nodes, graph.n_edges, graph.info()["dropped"]) == (3, 2, {})


def test_an_id_that_has_been_through_a_float_is_refused():
    with pytest.raises(ns.InputError, match="may have been rounded"):
        ns.read_graph({"source": [2.0**60], "target": [1.0]})


def test_faulty_rows_are_left_out_and_counted():
    faulty = pl.DataFrame({"source": [5, None, 999], "target": [5, 1, 2]})
    edges = pl.concat(
        [EDGES, faulty, EDGES.head(2), EDGES.head(1).select(source="target", target="source")]
    )
    nodes = pl.concat([NODES, NODES.head(3), pl.DataFrame({"id": [60, None]})], how="diagonal")
    facts = ns.read_graph(edges, nodes).info()
    assert (facts["nodes"], facts["edges"], facts["degree"]["isolated"]) == (61, EDGES.height, 1)
    assert facts["dropped"] == {
        "blank_endpoints": 1,
        "self_loops": 1,
        "unknown_endpoints": 1,
        "repeated_edges": 3,
        "blank_ids": 1,
        "repeated_nodes": 3,
    }


@pytest.mark.parametrize(
    ("edges", "nodes", "options", "message"),
    [
        (EDGES.head(0), NODES, {}, "has no edges"),
        (
            {"source": [1], "target": [1]},
            NODES,
            {},
            "No edges are left .* 1 edge from a node to itself",
        ),
        (EDGES, NODES.with_columns(id=pl.col("id") + 900, new_id="id"), {}, "set id='new_id'"),
        (EDGES, pl.concat([NODES, NODES[7].with_columns(x=0.5)]), {}, "id 7 is in .* twice.* 'x'"),
        (
            EDGES.with_columns(w=pl.int_range(pl.len()) - 1),
            NODES,
            {"weight": "w"},
            "from 0 to 1 .row 1 .* -1",
        ),
        (EDGES.with_columns(w=None), NODES, {"weight": "w"}, "row 1 .* no weight"),
        (EDGES, NODES, {"source": "sorce"}, "Did you mean 'source'"),
        (EDGES, NODES, {"categorical": "xx"}, "Did you mean 'x'"),
        (EDGES.select(a="source", b="target", c=1), NODES, {}, "Set source and target"),
        (42, NODES, {}, "Cannot read the edge table"),
    ],
)
def test_bad_tables_are_refused(edges, nodes, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.read_graph(edges, nodes, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"permutations": 10**8},
        {"features": 10**6},
        {"where": " OR ".join(["x > 0"] * 500)},
        {"where": "(" * 9000 + "x > 0" + ")" * 9000},
    ],
)
def test_limits_are_refused_quickly(options):
    with pytest.raises(ns.InputError, match="limit|must be a whole number from"):
        run(NODES, **options)


def test_a_long_list_in_where_is_within_the_limits():
    assert run(NODES, where=f"id IN ({', '.join(map(str, range(0, 4000, 2)))})").n == 30


@pytest.mark.parametrize(
    "where",
    [
        "20 < id < 50",
        "id > 20 & id < 50",
        "id == 1 | x > 0",
        "id > 2024-03-01",
        "id > 3 x",
        "id > total(id)",
    ],
)
def test_a_where_that_would_mislead_is_refused(where):
    with pytest.raises(ns.InputError, match="where"):
        run(NODES, where=where)


@pytest.mark.parametrize(
    "where",
    [
        "id >= 10 AND id <= 39",
        "id == 0 OR (id != 1 AND id < 31)",
        "id BETWEEN 1 AND 30",
        "day < '1970-01-31'",
        "at < '1970-01-31 00:00:00'",
        "(id < 30) = true",
    ],
)
def test_where_selects(where):
    nodes = NODES.with_columns(
        day=pl.col("id").cast(pl.Date), at=pl.col("id").cast(pl.Date).cast(pl.Datetime)
    )
    assert run(nodes, where=where).n == 30


def test_a_name_that_polars_takes_for_a_pattern():
    assert answer(nodes=NODES.rename({"x": "^a$", "y": "*"}), x="^a$", y="*") == SAME


def test_a_matrix_with_ids_from_1_is_refused():
    with pytest.raises(ns.InputError, match="count from 0"):
        ns.read_graph(np.ones((60, 60)), NODES.with_columns(pl.col("id") + 1))


@pytest.mark.parametrize("weight", [1e-25, 1e25])
def test_the_unit_of_the_weights_does_not_matter(weight):
    graphs = (ns.read_graph(EDGES.with_columns(w=w), NODES, weight="w") for w in (1.0, weight))
    one, other = (
        ns.independence_test(g, "neighbors(x, hops=2)", "y", null="network") for g in graphs
    )
    assert other.pvalue == pytest.approx(one.pvalue, rel=1e-3)
