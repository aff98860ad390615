"""A cluster job to copy: prepare a graph once, then test it.

    dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787
    dask worker tcp://127.0.0.1:8786 --nworkers 2 --nthreads 1 --memory-limit 2GB \\
        --host 127.0.0.1 --dashboard-address 127.0.0.1:0
    python -m pipelines.cluster_job tcp://127.0.0.1:8786 data/edges.parquet data/nodes.parquet out/store

Every worker must see the inputs and the store, which may be a URL such as s3://bucket/store.
If the job is stopped, run it again: it picks up the work that was finished.
"""

import argparse
import json

from distributed import Client

import nird_scale as ns


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name in ("scheduler", "edges", "nodes", "store"):
        parser.add_argument(name)
    flags = parser.parse_args(argv)

    with Client(flags.scheduler) as client:
        # Block sizes follow from the workers' memory limits; pass memory= to use less.
        graph = ns.read_graph(
            flags.edges,
            flags.nodes,
            store=flags.store,
            client=client,
        )
        result = ns.independence_test(graph, "neighbors(treated)", "spend", given=["treated"])
    print(json.dumps(result.to_dict(), indent=2))


if __name__ == "__main__":
    main()
