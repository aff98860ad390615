"""Requests to a mock S3 server, with the inputs and the store on it and two worker processes."""

import json
import os
from collections import Counter

from .measure import NIRD, arguments, print_table, run, simulated
from .mock_s3 import ENVIRONMENT, serving

LATENCY = 0.03  # seconds


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument(
        "--larger", type=int, default=4, help="also count on so many times the graph"
    )
    flags, rows = parser.parse_args(), []
    os.environ.update(ENVIRONMENT)
    settings = [(flags.nodes, 0), (flags.nodes, LATENCY), (flags.larger * flags.nodes, 0)]
    for nodes, latency in settings[: 2 + (flags.larger > 1)]:
        with serving() as server:
            for path in simulated(flags.folder, nodes):
                server.system.put(str(path), f"bucket/{path.name}", recursive=True)
            running = "--workers", 2
            running += "--storage-options", json.dumps(server.options)
            files = "--edges", "s3://bucket/edges.parquet", "--nodes", "s3://bucket/nodes.parquet"
            test = "test", "--graph", "s3://bucket/store", "-x", "neighbors(age)", "-y", "spend"
            jobs = {
                "prepare": ("prepare", *files, "--out", "s3://bucket/store"),
                "first test": test,
            }
            server.latency = latency
            for name, words in (jobs | {"repeat test": test}).items():
                server.requests.clear()
                seconds = run(*NIRD, *words, *running).seconds
                methods = Counter(method for method, _ in server.requests.elements())
                counts = methods.total(), methods["GET"], methods["PUT"]
                rows.append(
                    [name, f"{nodes:,}", f"{1000 * latency:.0f}", *counts, f"{seconds:.1f}"]
                )
    print_table(["job", "nodes", "added latency (ms)", "requests", "GET", "PUT", "seconds"], rows)


if __name__ == "__main__":
    main()
