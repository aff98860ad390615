"""Outcomes as JSON records and as a table."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..forks import require_polars
from ..warning import to_json
from .findings import finding
from .outcomes import Outcome

_PARTS = {"": "value", "_stderr": "stderr", "_low": "low", "_high": "high"}
_EFFECTS = ("naive", "direct", "indirect", "total")
_OF_CURVE = ("curve_direct", "curve_indirect", "curve_total", "curve_lift")
_PLACEBO = {f"placebo_{key}": ("placebo", key) for key in ("trials", "rejected", "covered")}


def _flat(*estimates: str) -> dict[str, tuple[str, str]]:
    """For each column, the estimate and its field."""
    return {name + suffix: (name, key) for name in estimates for suffix, key in _PARTS.items()}


def record(outcome: Outcome) -> dict[str, Any]:
    check, result = outcome.check, outcome.result
    verdict = ("status", "dependent", "adjusted_pvalue", "error")
    return (
        {"name": check.name, "kind": check.kind}
        | {name: getattr(outcome, name) for name in verdict}
        | {"finding": finding(outcome)}
        | asdict(check.rule)
        | {"fail_on": list(check.rule.fail_on)}
        | {"screen": check.screen}
        | (asked := {name: getattr(check.asked, name) for name in ("x", "y", "given", "where")})
        | (result.to_dict() if result else {})
        | (asked if check.kind == "influence" else {})
        | ({"missing": result._lack.share} | to_json(outcome.warnings) if result else {})
    )


def as_table(outcomes: Sequence[Outcome]) -> Any:
    """A Polars frame with a row for each test."""
    import polars as pl

    require_polars()
    strings = pl.List(pl.String)
    schema: dict[str, Any] = {
        "name": pl.String,
        "status": pl.String,
        "x": pl.String,
        "y": pl.String,
        "given": strings,
        "where": pl.String,
        "pvalue": pl.Float64,
        "adjusted_pvalue": pl.Float64,
        "effect": pl.Float64,
        "dependent": pl.Boolean,
        "statistic": pl.Float64,
        "n": pl.Int64,
        "null": pl.String,
        "permutations": pl.Int64,
        "seed": pl.UInt64,
        "expect": pl.String,
        "alpha": pl.Float64,
        "min_effect": pl.Float64,
        "screen": pl.String,
        "warnings": strings,
        "error": pl.String,
        **dict.fromkeys(_flat("slope"), pl.Float64),
        "missing": pl.Float64,
        "kind": pl.String,
        "finding": pl.String,
        "margin": pl.Float64,
        "min_nodes": pl.Int64,
        "max_missing": pl.Float64,
        "severity": pl.String,
        **dict.fromkeys(_flat(*_EFFECTS), pl.Float64),
        "warning_codes": strings,
        **dict.fromkeys(_flat("lift"), pl.Float64),
        **dict(zip(_PLACEBO, [pl.Int64, pl.Float64, pl.Float64])),
        "fail_on": strings,
        "max_change": pl.Float64,
        **dict.fromkeys(_flat(*_OF_CURVE), pl.Float64),
        "placebo_curve_covered": pl.Float64,
        "verdict": pl.String,
        **dict.fromkeys(_flat("same_period"), pl.Float64),
    }
    parts = _flat("slope", "same_period", *_EFFECTS, "lift", *_OF_CURVE) | _PLACEBO
    parts["placebo_curve_covered"] = "placebo", "curve_covered"
    records = (
        row | {f"curve_{name}": each for name, each in (row.get("curve") or {}).items()}
        for row in map(record, outcomes)
    )
    rows = [
        row
        | {side: ", ".join(row[side]) for side in "xy"}
        | {c: (row.get(name) or {}).get(key) for c, (name, key) in parts.items()}
        for row in records
    ]
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in schema}, schema)
