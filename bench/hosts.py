"""`prepare`, a test and a screen on separate hosts, with private disks and a real S3 server.

Each host is a network namespace with no route out, whose link is held to 1 Gbit/s. It needs root on
Linux with iproute2, and SeaweedFS, which it installs with micromamba if `weed` is not on the path.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .measure import NIRD, arguments, print_table, run, simulated

_NET = "10.77.0"
_SCHEDULER, _S3 = f"tcp://{_NET}.2:8786", f"http://{_NET}.1:8333"
_ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": "dummy-key",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": _S3,
    "AWS_EC2_METADATA_DISABLED": "true",
}
_UPLOAD = """
import sys, time, fsspec, distributed
system = fsspec.filesystem("s3", endpoint_url=sys.argv[1])
for attempt in range(60):
    try:
        system.mkdir("bucket")
        break
    except Exception:
        time.sleep(1)
for path in sys.argv[4:]:
    system.put(path, "bucket/" + "/".join(path.split("/")[-2:]), recursive=True)
with distributed.Client(sys.argv[2]) as client:
    client.wait_for_workers(int(sys.argv[3]), timeout=120)
"""


def _ip(*words: object) -> str:
    return subprocess.run(["ip", *map(str, words)], check=True, capture_output=True).stdout.decode()


class Hosts:
    """Host k has the address 10.77.0.k. All have their disk at one path, and none sees another's."""

    def __init__(self, stack: contextlib.ExitStack, folder: Path, count: int) -> None:
        self._stack, self._folder, self.disk = stack, folder, folder / "disk"
        self._switch = self._namespace("switch")
        _ip("-n", self._switch, "link", "add", "bridge", "type", "bridge")
        _ip("-n", self._switch, "link", "set", "dev", "bridge", "up")
        self._names = {number: self._host(number) for number in range(1, count + 1)}
        self.disk.mkdir()

    def _namespace(self, label: object) -> str:
        _ip("netns", "add", name := f"nird-{os.getpid()}-{label}")
        self._stack.callback(_ip, "netns", "delete", name)
        return name

    def _host(self, number: int) -> str:
        name, port = self._namespace(number), f"port{number}"
        _ip("-n", self._switch, "link", "add", port, "type", "veth", "peer", "eth0", "netns", name)
        _ip("-n", self._switch, "link", "set", port, "master", "bridge", "up")
        _ip("-n", name, "address", "add", f"{_NET}.{number}/24", "dev", "eth0")
        for link in ("lo", "eth0"):
            _ip("-n", name, "link", "set", link, "up")
        for space, link in ((name, "eth0"), (self._switch, port)):
            limit = "tbf", "rate", "1gbit", "burst", "1mb", "latency", "50ms"
            _ip("netns", "exec", space, "tc", "qdisc", "add", "dev", link, "root", *limit)
        (self._folder / f"disk-{number}").mkdir()
        return name

    def on(self, number: int, *command: object) -> list[str]:
        mount = 'mount --bind "$1" "$2" && shift 2 && exec "$@"'
        settings = [
            f"{name}={value}" for name, value in (_ENVIRONMENT | {"TMPDIR": self.disk}).items()
        ]
        words = "ip", "netns", "exec", self._names[number], "unshare", "-m", "sh", "-c", mount, "sh"
        words += self._folder / f"disk-{number}", self.disk, "env", *settings, *command
        return list(map(str, words))

    def start(self, number: int, *command: object) -> None:
        log = self._stack.enter_context((self._folder / f"host-{number}.log").open("w"))
        process = subprocess.Popen(
            self.on(number, *command), stdout=log, stderr=log, process_group=0
        )
        self._stack.callback(process.wait)
        self._stack.callback(os.killpg, process.pid, signal.SIGKILL)

    def sent_bytes(self) -> int:
        links = json.loads(_ip("-n", self._switch, "-json", "-statistics", "link"))
        return sum(each["stats64"]["rx"]["bytes"] for each in links if "port" in each["ifname"])


def _weed(folder: Path) -> str | None:
    own = folder.resolve() / "seaweedfs"
    if not shutil.which("weed") and not own.exists() and shutil.which("micromamba"):
        run("micromamba", "create", "-y", "-q", "-p", own, "-c", "conda-forge", "seaweedfs")
    return shutil.which("weed") or shutil.which("weed", path=own / "bin")


def _may_make_hosts() -> bool:
    if not all(map(shutil.which, ("ip", "tc", "unshare"))):
        return False
    trial = "unshare", "--net", "--mount", "ip", "link", "add", "bridge", "type", "bridge"
    return subprocess.run(trial, capture_output=True).returncode == 0


@contextlib.contextmanager
def cluster(folder: Path, weed: str, workers: int) -> Iterator[Hosts]:
    """The S3 server is host 1, the scheduler 2, and the driver 3. The workers follow."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    with contextlib.ExitStack() as stack:
        hosts, dask = Hosts(stack, folder, 3 + workers), (sys.executable, "-m", "dask")
        server = "server", "-s3", f"-ip={_NET}.1", f"-dir={hosts.disk}", "-master.telemetry=false"
        hosts.start(1, weed, *server, "-master.volumeSizeLimitMB=1024", "-volume.max=30")
        hosts.start(2, *dask, "scheduler", "--host", f"{_NET}.2", "--no-dashboard")
        for number in range(4, 4 + workers):
            size = "--nthreads", 1, "--memory-limit", "900MB", "--no-dashboard"
            hosts.start(number, *dask, "worker", _SCHEDULER, "--host", f"{_NET}.{number}", *size)
        yield hosts
    shutil.rmtree(folder)


def main() -> None:
    parser = arguments(__doc__, 2_000_000)
    parser.add_argument("--workers", type=int, default=4)
    flags, rows = parser.parse_args(), []
    if not _may_make_hosts() or not (weed := _weed(flags.folder)):
        print("Skipped: this needs the right to make network namespaces, iproute2 and SeaweedFS.")
        return
    jobs = {
        flags.nodes: ("test", "-x", "neighbors(age)", "-y", "spend", "--json"),
        flags.nodes // 10: ("screen", "--json"),
    }
    inputs = {nodes: simulated(flags.folder, nodes) for nodes in jobs}
    with cluster(flags.folder.resolve() / "hosts", weed, flags.workers) as hosts:
        files = [path for pair in inputs.values() for path in pair]
        run(*hosts.on(3, sys.executable, "-c", _UPLOAD, _S3, _SCHEDULER, flags.workers, *files))

        def remote(nodes: int, *words: object) -> str:
            before, started = hosts.sent_bytes(), time.perf_counter()
            done = run(*hosts.on(3, *NIRD, *words, "--scheduler", _SCHEDULER))
            sent, seconds = hosts.sent_bytes() - before, time.perf_counter() - started
            rows.append([words[0], f"{nodes:,}", f"{seconds:.1f}", f"{sent / nodes:,.0f}", ""])
            return done.output

        for nodes, words in jobs.items():
            edges, table = (f"s3://bucket/{path.parent.name}/{path.name}" for path in inputs[nodes])
            store = f"s3://bucket/store-{nodes}"
            remote(nodes, "prepare", "--edges", edges, "--nodes", table, "--out", store)
            found = remote(nodes, *words, "--graph", store)
            local = run(*NIRD, *words, "--edges", inputs[nodes][0], "--nodes", inputs[nodes][1])
            rows[-1][-1] = "yes" if found == local.output else "NO"
    print_table(["job", "nodes", "seconds", "bytes a node on the links", "same as threads"], rows)


if __name__ == "__main__":
    main()
