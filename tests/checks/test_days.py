"""A history by day, what a failure names, and the folders that a gate writes to."""

import errno
import json
import os
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import nird_scale as ns
from nird_scale.checks.folders import require_writable
from nird_scale.errors import StorageFault
from nird_scale.files import Location
from nird_scale.store.manifest import fingerprint

from .test_history import ENTRY, graph

QUICK = ENTRY | {"null": "permutation", "permutations": 99}


@pytest.fixture(scope="module")
def sized():
    """Graphs by their share of the edges."""
    return {share: ns.read_graph(**graph(edges=share)) for share in (0.6, 0.9, 1)}


def night(folder, data, day, accept=False, out=None, top=None, entry=None, **variables):
    checks = {"history": str(folder), "graph": data, "test": [QUICK | (entry or {})]} | (top or {})
    return ns.run_checks(checks, out, variables={"day": day} | variables, accept=accept)


def test_reruns_of_a_day_count_once_however_the_day_is_written(sized, tmp_path):
    for day in ("2026-11-01", "2026-11-02"):
        night(tmp_path, sized[1], day, until="2030-01-01")
    for day in ("2026-11-03", "20261103", "2026/11/03", "2026-11-03T00:00:00+00:00"):
        assert night(tmp_path, sized[0.9], day, until="2030-01-01")
    report = night(tmp_path, sized[1], "2026-11-04", until="2030-01-01")
    assert report and "in line with the last 3 passing runs" in str(report)


def test_a_backfill_is_compared_with_the_days_before_it(sized, tmp_path):
    for day, share in enumerate([0.6, 0.6, 1, 1, 1], 1):
        assert night(tmp_path, sized[share], f"2026-11-0{day}", accept=day == 3)
    assert night(tmp_path, sized[0.6], "2026-11-02")
    assert not night(tmp_path, sized[1], "2026-11-02")
    assert night(tmp_path, sized[1], "2026-11-03")  # the accepted day, again
    assert night(tmp_path, sized[1], "2026-11-06")


def test_files_of_the_earlier_release_know_their_day(sized, tmp_path):
    for day, share in ((1, 0.6), (2, 1), (3, 1)):
        night(tmp_path, sized[share], f"2026110{day}", accept=day == 2)
    for file in list(tmp_path.iterdir()):
        document = json.loads(file.read_text())
        head = {key: document.pop(key) for key in ("format", "format_version", "checksum")}
        del document["days"], document["settings"], document["checks"][0]["settings"]
        document["day"] = document["day"].replace("-", "")
        file.unlink()
        head["checksum"] = fingerprint(document)
        (tmp_path / f"{file.name[:-16]}.json").write_text(json.dumps(head | document))
    assert "nothing to compare" in str(night(tmp_path, sized[0.6], "2026-11-01"))
    assert night(tmp_path, sized[1], "2026-11-04")
    assert not night(tmp_path, sized[0.6], "2026-11-04")


def test_a_failure_first_names_what_was_changed_but_no_secret(tmp_path):
    def run(day, country, edges=1, **options):
        top = {"storage_options": {"secret": "${key}"}}
        data = graph(edges=edges) | options | {"derive": {"note": "id || '${country}${job}'"}}
        variables = {"country": country, "job": f"job{day}", "key": f"hunter{country}"}
        return night(tmp_path, data, f"2026-11-0{day}", top=top, **variables).to_dict()["tests"][0]

    assert [run(day, "NO")["status"] for day in (1, 2)] == ["passed"] * 2
    assert run(3, "NO", directed=True)["finding"].startswith(
        "The set-up has changed: directed is True"
    )
    words = run(3, "DE", edges=0.5)["finding"]
    assert re.match(
        r"The set-up has changed: \$\{country} is 'DE', where .* 'NO'\. To keep a hist", words
    )
    assert run(3, "NO", edges=0.5)["finding"].startswith("The number of")
    assert not any("hunter" in file.read_text() for file in tmp_path.iterdir())


def test_a_change_in_a_vectors_length_is_named(tmp_path):
    def run(day, length):
        data = graph()
        data["nodes"]["v"] = data["nodes"]["x"][:, None] * range(1, length + 1)
        entry = {"x": "neighbors(v)", "null": "auto"}
        return night(tmp_path, data, day, entry=entry)

    assert run("2026-11-01", 6)
    assert "the length of v is 8, where earlier runs had 6" in str(run("2026-11-02", 8))


def test_first_runs_on_a_new_history_may_overlap(s3):
    folder = Location.of("s3://bucket/new", s3.options)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: require_writable(folder, "history"), range(32)))
    assert folder.children() == []
    with pytest.raises(ns.InputError, match="is a file"):
        require_writable(Location.of("s3://bucket/nodes.parquet", s3.options), "history")


def test_an_archived_file_is_named_and_no_deletes_are_needed(sized, s3, monkeypatch):
    def refuse(self):
        raise StorageFault(errno.EACCES, "Access Denied")

    monkeypatch.setattr("nird_scale.files.remote.Remote.remove", refuse)
    top = {"storage_options": s3.options}
    for day in ("2026-11-01", "2026-11-02"):
        assert night("s3://bucket/h", sized[1], day, top=top)
    s3.system.invalidate_cache()
    _probe, oldest, _ = sorted(s3.system.ls("bucket/h"))
    s3.system.pipe_file(oldest, s3.system.cat(oldest), StorageClass="GLACIER")
    report = night("s3://bucket/h", sized[0.6], "2026-11-03", top=top)
    assert report.exit_code == 1 and f"archived: '{oldest.split('/')[-1]}'" in str(report)


@pytest.mark.parametrize("name", ["report.html", "results.json", "-2026-11-01.json"])
def test_a_full_disk_leaves_no_file_that_says_passed(sized, tmp_path, monkeypatch, name):
    write = Location.write

    def fill(self, *data):
        if self.name.endswith(name):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, *data)

    monkeypatch.setattr(Location, "write", fill)
    monkeypatch.setattr("nird_scale.views.plots.available", bool)
    with pytest.raises(OSError, match="No space"):
        night(tmp_path / "history", sized[1], "2026-11-01", out=tmp_path / "out")
    assert not list(tmp_path.glob("*/*"))


def test_old_leftovers_go_and_the_report_opens_with_a_table(sized, tmp_path):
    names = [
        "out/report.html.0a1b2c.tmp",
        "h/2026Z-0.json.0a1b2c.tmp",
        "h/mine.tmp",
        "h/new.json.1.tmp",
    ]
    for name in names:
        Location.of(tmp_path / name).write(b"cut")
        os.utime(tmp_path / name, None if "new" in name else (0, 0))
    top = {"test": [QUICK, QUICK | {"name": "<second>", "expect": "independent"}]}
    night(tmp_path / "h", sized[1], "2026-11-01", out=tmp_path / "out", top=top)
    assert [(tmp_path / name).exists() for name in names] == [False, False, True, True]
    opening = (
        (tmp_path / "out/report.html").read_text("utf-8").split("</h1>")[1].split("</table>")[0]
    )
    assert "<p" not in opening
    assert re.findall(r">(\w+)</span></td><td[^>]*>(.*?)<", opening) == [
        ("failed", "&lt;second&gt;"),
        ("passed", "labels"),
    ]
