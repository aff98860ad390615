"""Jobs in forked children, under SIGTERM, and after a kill on another host."""

import os
import signal
import subprocess
import sys
import time

import pytest

import nird_scale as ns
from nird_scale.files import Location
from nird_scale.runtime import claims

DATA = "data/edges.parquet", "data/nodes.parquet"

FORKING = """
import os, sys, warnings
import polars as pl
warnings.simplefilter("ignore")
{parent}
if os.fork() == 0:
    import nird_scale as ns
    try:
        print({child})
    except ns.InputError as error:
        print(error)
    sys.stdout.flush()
    os._exit(0)
os.wait()
"""
READ = f"ns.read_graph(*{DATA}).n_nodes"
USE_POLARS = f"pl.read_parquet({DATA[1]!r}).sort('age')"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize(
    ("parent", "child", "outputs"),
    [
        (f"import nird_scale as ns; {READ}", READ, ["2000", "'spawn'"]),
        (USE_POLARS, READ, ["2000", "'spawn'"]),
        ("", READ, ["2000"]),
        (
            USE_POLARS,
            "ns.independence_test(ns.open_graph(sys.argv[1]), 'neighbors(age)', 'spend').n",
            ["2000"],
        ),
    ],
)
def test_a_forked_child_works_or_names_spawn(tmp_path, parent, child, outputs):
    ns.read_graph(*DATA, store=tmp_path)
    command = sys.executable, "-c", FORKING.format(parent=parent, child=child), tmp_path
    printed = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    assert any(output in printed for output in outputs), printed


HOLDING = f"""
import signal, socket, sys, time
socket.gethostname = lambda: "old-pod"
import nird_scale as ns
graph = ns.read_graph(*{DATA}, scratch=sys.argv[1])
print(flush=True)
time.sleep(60)
"""


def test_sigterm_removes_the_scratch_of_a_python_job_and_a_new_pod_that_of_a_killed_one(tmp_path):
    def new_job():
        claims.remove_abandoned.cache_clear()
        ns.read_graph(*DATA, scratch=tmp_path)
        return len(list(tmp_path.glob("*old-pod*")))

    def holding():
        job = subprocess.Popen([sys.executable, "-c", HOLDING, tmp_path], stdout=subprocess.PIPE)
        job.stdout.readline()
        return job

    with holding() as first, holding() as second:
        assert new_job() == 2
        first.terminate()
        assert first.wait() == 143 and len(list(tmp_path.glob("*old-pod*"))) == 1
        second.kill()
    if claims._locks_are_seen(Location.of(tmp_path)):
        assert new_job() == 0


def test_a_programs_own_sigterm_handler_is_left_alone():
    before = signal.signal(signal.SIGTERM, print)
    try:
        graph = ns.read_graph(*DATA)
        assert signal.getsignal(signal.SIGTERM) is print
        del graph
        assert signal.getsignal(signal.SIGTERM) is print
    finally:
        signal.signal(signal.SIGTERM, before)


def test_remote_scratch_is_swept_a_day_after_its_last_sign_of_life(s3):
    root = Location.of("s3://bucket/tmp", s3.options)
    names = [f"nird-scale-other-{digit * 16}" for digit in "abc"]
    for name, age in zip(names, [25 * 3600, 3600]):
        (root / name / "owner.time").write_json(time.time() - age)
    (root / names[2] / "array-0").write(b"of an earlier release, which wrote no time")
    claims.remove_abandoned.cache_clear()
    graph = ns.read_graph(*DATA, scratch=root.url, storage_options=s3.options)
    assert graph.n_nodes and [name for name in root.children() if "-other-" in name] == names[1:]


def test_a_closed_pipe_ends_the_command_quietly():
    read, write = os.pipe()
    os.close(read)
    files = "--edges", "data/edges.parquet", "--nodes", "data/nodes.parquet"
    command = sys.executable, "-m", "nird_scale", "test", *files, "-x", "age", "-y", "spend"
    ended = subprocess.run(command, stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (ended.returncode, ended.stderr) == (141, b"")
