"""A daily ETL job to copy: prepare the graph once, attach each day's table, gate on spillover.

    python -m pipelines.daily_gate data/edges.parquet data/nodes.parquet --store out/friends

Each day's table has the columns id, treated and spend. The job exits 1 unless, on every day, the
effect of the neighbours' treatment on spend is shown to be inside the margin. Otherwise the
ordinary A/B estimate may be biased by that much.
"""

import argparse
import sys

import nird_scale as ns
from nird_scale.testing import assert_independent

MARGIN = 0.25  # the largest spillover that does not matter, in the units of spend
MAX_MISSING = 0.05


def prepared(edges: str, store: str) -> ns.Graph:
    try:
        graph = ns.open_graph(store)
        if not graph.info()["stale"]:
            return graph
    except ns.InputError as reason:
        print(reason, file=sys.stderr)
    return ns.read_graph(edges, store=store)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("edges")
    parser.add_argument("days", nargs="+")
    parser.add_argument("--store", required=True)
    flags = parser.parse_args(argv)

    graph, failures = prepared(flags.edges, flags.store), 0
    for day in flags.days:
        today = graph.with_attributes(day, columns=["treated", "spend"])
        try:
            result = assert_independent(
                today,
                "neighbors(treated)",
                "spend",
                "treated",
                margin=MARGIN,
                max_missing=MAX_MISSING,
            )
            print(f"{day}: passed on {result.n:,} nodes")
        except AssertionError as failure:
            print(f"{day}: FAILED. {failure}")
            failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
