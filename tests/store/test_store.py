"""A store is whole or is named as not being so, and nothing of a user's is ever overwritten."""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from nird_scale.files import Location
from nird_scale.ingest.edges import numbering, sorting
from nird_scale.ingest.nodes import parts
from nird_scale.store import keys

from .. import oracle

DATA = "data/edges.parquet", "data/nodes.parquet"


def answer(graph):
    return ns.independence_test(graph, "neighbors(age)", "spend")


@pytest.fixture(scope="module")
def expected():
    return answer(ns.read_graph(*DATA))


@pytest.fixture
def store(tmp_path):
    ns.read_graph(*DATA, store=tmp_path / "store")
    return tmp_path / "store"


def failing_after(monkeypatch, calls, error):
    """Let `sort_edges` run so many times, and return the list of its runs."""
    original, done = sorting.sort_edges, []

    def build(*arguments):
        if len(done) >= calls:
            raise error
        done.append(arguments[-2:])
        return original(*arguments)

    monkeypatch.setattr(sorting, "sort_edges", build)
    return done


def test_an_interrupted_prepare_does_not_open_and_a_rerun_picks_up(tmp_path, monkeypatch, expected):
    with oracle.cut(4, 4):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            before = failing_after(patch, 2, KeyboardInterrupt())
            ns.read_graph(*DATA, store=tmp_path)
        with pytest.raises(ns.InputError, match="unfinished"):
            ns.open_graph(tmp_path)
        after = failing_after(monkeypatch, 99, None)
        monkeypatch.setattr(numbering, "spill_cells", lambda *_, **__: pytest.fail("read again"))
        assert answer(ns.read_graph(*DATA, store=tmp_path)) == expected
    assert len(before) + len(after) == len({*before, *after}) >= 4
    assert not list(tmp_path.glob("*/work"))


KILLED = """
import os, signal, sys
from nird_scale.cli.main import main
from nird_scale.ingest.edges import sorting
sorting.sort_edges = lambda *_: os.kill(os.getpid(), {signal})
sys.exit(main())
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_prepare_spares_the_old_store_and_leaves_no_scratch(
    store, tmp_path, expected, how
):
    words = [
        "prepare",
        "--edges",
        DATA[0],
        "--nodes",
        DATA[1],
        "--out",
        store,
        "--scratch",
        tmp_path / "s",
    ]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED.format(signal=int(how)), *words, "--directed"]
    )
    assert killed.returncode == (130 if how == signal.SIGTERM else -how)
    assert answer(ns.open_graph(store)) == expected
    subprocess.run([sys.executable, "-m", "nird_scale", *words], check=True)
    assert answer(ns.open_graph(store)) == expected
    assert len(list(store.glob("build-*"))) == 1 and not list((tmp_path / "s").iterdir())


def test_bad_input_spares_the_old_store(store, expected):
    with pytest.raises(ns.InputError):
        ns.read_graph({"source": [-1], "target": [-2]}, DATA[1], store=store)
    assert answer(ns.open_graph(store)) == expected


def test_a_users_files_in_a_store_survive_a_new_prepare(store):
    (store / "build-notes.txt").write_text("mine")
    ns.read_graph(*DATA, store=store)
    assert (store / "build-notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_a_folder_that_is_not_a_store_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ns.InputError, match="not a store"):
        ns.read_graph(*DATA, store=tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "{}")]


def flip(file):
    data = bytearray(file.read_bytes())
    for position in range(len(data) // 50, len(data) * 9 // 10, len(data) // 7):
        data[position] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("pattern", ["*/edges/*", "*/nodes/*", "manifest.json"])
@pytest.mark.parametrize("harm", [flip, lambda file: os.truncate(file, 100), os.unlink])
def test_damage_is_named_and_prepare_mends_it(store, expected, pattern, harm):
    harm(next(store.glob(pattern)))
    with pytest.raises(ns.InputError, match="damaged|unfinished"):
        answer(ns.open_graph(store))
    assert answer(ns.read_graph(*DATA, store=store)) == expected


def test_a_later_format_is_named_and_not_overwritten(store):
    manifest = store / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    for attempt in (lambda: ns.open_graph(store), lambda: ns.read_graph(*DATA, store=store)):
        with pytest.raises(ns.InputError, match="format version 99.*Upgrade"):
            attempt()


def test_changed_inputs_are_named_and_vanished_ones_are_not(tmp_path):
    (tmp_path / "edges").mkdir()
    shutil.copy(DATA[0], tmp_path / "edges/0.parquet")
    nodes = shutil.copy(DATA[1], tmp_path)
    ns.read_graph(tmp_path / "edges", nodes, store=tmp_path / "store")

    def warnings():
        return " ".join(answer(ns.open_graph(tmp_path / "store")).warnings)

    assert warnings() == ""
    pl.read_parquet(nodes).head(5).write_parquet(nodes)
    assert "out of date" in warnings() and "nodes.parquet" in warnings()
    os.unlink(nodes)
    assert warnings() == ""
    shutil.copy(DATA[0], tmp_path / "edges/1.parquet")
    assert "out of date" in warnings()


def test_a_store_can_be_moved_and_read_by_several_jobs_at_once(store, tmp_path, expected):
    moved = shutil.move(store, tmp_path / "moved")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: answer(ns.open_graph(moved)), range(4))) == [expected] * 4


def test_a_read_only_store_works(store, expected, monkeypatch):
    create = Location.create

    def refuse(location):  # permission bits do not bind root
        if location.url.startswith(str(store)):
            raise PermissionError(location.url)
        return create(location)

    monkeypatch.setattr(Location, "create", refuse)
    assert answer(ns.open_graph(store)) == expected


def test_scratch_lives_as_long_as_a_graph_needs_it(tmp_path):
    graph = ns.read_graph(*DATA, scratch=tmp_path)
    for _ in range(3):
        graph = graph.with_attributes({"id": range(2000), "spend": np.arange(2000.0)})
    result = answer(graph)
    assert len(list(tmp_path.iterdir())) == 2
    del graph
    gc.collect()
    assert result.n == 2000 and not list(tmp_path.iterdir())


def test_with_attributes_adds_and_replaces_by_id(store, expected):
    graph, nodes = ns.open_graph(store), pl.read_parquet(DATA[1])
    new = (
        nodes.select(pl.col("id").cast(str), spend=pl.col("age").sin(), extra=1)
        .tail(1500)
        .reverse()
    )
    joined = nodes.drop("spend").join(new.with_columns(pl.col("id").cast(int)), on="id", how="left")
    attached = graph.with_attributes(new)
    assert answer(attached) == answer(ns.read_graph(DATA[0], joined))
    assert attached.info()["columns"]["extra"]["missing"] == 500
    assert answer(graph) == expected and "extra" not in graph.columns
    with pytest.raises(ns.InputError, match="Only 0 of the 2 ids"):
        graph.with_attributes({"id": ["a", "b"], "x": [1, 2]})


def test_colliding_ids_get_another_salt(monkeypatch):
    def colliding(ids, salt):
        found = keys.keys_of(ids, salt)
        return found if salt else found >> np.uint64(63) << np.uint64(63)

    monkeypatch.setattr(parts, "keys_of", colliding)
    graph = ns.read_graph({"source": ["a", "b"], "target": ["b", "c"]}, {"id": list("abc")})
    assert (graph.n_nodes, graph.n_edges, graph._stored.manifest.salt) == (3, 2, 1)


def test_a_refused_prepare_can_be_run_again(tmp_path, monkeypatch):
    """The task of the sound file is still running when that of the other fails."""
    write = numbering.write_run
    monkeypatch.setattr(numbering, "write_run", lambda *run: time.sleep(0.3) or write(*run))
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file, weight in zip(files, (1, -1)):
        file.write_text(f"source,target,w\n1,2,{weight}\n")
    with pytest.raises(ns.InputError, match="weight"):
        ns.read_graph(files, weight="w", store=tmp_path / "store")
    assert ns.read_graph(files[0], weight="w", store=tmp_path / "store").n_edges == 1
