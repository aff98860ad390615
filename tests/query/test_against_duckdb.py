"""Random expressions over columns of each type have the values that DuckDB gives them."""

import datetime
import random
import re

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nird_scale as ns
from nird_scale.api.graph import stored_of
from nird_scale.query.conditions import evaluate, resolved

ROWS = 80
START = datetime.datetime(2026, 10, 23)  # Oslo's clocks go back two days later
# For each type, what stands by itself, and then the forms in which {type} stands for another part.
LEAVES = {
    "int": ["i", "j", "small", "0", "3", "10", "(-2)"],
    "num": ["f", "money", "0.1e0", "2.5e0", "1e1"],
    "text": ["s", "u", "'a'", "'Bé'", "''", "'it''s'"],
    "bool": ["b", "single <= 0.1", "single = 0.3", "i = '3'", "money = 1.10", "true"],
    "date": ["d", "DATE '2026-10-25'"],
    "time": ["t", "TIMESTAMP '2026-10-25 06:30:00'"],
    "zoned": ["z"],
}
ORDERS = "=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM"
DAYS = "'2026-10-24'", "'2026-10-26'"
CLOCKS = *DAYS, "'2026-10-25 12:00:00'", "'2026-10-24T05:00:00'"
FORMS = {
    "int": [
        *("{int} + {int}", "{int} - {int}", "{int} * {int}", "{int} % 3", "{int} // 4", "-({int})"),
        *("abs({int})", "length({text})", "strpos({text}, 'a')", "({date} - {date})"),
        *(f"extract({part} from {{time}})" for part in ("year", "dow", "doy", "hour", "week")),
        *("extract(hour from {zoned})", "day({zoned})", "cast({bool} AS integer)"),
    ],
    "num": [
        *("{num} + {int}", "{num} - {num}", "{num} * {num}", "({int}) / 10", "({num}) / 3"),
        *("floor({num})", "sqrt(abs({num}))", "({num}) % 2", "cast({int} AS double)"),
    ],
    "text": [
        *("{text} || {text}", "upper({text})", "left({text}, j)", "right({text}, j)"),
        *("substr({text}, 2, 2)", "replace({text}, 'a', '$1')", "trim({text})"),
        *("concat({text}, {int})", "cast({date} AS varchar)", "split_part(s, 'a', 2)"),
        "strftime({time}, '%Y%m%d %H')",
    ],
    "bool": [
        *(
            f"({{{t}}} {op} {{{t}}})"
            for t in ("int", "num", "text", "date", "time")
            for op in ORDERS
        ),
        *(
            f"({{{a}}} {op} {{{b}}})"
            for a, b in (("int", "num"), ("date", "time"))
            for op in ORDERS
        ),
        *(f"({{date}} {op} {day})" for op in ORDERS[:5] for day in DAYS),
        *(f"({{{t}}} {op} {c})" for t in ("time", "zoned") for op in ORDERS[2:4] for c in CLOCKS),
        *(
            "({zoned} < '2026-10-25 00:00:00-08:00')",
            "({zoned} >= {date})",
            "({zoned} < to_timestamp(1792900000 + i * 9000))",
        ),
        *["{bool} AND {bool}", "{bool} OR {bool}", "NOT {bool}"] * 8,
        *(f"({{{t}}} IS {word}NULL)" for t in LEAVES for word in ("", "NOT ") if t != "bool"),
        *(
            "({int} BETWEEN {int} AND 5)",
            "({num} NOT BETWEEN 0 AND {num})",
            "(({bool}) IS NOT TRUE)",
        ),
        *(
            "({int} IN (1, 3, -2))",
            "({int} NOT IN (1, NULL))",
            "({int} IN (j, 2))",
            "({num} IN (1, 2.5))",
        ),
        *("({text} IN ('a', 'Bé'))", "({date} IN ('2026-10-24', '2026-10-25'))"),
        *("({text} LIKE '%a_')", "({text} NOT ILIKE 'b%')", "starts_with({text}, {text})"),
    ],
    "date": [
        "({date} + cast(j AS integer))",
        "({date} - 2)",
        "cast({time} AS date)",
        "cast({zoned} AS date)",
    ],
    "time": [
        *("({time} + INTERVAL '36 hours')", "({time} - INTERVAL 1 MONTH)"),
        *("cast({date} AS timestamp)", "date_trunc('hour', {time})"),
    ],
    "zoned": ["({zoned} + INTERVAL '5 hours')", "date_trunc('day', {zoned})"],
}
OF_ANY_TYPE = [
    "CASE WHEN {bool} THEN {same} ELSE {same} END",
    "CASE j WHEN 1 THEN {same} WHEN 2 THEN {same} END",
    "coalesce({same}, {same})",
    "nullif({same}, {same})",
]


def drawn(rng, type, depth):
    if depth == 0 or rng.random() < 0.15:
        leaf = rng.choice(LEAVES[type])
        return f"({leaf})" if type == "bool" else leaf
    form = rng.choice(OF_ANY_TYPE if rng.random() < 0.15 else FORMS[type])
    return re.sub(r"\{(\w+)\}", lambda m: drawn(rng, m[1].replace("same", type), depth - 1), form)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)

    def hours():
        return pa.array(
            [START + datetime.timedelta(hours=int(h)) for h in rng.integers(96, size=ROWS)]
        )

    words = ["a", "ab", "Bé", " a ", "it's", "banana", "10", "9"]
    columns = {
        "i": pa.array(rng.integers(-9, 40, ROWS)),
        "j": pa.array(rng.integers(-2, 4, ROWS), pa.int32()),
        "small": pa.array(rng.integers(250, size=ROWS), pa.uint8()),
        "f": pa.array(rng.integers(-30, 30, ROWS) / 10),
        "single": pa.array(rng.integers(5, size=ROWS) / 10, pa.float32()),
        "money": pa.array(rng.integers(30, size=ROWS) / 10).cast(pa.decimal128(9, 2)),
        "s": pa.array(rng.choice(words, ROWS)),
        "u": pa.array(rng.choice(words, ROWS)).dictionary_encode(),
        "b": pa.array(rng.random(ROWS) < 0.5),
        "d": hours().cast(pa.date32()),
        "t": hours().cast(pa.timestamp("ns")),
        "z": hours().cast(pa.timestamp("ms", "Europe/Oslo")),
    }
    rows = np.arange(ROWS)
    gappy = {k: v.take(pa.array(rows, mask=rng.random(ROWS) < 0.15)) for k, v in columns.items()}
    return pa.table({"id": rows, "next": rows + 1, **gappy})


@pytest.fixture(scope="module")
def theirs(table):
    """DuckDB computes in the narrow types of its columns, and we in the widest."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1})
    connection.execute("SET TimeZone = 'Europe/Oslo'")
    connection.register("given", table)
    connection.execute(
        "CREATE TABLE rows AS SELECT * REPLACE (small::bigint AS small, money::double AS money, "
        "t::timestamp AS t, u::varchar AS u) FROM given"
    )
    return lambda text: pl.DataFrame(
        connection.sql(f"SELECT {text} FROM rows ORDER BY id")
    ).to_series()


@pytest.mark.parametrize("type", LEAVES)
def test_values(table, theirs, type):
    stored = stored_of(ns.read_graph({"source": [0], "target": [1]}, table))
    order = np.argsort(stored.layers["id"].read("id", 0, ROWS))
    rng, tried = random.Random(type), 0
    while tried < (250 if type == "bool" else 40):
        if not set(re.findall(r"\w+", re.sub("'.*?'", "", text := drawn(rng, type, 3)))) & {
            *table.column_names
        }:
            continue
        ours = evaluate(resolved(text, stored.columns, str, "it"), stored.layers, 0, ROWS)[order]
        expected, tried = theirs(text), tried + 1
        expected = (
            expected.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
            if type == "zoned"
            else expected
        )
        assert ours.to_list() == expected.to_list(), text


def test_edges_are_cut_alike_though_row_groups_are_skipped(table, theirs, tmp_path):
    rng = random.Random(1)
    for sorted_by in "ifsdtz":
        edges = pl.from_arrow(table.select(["id", sorted_by])).sort(sorted_by)["id"].to_numpy()
        pq.write_table(table.take(edges), file := tmp_path / "edges.parquet", row_group_size=8)
        tried = 0
        while tried < 8:
            if not re.search(
                rf"\b{sorted_by}\b [<>=BI]", text := drawn(rng, "bool", rng.choice([1, 2]))
            ):
                continue
            tried += 1
            try:
                found = ns.read_graph(file, source="id", target="next", edge_where=text).n_edges
            except ns.InputError as error:
                assert "No row" in str(error)
                found = 0
            assert found == theirs(text).sum(), text
