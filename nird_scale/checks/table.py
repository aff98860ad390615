"""Outcomes as a table."""

from collections.abc import Sequence
from typing import Any

from ..forks import require_polars
from .outcomes import Outcome

_SLOPE = {"slope": "value", "slope_stderr": "stderr", "slope_low": "low", "slope_high": "high"}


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
        **dict.fromkeys(_SLOPE, pl.Float64),
    }
    rows = [
        row
        | {side: ", ".join(row[side]) for side in "xy"}
        | {name: (row.get("slope") or {}).get(key) for name, key in _SLOPE.items()}
        for row in map(Outcome.to_dict, outcomes)
    ]
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in schema}, schema)
