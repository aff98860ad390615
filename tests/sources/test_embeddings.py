"""Embeddings as people export them all give the vectors that were meant."""

import json

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nird_scale as ns

N, D = 40, 30
EDGES = {"source": range(N - 1), "target": range(1, N)}
rng = np.random.default_rng(0)
VALUES = rng.integers(-99, 99, (N, D)) / 8 * (rng.random((N, D)) < 0.5)
VALUES[3] = 0
SPARK = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)


def found(graph, name="v"):
    assert graph.info()["columns"][name]["length"] == D
    return graph.export(name).sort("id")[name].to_list()


def of_spark(number, row):
    if number % 2:
        return {"type": 1, "values": row.tolist()}
    return {
        "type": 0,
        "size": D,
        "indices": row.nonzero()[0].tolist(),
        "values": row[row != 0].tolist(),
    }


def as_spark_prints(row):
    return f"({D},{row.nonzero()[0].tolist()},{row[row != 0].tolist()})".replace(" ", "")


WRITERS = {
    "json": lambda row: json.dumps(row.tolist()),
    "numpy": str,
    "repr": lambda row: repr(row.astype("f4")),
    "scalars": lambda row: str(list(row)),
    "postgres": lambda row: "{" + ",".join(map(str, row)) + "}",
    "tuple": lambda row: str(tuple(row.tolist())),
    "bare": lambda row: " ".join(map(str, row)),
    "spark": as_spark_prints,
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_lists_as_text(writer, suffix, tmp_path):
    frame = pd.DataFrame({"id": range(N), "v": [None, *map(WRITERS[writer], VALUES[1:])]})
    getattr(frame, f"to_{suffix}")(file := tmp_path / f"nodes.{suffix}", index=False)
    assert found(ns.read_graph(EDGES, file)) == [None, *VALUES[1:].tolist()]


@pytest.mark.parametrize("form", ["lists", "spark"])
def test_json_lines(form, tmp_path):
    rows = [row.tolist() if form == "lists" else of_spark(k, row) for k, row in enumerate(VALUES)]
    lines = (
        json.dumps({"id": k, "v": row, "tags": ["a"] * (form == "spark")})
        for k, row in enumerate(rows)
    )
    (file := tmp_path / "nodes.jsonl").write_text("\n".join(lines))
    assert found(ns.read_graph(EDGES, file)) == VALUES.tolist()


def test_sparks_dense_and_sparse_vectors(tmp_path):
    rows = [None, *(of_spark(k, row) for k, row in enumerate(VALUES[1:]))]
    pq.write_table(
        pa.table({"id": range(N), "v": pa.array(rows, SPARK)}), file := tmp_path / "n.parquet"
    )
    assert found(ns.read_graph(EDGES, file)) == [None, *VALUES[1:].tolist()]
    hashed = pa.array([{"type": 0, "size": 2**18, "indices": [1], "values": [1.0]}] * N, SPARK)
    unusable = ns.read_graph(EDGES, {"id": range(N), "v": hashed}).info()["unusable"]
    assert "262,144 numbers" in unusable["v"]


@pytest.mark.parametrize("binary", [False, True])
def test_word2vec(binary, tmp_path):
    def line(k):
        numbers = (
            VALUES[k].astype("<f4").tobytes() if binary else WRITERS["bare"](VALUES[k]).encode()
        )
        return b"%d %b\n" % (k, numbers)

    data = b"%d %d\n" % (N, D) + b"".join(map(line, reversed(range(N))))
    (file := tmp_path / "nodes.emb").write_bytes(data)
    assert found(ns.read_graph(EDGES, file), "embedding") == VALUES.tolist()
    file.write_bytes(data[: -len(line(0))])
    with pytest.raises(ns.InputError, match="counts 40 rows, but it has 39"):
        ns.read_graph(EDGES, file)


def test_a_hugging_face_folder_without_its_caches(tmp_path):
    table = pa.table({"id": range(N), "v": VALUES.tolist()})
    (tmp_path / "dataset_dict.json").write_text('{"splits": ["train", "test"]}')
    (tmp_path / "README.md").write_text("# Nodes\n")
    for split, rows in {"train": table[:30], "test": table[30:]}.items():
        (folder := tmp_path / split).mkdir()
        for name, data in {
            "data-0.arrow": rows,
            "cache-1.arrow": rows.set_column(1, "v", rows["id"]),
        }.items():
            with pa.ipc.new_stream(folder / name, data.schema) as writer:
                writer.write_table(data)
        (folder / "dataset_info.json").write_text('{\n  "features": {}\n}')
        (folder / "state.json").write_text('{\n  "_data_files": [{"filename": "data-0.arrow"}]\n}')
    assert found(ns.read_graph(EDGES, tmp_path)) == VALUES.tolist()


def test_a_column_for_each_number():
    columns = {f"e{k}": column.copy() for k, column in enumerate(VALUES.T)}
    columns["e2"][0] = np.nan
    graph = ns.read_graph(EDGES, {"id": range(N), "word": ["a"] * N, **columns})
    made = graph.with_columns({"v": f"[{', '.join(columns)}]"})
    assert found(made)[1:] == VALUES[1:].tolist()
    about = made.info()["columns"]["v"]
    assert about["missing"] == 1 and "1 of its vectors lack" in about["doubt"]
    with pytest.raises(ns.InputError, match="word is text"):
        graph.with_columns({"v": "[e0, word]"})


def test_arrays_of_other_shapes_and_types_in_frames():
    rows = [row.astype("f4") if k % 2 else row for k, row in enumerate(VALUES)]
    for nodes in (
        pd.DataFrame({"id": range(N), "v": rows}),
        pd.DataFrame({"id": range(N), "v": [row[None] for row in rows]}),
        {"id": range(N), "v": VALUES.view(np.matrix)},
        dd.from_pandas(pd.DataFrame({"id": range(N), "v": VALUES.tolist()}), 3),
    ):
        assert found(ns.read_graph(EDGES, nodes)) == VALUES.tolist()
    with pytest.raises(ns.InputError, match="one row of numbers"):
        ns.read_graph(EDGES, pd.DataFrame({"id": range(N), "v": [np.eye(2)] * N}))


def test_a_null_among_lists_of_fixed_size(tmp_path):
    nodes = pl.DataFrame({"id": range(N), "v": [None, *VALUES[1:].tolist()]})
    nodes.cast({"v": pl.Array(pl.Float32, D)}).write_parquet(file := tmp_path / "nodes.parquet")
    assert found(ns.read_graph(EDGES, file)) == nodes["v"].to_list()
    duckdb.sql(f"COPY (SELECT id, v::FLOAT[{D}] AS v FROM '{file}') TO '{tmp_path}/duck.parquet'")
    try:
        assert found(ns.read_graph(EDGES, tmp_path / "duck.parquet")) == nodes["v"].to_list()
    except ns.InputError as error:
        assert "FLOAT[]" in str(error)


def test_labels_that_resemble_lists_stay_labels_and_cut_lists_are_named():
    labels = {
        "bin": ["[0, 10]", "[10, 20]"],
        "tags": ["[1, 2, 3]", "[4]"],
        "cell": ["(1, 2)", "(2, 1)"],
    }
    nodes = {name: each * (N // 2) for name, each in labels.items()}
    nodes |= {"id": range(N), "cut": [str(np.full(2000, 0.5))] * N, "own": ["[0.5, 1.5]"] * N}
    info = ns.read_graph(EDGES, nodes, categorical="own").info()
    assert {info["columns"][name]["kind"] for name in (*labels, "own")} == {"label"}
    assert "cut short" in info["unusable"]["cut"]
