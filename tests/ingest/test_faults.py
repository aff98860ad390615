"""Nothing stored is lost: to a second job, to a fault of the storage, or to a failed clean-up."""

import http.server
import json
import ntpath
import os
import shutil
import threading
from functools import partial
from unittest import mock

import polars as pl
import pytest

import nird_scale as ns
from nird_scale.errors import StorageFault
from nird_scale.files import Location, local
from nird_scale.ingest import lease
from nird_scale.ingest.edges import numbering, sorting

DATA = "data/edges.parquet", "data/nodes.parquet"
ON_S3 = "s3://bucket/edges", "s3://bucket/nodes.parquet"
EXPIRED, OUTAGE = (400, "ExpiredToken"), (501, "NotImplemented")


def answer(graph):
    return ns.independence_test(graph, "neighbors(age)", "spend")


@pytest.fixture(scope="module")
def expected():
    return answer(ns.read_graph(*DATA))


@pytest.fixture(params=["local", "s3"])
def prepare(request, tmp_path, monkeypatch):
    """Prepares one store, whose `Location` is `prepare.store`."""
    monkeypatch.setattr(lease, "RENEWAL", 0.25)
    options = request.getfixturevalue("s3").options if request.param == "s3" else None
    store = "s3://bucket/store" if options else tmp_path / "store"
    job = partial(ns.read_graph, *DATA, store=store, storage_options=options)
    job.store, job.open = (
        Location.of(store, options),
        partial(ns.open_graph, store, storage_options=options),
    )
    return job


def while_sorting(monkeypatch, event):
    """Have something happen once, in the middle of the next prepare."""
    sort, events = sorting.sort_edges, [event]

    def interrupted(*arguments):
        if events:
            events.pop()()
        return sort(*arguments)

    monkeypatch.setattr(sorting, "sort_edges", interrupted)
    return events


@pytest.mark.slow
def test_a_second_prepare_leaves_a_busy_store_alone(prepare, monkeypatch, expected):
    def second():
        with pytest.raises(OSError, match="Another job is preparing"):
            prepare(directed=True)
        assert answer(prepare.open()) == expected

    prepare()
    pending = while_sorting(monkeypatch, second)
    prepare()
    assert not pending and answer(prepare.open()) == expected
    assert [name.split("-")[0] for name in prepare.store.children()] == [
        ".nird",
        "build",
        "manifest.json",
    ]


@pytest.mark.slow
def test_a_job_that_was_taken_for_dead_gives_way(prepare, monkeypatch):
    monkeypatch.setattr(lease.Lease, "_renew", lambda *_: None)
    while_sorting(monkeypatch, partial(prepare, directed=True))
    with pytest.raises(OSError, match="Another job has taken over"):
        prepare()
    assert answer(prepare.open()) == answer(ns.read_graph(*DATA, directed=True))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [EXPIRED, OUTAGE])
@pytest.mark.parametrize("request_", ["GET /edges/part-0", "PUT /edges/0", "PUT manifest"])
def test_a_fault_of_the_storage_exits_3_and_keeps_the_work(
    s3, cli, monkeypatch, fault, request_, expected
):
    words = "prepare", "--edges", ON_S3[0], "--nodes", ON_S3[1], "--out", "s3://bucket/store"
    words += "--storage-options", json.dumps(s3.options)
    verb, part = request_.split()

    def from_then_on(method, path):
        nodes_are_done = any("sort-nodes/0" in path for _, path in s3.requests)
        if nodes_are_done and method == verb and part in path:
            s3.fault = lambda *_: fault
            return fault

    s3.fault = from_then_on
    code, _, error = cli(*words)
    assert code == 3 and "Cannot reach" in error and "damaged" not in error
    s3.fault = lambda *_: None
    s3.requests.clear()
    assert cli(*words)[0] == 0
    assert not [path for method, path in s3.requests if method == "PUT" and "/nodes/" in path]
    assert answer(ns.open_graph("s3://bucket/store", storage_options=s3.options)) == expected


@pytest.mark.parametrize("part", ["manifest", "/nodes/0", "/edges/0", "list-type"])
def test_a_fault_during_a_test_is_not_taken_for_damage(s3, cli, part):
    ns.read_graph(*DATA, store="s3://bucket/store", storage_options=s3.options)
    s3.fault = lambda method, path: EXPIRED if part in path else None
    words = "test", "--graph", "s3://bucket/store", "-x", "neighbors(age)", "-y", "spend"
    code, _, error = cli(*words, "--storage-options", json.dumps(s3.options))
    assert code == 3 and "Check the credentials" in error and "dummy" not in error


@pytest.mark.slow
def test_a_failed_clean_up_costs_no_result(s3, expected, caplog):
    options = {"storage_options": s3.options, "scratch": "s3://bucket/tmp"}
    ns.read_graph(*DATA, store="s3://bucket/store", **options)
    s3.fault = lambda method, path: (
        (403, "AccessDenied") if method == "DELETE" or "?delete" in path else None
    )
    for _ in range(2):  # the first leaves its lease behind
        graph = ns.read_graph(*DATA, store="s3://bucket/store", **options)
    assert answer(graph) == answer(ns.read_graph(*DATA, **options)) == expected
    assert "could not be removed" in caplog.text


@pytest.mark.parametrize("is_cut_anew", [False, True])
def test_work_is_taken_up_only_if_the_files_are_cut_alike(
    tmp_path, monkeypatch, expected, is_cut_anew
):
    """The receipts of tasks go by their numbers, and a later release may cut a file otherwise."""
    pl.read_parquet(DATA[1]).write_parquet(nodes := tmp_path / "n.parquet", row_group_size=500)
    job = partial(ns.read_graph, DATA[0], nodes, store=(store := tmp_path / "store"))
    while_sorting(monkeypatch, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        job()
    (begun,) = store.glob("build-*")
    if is_cut_anew:
        monkeypatch.setattr("nird_scale.sources.parquet._FULL_PIECE", 500)
    assert answer(job()) == expected and begun.exists() != is_cut_anew


def test_too_little_disk_keeps_the_work_of_an_earlier_run(tmp_path, monkeypatch, expected):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        while_sorting(patch, lambda: 1 / 0)
        ns.read_graph(*DATA, store=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ns.InputError, match="of disk"):
        patch.setattr(Location, "free_bytes", lambda _: -(10**9))
        ns.read_graph(*DATA, store=tmp_path)
    monkeypatch.setattr(numbering, "number_rows", lambda *_: pytest.fail("read again"))
    assert answer(ns.read_graph(*DATA, store=tmp_path)) == expected


@pytest.mark.parametrize("edges", ["edges", "edges/*.parquet"])
def test_a_folder_rewritten_with_new_part_names_is_stale(tmp_path, edges):
    (tmp_path / "edges").mkdir()
    part = shutil.copy(DATA[0], tmp_path / "edges/part-a.parquet")
    ns.read_graph(tmp_path / edges, store=tmp_path / "store")
    assert not ns.open_graph(tmp_path / "store").info()["stale"]
    os.rename(part, tmp_path / "edges/part-b.parquet")
    assert ns.open_graph(tmp_path / "store").info()["stale"]


@pytest.mark.parametrize("edges", ["edges", "edges/*.parquet", "edges/part-0.parquet"])
def test_a_changed_remote_input_is_stale_and_one_out_of_reach_is_named(s3, tmp_path, edges):
    def info(**options):
        return ns.open_graph(tmp_path, **options).info()

    ns.read_graph(f"s3://bucket/{edges}", store=tmp_path, storage_options=s3.options)
    assert not info(storage_options=s3.options)["warnings"]
    assert "could not be reached" in info()["warnings"][0]
    size = s3.system.size("bucket/edges/part-0.parquet")
    s3.system.pipe("bucket/edges/part-0.parquet", bytes(size))
    assert info(storage_options=s3.options)["stale"]


def test_over_http_a_missing_file_is_bad_input_and_an_outage_is_a_fault(cli, tmp_path):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(int(self.path[1:4]))

        do_HEAD = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        codes = [
            cli("prepare", "--edges", f"{url}/{n}.csv", "--out", tmp_path)[0] for n in (404, 503)
        ]
        server.shutdown()
    assert codes == [2, 3]


def test_nothing_is_uploaded_of_a_file_that_fails_half_way(s3):
    """So a store that commits whatever is closed, as Azure's does, never sees part of a file."""
    s3.requests.clear()
    with (
        pytest.raises(ZeroDivisionError),
        Location.of("s3://bucket/new", s3.options).create() as file,
    ):
        file.write(bytes(60 << 20))
        file.write(1 / 0)
    assert not s3.requests


@pytest.mark.parametrize(
    ("path", "url"),
    [
        ("C:\\data\\*.csv", "C:/data/*.csv"),
        ("/C:/a", "C:/a"),
        ("\\\\host\\share\\a", "//host/share/a"),
    ],
)
def test_windows_paths_get_forward_slashes(path, url):
    assert local.absolute(path, ntpath) == url


@pytest.mark.parametrize(
    ("url", "root"), [("C:/*.csv", "C:/"), ("/*.csv", "/"), ("/a/*.csv", "/a")]
)
def test_the_root_of_a_drive_keeps_its_slash(url, root):
    folder = Location(url).up_to(url.rindex("/"))
    assert folder.url == root and (folder / "*.csv").url == url


def test_a_drive_that_is_not_there_has_no_free_space(monkeypatch):
    monkeypatch.setattr(os.path, "exists", lambda _: False)
    assert Location("/gone/folder").free_bytes() is None


def test_an_azure_container_is_no_password():
    url = "abfss://data@account.dfs.core.windows.net/edges"
    assert str(Location.of(url)) == url
    assert str(Location.of("abfss://me:secret@account/edges")) == "abfss://account/edges"


def test_deletes_that_are_refused_key_by_key(s3, caplog):
    graph = ns.read_graph(*DATA)
    graph.export("age", "s3://bucket/out", storage_options=s3.options)
    with mock.patch("s3fs.S3FileSystem._bulk_delete", mock.AsyncMock(return_value=[])):
        with pytest.raises(OSError, match="did not delete"):
            graph.export("age", "s3://bucket/out", storage_options=s3.options)
        ns.read_graph(*DATA, store="s3://bucket/store", storage_options=s3.options)
    assert "The lease on s3://bucket/store could not be removed" in caplog.text


@pytest.mark.parametrize(
    "reply", [(409, "ConditionalRequestConflict"), (412, "PreconditionFailed")]
)
def test_the_loser_of_a_race_for_the_lease_stops(s3, reply):
    s3.fault = lambda method, path: reply if method == "PUT" and "lease" in path else None
    with pytest.raises(OSError, match="Another job is preparing"):
        ns.read_graph(*DATA, store="s3://bucket/store", storage_options=s3.options)


@pytest.mark.parametrize("reply", [FileExistsError(), StorageFault(5, "Internal error")])
def test_a_lease_that_landed_though_the_reply_was_lost(tmp_path, monkeypatch, expected, reply):
    def landing(file, data):
        file.write(data)
        raise reply

    monkeypatch.setattr(Location, "write_new", landing)
    assert answer(ns.read_graph(*DATA, store=tmp_path / "store")) == expected
