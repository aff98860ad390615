"""Runs one experiment, and scores it against its truth."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import polars as pl

import nird_scale as ns

from ..study import Cell, markdown
from ..worlds import Columns, World

TRIALS = 400
SHAPE_CODES = {"bent_response", "distant_spillover", "slopes_by_arm"}


def analysed(w: World, columns: Columns, **options) -> ns.SpilloverResult:
    graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
    return ns.spillover(graph, "z", "y", **options)


def coin(w: World, rate: float, rng: np.random.Generator) -> np.ndarray:
    return 1 * (rng.random(w.n) < rate)


def scored(result: ns.SpilloverResult, **truths: float) -> dict[str, float]:
    """A fault is "silent" if no grave warning comes with it."""
    is_grave, rejects = any(each.grave for each in result.warnings), result.pvalue <= 0.05
    found = {"rejects": rejects, "rejects silently": rejects and not is_grave, "grave": is_grave}
    found["shape"] = any(each.code in SHAPE_CODES for each in result.warnings)
    for name, truth in truths.items():
        if estimate := getattr(result, name):
            covers = bool(estimate.low <= truth <= estimate.high)
            found |= {f"{name} covers": covers, f"{name} misses silently": not (covers or is_grave)}
            found |= {
                f"{name} error": float(estimate.value - truth),
                f"{name} stderr": estimate.stderr,
            }
    return found


def cell(trial: Callable, quick: bool, trials: int = TRIALS, **keys: object) -> Cell:
    """The keys are the trial's arguments."""
    return Cell(keys, partial(trial, *keys.values()), 2 if quick else trials)


def table(trials: pl.DataFrame, columns: Sequence[str]) -> str:
    """A column that names an estimate has its coverage / its mean stderr over its true spread."""
    keys = [name for name in trials.columns if name not in ("method", "value")]
    rows = []
    for key, part in trials.group_by(keys, maintain_order=True):
        of = {m: each["value"] for (m,), each in part.partition_by("method", as_dict=True).items()}
        row = list(key)
        for name in columns:
            if f"{name} covers" in of:
                ratio = of[f"{name} stderr"].mean() / (of[f"{name} error"].std() or np.nan)
                row.append(f"{of[f'{name} covers'].mean():.3f} / {ratio:.2f}")
            elif name == "spread":
                row.append(f"{of['curve total error'].std():.3f}")
            elif name == "spread against least squares" and "least squares error" in of:
                row.append(f"{of['total error'].std() / of['least squares error'].std():.2f}")
            else:
                row.append(f"{of[name].mean():.3f}" if name in of else "")
        rows.append(row)
    return markdown([*keys, *columns], rows)
