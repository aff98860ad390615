"""A nightly Dagster job to copy: the day's estimate is published only if the gate passes.

    pip install dagster
    NIRD_EXPERIMENT=experiment python -m pipelines.dagster_job 2026-12-20

The folder holds edges.parquet and a table users/DAY.parquet for each day, with the columns id,
treated and spend. `dagster dev -m pipelines.dagster_job` serves the same job with its schedule.
"""

import os
import sys
from pathlib import Path

import dagster as dg

import nird_scale as ns

CHECKS = {
    "graph": {"edges": "${folder}/edges.parquet", "nodes": "${folder}/users/${day}.parquet"},
    "spillover": [
        {
            "name": "no spillover",
            "treatment": "treated",
            "outcome": "spend",
            "expect": "independent",
            "margin": 0.25,
            "min_nodes": 5000,
            "max_missing": 0.05,
        }
    ],
}


def _folder() -> Path:
    return Path(os.environ["NIRD_EXPERIMENT"])


@dg.op
def gate(context: dg.OpExecutionContext) -> float:
    day = context.partition_key
    variables = {"folder": _folder(), "day": day}
    report = ns.run_checks(CHECKS, _folder() / "checks" / day, variables=variables)
    if not report.passed:  # only a run that broke is worth another try
        raise dg.Failure(str(report), allow_retries=report.exit_code == 3)
    return report.table["naive"][0]


@dg.op
def publish(context: dg.OpExecutionContext, estimate: float) -> None:
    (_folder() / f"effect-{context.partition_key}.txt").write_text(f"{estimate:.3f}\n")


@dg.job(partitions_def=dg.DailyPartitionsDefinition(start_date="2026-12-01"))
def nightly() -> None:
    publish(gate())


defs = dg.Definitions(
    jobs=[nightly], schedules=[dg.build_schedule_from_partitioned_job(nightly, hour_of_day=3)]
)

if __name__ == "__main__":
    run = nightly.execute_in_process(partition_key=sys.argv[1], raise_on_error=False)
    sys.exit(0 if run.success else 1)
