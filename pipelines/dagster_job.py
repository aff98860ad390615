"""A nightly Dagster job to copy: the day's estimate is published only if its asset checks pass.

    pip install dagster
    NIRD_EXPERIMENT=experiment python -m pipelines.dagster_job 2026-12-20

The folder holds edges.parquet and a table users/DAY.parquet for each day, with the columns id,
treated and spend. `dagster dev -m pipelines.dagster_job` serves the same job with its schedule.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import dagster as dg
import polars as pl

import nird_scale as ns

DAYS = dg.DailyPartitionsDefinition(start_date="2026-12-01")
TRIAL = {"treatment": "treated", "outcome": "spend"}
CHECKS = {
    "history": "${folder}/history",
    "graph": {"edges": "${folder}/edges.parquet", "nodes": "${folder}/users/${day}.parquet"},
    "spillover": [
        TRIAL | {"name": "no_spillover", "margin": 0.25, "fail_on": "grave"},
        TRIAL | {"name": "sound_data", "min_nodes": 5000, "max_missing": 0.05, "max_change": 0.2},
    ],
}
NAMES = [entry["name"] for entry in CHECKS["spillover"]]


def _folder() -> Path:
    return Path(os.environ["NIRD_EXPERIMENT"])


@dg.asset(partitions_def=DAYS)
def users(context: dg.AssetExecutionContext) -> None:
    """The day's table. Your own job would write it here."""
    rows = pl.scan_parquet(_folder() / f"users/{context.partition_key}.parquet").select(pl.len())
    context.add_output_metadata({"dagster/row_count": rows.collect().item()})


@dg.multi_asset_check(specs=[dg.AssetCheckSpec(n, asset=users, blocking=True) for n in NAMES])
def gate(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
    day = context.run.tags["dagster/partition"]
    out = _folder() / "checks" / day
    report = ns.run_checks(CHECKS, out, variables={"folder": _folder(), "day": day})
    if report.exit_code > 1:  # only a run that broke is worth another try
        raise dg.Failure(str(report), allow_retries=report.exit_code == 3)
    for check in report.to_dict()["tests"]:
        yield dg.AssetCheckResult(
            check_name=check["name"],
            passed=check["status"] in ("passed", "reported"),
            severity=dg.AssetCheckSeverity["WARN" if check["status"] == "warned" else "ERROR"],
            description=check["finding"],
            metadata={"report": dg.MetadataValue.path(out / "report.html")},
        )


@dg.asset(partitions_def=DAYS, deps=[users])
def effect(context: dg.AssetExecutionContext) -> None:
    day = context.partition_key
    estimate = pl.read_parquet(_folder() / "checks" / day / "results.parquet")["naive"][0]
    (_folder() / f"effect-{day}.txt").write_text(f"{estimate:.3f}\n")


job = dg.define_asset_job("nightly")
defs = dg.Definitions(
    assets=[users, effect],
    asset_checks=[gate],
    jobs=[job],
    schedules=[
        dg.ScheduleDefinition(
            job=job,
            cron_schedule="0 3 * * *",
            execution_fn=lambda context: dg.RunRequest(
                partition_key=DAYS.get_last_partition_key(context.scheduled_execution_time)
            ),
        )
    ],
)
nightly = defs.resolve_job_def("nightly")

if __name__ == "__main__":
    run = nightly.execute_in_process(partition_key=sys.argv[1], raise_on_error=False)
    sys.exit(0 if run.success else 1)
