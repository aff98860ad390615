"""Folders with a log: only the live version is read, or the folder is refused by name."""

import json
import shutil
import sys
from unittest import mock

import polars as pl
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.types import DoubleType

import nird_scale as ns

from ..clean import EDGES, NODES, SAME, answer, written

WRONG = EDGES.with_columns(target=(pl.col("target") + 7) % 60)


@pytest.fixture
def delta(tmp_path):
    write_deltalake(tmp_path / "delta", WRONG.to_arrow())
    write_deltalake(tmp_path / "delta", EDGES.head(50).to_arrow(), mode="overwrite")
    write_deltalake(tmp_path / "delta", EDGES.slice(50).to_arrow(), mode="append")
    return tmp_path / "delta"


@pytest.fixture
def catalog(tmp_path):
    found = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=tmp_path.as_uri())
    found.create_namespace("db")
    return found


@pytest.fixture
def iceberg(catalog, tmp_path):
    table = catalog.create_table("db.edges", EDGES.to_arrow().schema, str(tmp_path / "iceberg"))
    table.append(WRONG.to_arrow())
    table.overwrite(EDGES.head(50).to_arrow())
    table.append(EDGES.slice(50).to_arrow())
    return tmp_path / "iceberg"


@pytest.fixture(params=["delta", "iceberg"])
def lake(request):
    return request.getfixturevalue(request.param)


def commit(folder, *actions):
    number = len(list(folder.glob("_delta_log/*.json")))
    written(folder, f"_delta_log/{number:020d}.json", "\n".join(map(json.dumps, actions)))


def logged(folder, kind):
    files = sorted(folder.glob("_delta_log/*.json"))
    actions = (json.loads(line) for file in files for line in file.read_text().splitlines())
    return [action[kind] for action in actions if kind in action]


def test_overwritten_rows_stay_gone_wherever_the_table_lies(lake, tmp_path, client):
    assert answer(lake) == answer(lake, client=client) == SAME
    assert answer(shutil.move(lake, tmp_path / "moved here")) == SAME


def test_a_table_on_s3(lake, s3):
    if lake.name == "delta":
        DeltaTable(lake).create_checkpoint()
    s3.system.put(str(lake), "bucket/lake", recursive=True)
    assert answer("s3://bucket/lake", storage_options=s3.options) == SAME


def test_a_commit_makes_a_store_stale_and_a_stray_file_does_not(lake, tmp_path, catalog):
    ns.read_graph(lake, NODES, store=tmp_path / "store")
    WRONG.write_parquet(lake / "uncommitted.parquet")
    assert not ns.open_graph(tmp_path / "store").info()["stale"] and answer(lake) == SAME
    if lake.name == "delta":
        DeltaTable(lake).delete("source = 0")
    else:
        catalog.load_table("db.edges").delete("source = 0")
    assert ns.open_graph(tmp_path / "store").info()["stale"]
    assert ns.read_graph(lake).n_edges == (EDGES["source"] != 0).sum()


def test_no_way_round_the_log(lake):
    files = sorted(lake.rglob("*.parquet"))
    ways = [lake.parent, lake / "**/*.parquet", files, *lake.glob("data")]
    for way in ways:
        with pytest.raises(ns.InputError, match="(?i)" + lake.name + " table"):
            ns.read_graph(way)


def test_the_extra_is_named(lake, monkeypatch):
    for name in ("deltalake", "pyiceberg"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ns.InputError, match=rf"extra: \[{lake.name}\]"):
        ns.read_graph(lake)


def test_delta_partitions_come_from_the_log(tmp_path):
    odd = NODES.with_columns(pl.col("y").replace({"b": "a b/c=%20", "c": None}))
    write_deltalake(tmp_path, odd.to_arrow(), partition_by=["y"])
    assert answer(nodes=tmp_path) == answer(nodes=odd)
    with pytest.raises(ns.InputError, match="belong to the Delta table"):
        answer(nodes=next(tmp_path.glob("y=*")))


def test_delta_columns_are_found_under_their_physical_names(tmp_path):
    write_deltalake(tmp_path, NODES.rename({"x": "y", "y": "x"}).to_arrow())
    (about,) = logged(tmp_path, "metaData")
    schema = json.loads(about["schemaString"])
    for number, (field, name) in enumerate(zip(schema["fields"], NODES.columns), 1):
        mapping = {"physicalName": field["name"], "id": number}
        field |= {
            "name": name,
            "metadata": {f"delta.columnMapping.{k}": v for k, v in mapping.items()},
        }
    mode = {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "3"}
    about |= {"schemaString": json.dumps(schema), "configuration": mode}
    commit(
        tmp_path, {"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": about}
    )
    assert answer(nodes=tmp_path) == SAME


def protocol(feature):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": versions | {"readerFeatures": [feature], "writerFeatures": [feature]}}


def test_deletion_vectors_are_refused_once_they_are_used(delta):
    commit(delta, protocol("deletionVectors"))
    assert answer(delta) == SAME
    file = logged(delta, "add")[-1]
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "a" * 20,
        "offset": 1,
        "sizeInBytes": 34,
        "cardinality": 1,
    }
    commit(
        delta,
        {"remove": {"path": file["path"], "dataChange": True}},
        {"add": file | {"deletionVector": vector}},
    )
    with pytest.raises(ns.InputError, match="uses deletion vectors"):
        answer(delta)


def test_an_unknown_delta_feature_is_refused(delta):
    commit(delta, protocol("timeCrystals"))
    with pytest.raises(ns.InputError, match="timeCrystals"):
        answer(delta)


def test_iceberg_columns_are_found_by_their_ids(catalog, tmp_path):
    data = NODES.rename({"x": "old"}).with_columns(x=1.5).to_arrow()
    table = catalog.create_table("db.nodes", data.schema, str(tmp_path / "nodes"))
    table.append(data)
    table.update_schema().delete_column("x").commit()
    table.update_schema().add_column("x", DoubleType()).commit()
    assert ns.read_graph(EDGES, tmp_path / "nodes").info()["columns"]["x"]["missing"] == 60
    table.update_schema().delete_column("x").commit()
    table.update_schema().rename_column("old", "x").commit()
    assert answer(nodes=tmp_path / "nodes") == answer(nodes=table.metadata_location) == SAME


def test_iceberg_walks_on_from_the_version_hint(iceberg):
    versions = sorted(iceberg.glob("metadata/*.metadata.json"))
    for hint in ("1\n", versions[1].name):
        written(iceberg, "metadata/version-hint.text", hint)
        assert answer(iceberg) == SAME
    shutil.copy(versions[1], iceberg / f"metadata/{versions[-1].name[:5]}-rival.metadata.json")
    with pytest.raises(ns.InputError, match="only its catalog knows"):
        answer(iceberg)
    written(iceberg, "metadata/version-hint.text", versions[-1].name)
    assert answer(iceberg) == SAME


def test_an_iceberg_table_that_was_made_again_in_its_folder(catalog, iceberg):
    catalog.drop_table("db.edges")
    catalog.create_table("db.edges", EDGES.to_arrow().schema, str(iceberg)).append(WRONG.to_arrow())
    assert answer(iceberg) == answer(WRONG)


def test_a_glob_does_not_go_round_a_log_at_any_depth(lake):
    (lake / "data/0101/Xy/1001").mkdir(parents=True)
    WRONG.write_parquet(lake / "data/0101/Xy/1001/old.parquet")
    for path in (lake / "data/**/old.parquet", lake / "data/0101/Xy"):
        with pytest.raises(ns.InputError, match="belong to the"):
            answer(path)


def test_a_delta_folder_whose_name_looks_like_a_url(delta):
    assert answer(delta.rename(delta.with_name("my%20table #1"))) == SAME


def test_a_local_log_of_files_on_a_server(delta, s3):
    for add in logged(delta, "add")[1:]:
        s3.system.put(str(delta / add["path"]), url := f"s3://bucket/{add['path']}")
        gone = {"path": add["path"], "dataChange": True}
        commit(delta, {"remove": gone}, {"add": add | {"path": url}})
    with mock.patch("fsspec.core.url_to_fs", side_effect=ValueError) as reach:
        with pytest.raises(ns.InputError):
            answer(delta, storage_options=s3.options)
        assert reach.call_args.kwargs == s3.options
    assert answer(delta, storage_options=s3.options) == SAME


def test_iceberg_delete_files_are_refused(iceberg, monkeypatch):
    """PyIceberg writes none, so a manifest is made to say that it holds them."""
    from pyiceberg.manifest import ManifestContent, ManifestFile

    monkeypatch.setattr(ManifestFile, "content", ManifestContent.DELETES)
    with pytest.raises(ns.InputError, match="uses delete files"):
        answer(iceberg)


@pytest.mark.parametrize(
    ("mark", "name"),
    [
        (".hoodie/hoodie.properties", "Hudi"),
        ("_spark_metadata/0", "Structured Streaming"),
        ("delta_0000001_0000001_0000/bucket_00000", "transactional Hive"),
        ("manifest/manifest-list-5d1c-0", "Paimon"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
def test_other_logs_are_refused_by_name(tmp_path, mark, name):
    EDGES.write_parquet(tmp_path / "part-0.parquet")
    written(tmp_path, mark, "{}")
    with pytest.raises(ns.InputError, match=name):
        answer(tmp_path)


def test_databricks_markers_are_followed(tmp_path):
    for number, edges in ((1, WRONG), (2, EDGES), (3, WRONG)):
        edges.write_parquet(tmp_path / f"part-0-tid-{number}-a.parquet")
        written(tmp_path, f"_started_{number}", "")
    written(tmp_path, "_committed_1", '{"added": ["part-0-tid-1-a.parquet"], "removed": []}')
    written(tmp_path, "_committed_2", '{"removed": ["part-0-tid-1-a.parquet"]}')
    assert answer(tmp_path) == SAME


def test_a_table_without_rows_says_so(tmp_path):
    DeltaTable.create(tmp_path, pa.schema({"source": pa.int64(), "target": pa.int64()}))
    with pytest.raises(ns.InputError, match="has no edges"):
        ns.read_graph(tmp_path)
