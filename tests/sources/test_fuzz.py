"""Random tables in random dialects read back, and random bytes raise nothing but `InputError`.

For a longer search, set NIRD_SCALE_FUZZ to the number of examples. Each run then draws new ones.
"""

import contextlib
import csv
import gzip
import io
import json
import os
import tempfile
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nird_scale as ns
from nird_scale.api.graph import stored_of
from nird_scale.files import Location
from nird_scale.query.conditions import evaluate, resolved
from nird_scale.query.plan import Resolver, resolve_variables
from nird_scale.query.variables import mentioned
from nird_scale.sources.discover import read_files
from nird_scale.sources.networks.files import from_file
from nird_scale.sources.table import Hints

from ..clean import EDGES, NODES, written

LONG = int(os.environ.get("NIRD_SCALE_FUZZ", 0))


def searching(examples):
    if not LONG:
        return settings(max_examples=examples)
    return settings(
        max_examples=LONG * examples // 200, derandomize=False, deadline=timedelta(seconds=10)
    )


LABELS = st.text("abé ,;|\t\"'#%\\/{", max_size=6).map("x{}y".format)
ROWS = st.lists(
    st.tuples(
        st.none() | st.integers(-(10**6), 10**6).map(lambda n: (2 * n + 1) / 16), st.none() | LABELS
    ),
    min_size=3,
    max_size=30,
)


@st.composite
def dialects(draw):
    """A function from rows, the header first, to the bytes of a file."""
    delimiter = draw(st.sampled_from([",", ";", "\t", "|", "\x01", "json"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]))
    mark = draw(st.sampled_from(["", "NA", "\\N", "NULL", "#N/A", "."]))
    comma = delimiter == ";" and draw(st.booleans())
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    above = draw(st.sampled_from(["", "# a comment\n", "\n\n"]))
    repeat, pack = draw(st.integers(2, 40)), draw(st.sampled_from([bytes, gzip.compress]))

    def cell(number):
        return mark if number is None else str(number).replace(".", ",") if comma else number

    def write(header, rows):
        if delimiter == "json":
            text = "".join(
                json.dumps(dict(zip(header, row)), ensure_ascii=False) + "\n" for row in rows
            )
        else:
            lines = [header, *([node, cell(number), label] for node, number, label in rows)]
            lines[repeat:repeat] = [header] * (repeat < len(lines))
            csv.writer(
                buffer := io.StringIO(), delimiter=delimiter, quoting=quoting, lineterminator="\n"
            ).writerows(lines)
            text = above + buffer.getvalue()
        return pack(text.replace("\n", end).encode(encoding))

    return write


@searching(60)
@given(ROWS, dialects())
def test_a_random_table_in_a_random_dialect_reads_back(values, write):
    rows = [(node, *row) for node, row in enumerate(values)]
    with tempfile.TemporaryDirectory() as folder:
        file = written(Path(folder), "n", write(["id", "size", "label"], rows))
        graph = ns.read_graph({"source": [0], "target": [1]}, file)
    assert graph.export(["size", "label"]).rows() == rows


def soup(*pieces, most=30):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=3), max_size=most).map("".join)


TEXT = soup(
    *'\n\n\n\r\t ,;|""\\#%{}[]:01\x01\ufeff\0\x1a',
    *(
        "id",
        "source",
        "target",
        "sep=",
        "1.5",
        "NA",
        "\\N",
        '{"a":',
        "{'w': ",
        "1 2 ",
        "*Vertices 3\n",
    ),
    *(
        "*Arcs\n",
        "*Matrix\n",
        "graph [",
        "node [ id 1 ]",
        "<graphml>",
        "<gexf>",
        "ORC",
        "PK\x03\x04",
    ),
    *("%%MatrixMarket matrix coordinate real general\n", "2 2 1\n", "9" * 30, "PAR1", "ARROW1"),
    most=60,
)


@searching(200)
@given(
    TEXT.map(str.encode) | TEXT.map(lambda text: text.encode("utf-16")) | st.binary(),
    st.sampled_from(["a", "a", "a.gal", "a.gwt", "a.graph", "a.deflate", "manifest"]),
    st.booleans(),
)
def test_any_file_is_read_or_refused(data, name, is_edges):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(ns.InputError):
        file = written(Path(folder), name, data)
        if from_file(Location.of(file), by_suffix=True) is None:
            table = read_files([file], None, Hints(is_edges=is_edges, known=frozenset(["id"])))
            for piece in table.pieces:
                piece.measure(table.names)
                assert all(
                    b.column_names == table.names for b in piece.batches(table.names, 1 << 16)
                )


@pytest.fixture(scope="module")
def stored():
    return stored_of(ns.read_graph(EDGES, NODES.with_columns(d=pl.col("id").cast(pl.Date))))


@searching(200)
@given(
    soup(
        *"(((()))),,= \"'`~/*x",
        "neighbors(",
        "degree(",
        "via=",
        "hops=2",
        "nested=",
        "direction=in",
        "y",
    )
)
def test_any_variable_is_resolved_or_refused(stored, text):
    assert text in mentioned([text])
    with contextlib.suppress(ns.InputError):
        assert len(resolve_variables(stored, [text])[0]) == 1


OPERANDS = st.sampled_from(
    [
        "x",
        "y",
        "id",
        "d",
        "0",
        "-1",
        "1e400",
        "9" * 20,
        "'a'",
        "'('",
        "'%'",
        "NULL",
        "*",
        "'2024-01-01'",
    ]
)
FORMS = [
    f"{{}} {op} {{}}"
    for op in ("+", "/", "%", "=", "<", "AND", "LIKE", "||", "IS", "IN", "::", "->", ".")
]
FORMS += [
    f"{name}({{}}, {{}})"
    for name in (
        "round",
        "left",
        "substr",
        "pow",
        "div",
        "least",
        "regexp_like",
        "strftime",
        "date",
        "nullif",
    )
]
FORMS += [
    "({}) IN ({})",
    "CASE WHEN {} THEN {} END",
    "CAST({} AS INT) + {}",
    "ln({}) > {}",
    "{}[{}]",
    "NOT {} OR {}",
    "extract(year from {}) = {}",
]
SQL = st.recursive(
    OPERANDS,
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@searching(200)
@given(
    SQL
    | soup(
        *"()'\"`xyd ,.<=+-*^$\0", " AND ", " IN ", "--", "/*", "interval ", "CAST(", " AS ", most=12
    )
)
def test_any_expression_is_evaluated_or_refused(stored, text):
    resolver = Resolver(stored, False)
    with contextlib.suppress(ns.InputError):
        found = resolved(text, stored.columns, lambda n: resolver.column(n, False), "where")
        assert len(evaluate(found, stored.layers, 0, 60)) == 60
