"""The scoreboard's tables: of one version, and of two on the same data."""

import polars as pl

from ..study import markdown

_KEYS = ["kind", "cell", "trial"]
# What is counted: the figure that it rests on, and when a trial counts.
_COUNTS = {
    "level": pl.col("y pvalue") <= 0.05,
    "power": pl.col("y1 pvalue") <= 0.05,
    "coverage": pl.col("y covers") > 0,
    "coverage with an effect": pl.col("y1 covers") > 0,
    "grave": pl.col("y grave") > 0,
}
_NAMES = [f"{y} {f}" for y in ("y", "y1") for f in ("pvalue", "covers", "width", "grave")]


def outcomes(trials: pl.DataFrame) -> pl.DataFrame:
    """A row for each trial, with a flag for each count and the width of the interval."""
    wide = trials.pivot("method", index=_KEYS, values="value")
    wide = wide.with_columns(pl.lit(None, pl.Float64).alias(n) for n in _NAMES if n not in wide)
    return wide.select(*_KEYS, width="y width", **_COUNTS)


def _share(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _means(found: pl.DataFrame, by: list[str]) -> dict[tuple, tuple]:
    """Each cell weighs alike."""
    cells = found.group_by("kind", "cell", maintain_order=True).agg(pl.col(*_COUNTS).mean())
    groups = cells.group_by(by, maintain_order=True) if by else [(("all",), cells)]
    return {key: part.select(pl.col(*_COUNTS).mean()).row(0) for key, part in groups}


def table(versions: list[pl.DataFrame], by: list[str]) -> str:
    """With two versions, an entry reads "before → after", on the trials that both have."""
    shared = versions[0].join(versions[-1], _KEYS, how="semi")
    versions = [each.join(shared, _KEYS, how="semi") for each in versions]
    means = [_means(each, by) | _means(each, []) for each in versions]
    rows = []
    for key in means[-1]:
        entries = [dict.fromkeys(map(_share, each)) for each in zip(*(m[key] for m in means))]
        rows.append([*key, *[""] * (len(by) - len(key)), *map(" → ".join, entries)])
    return markdown([*by, *_COUNTS], rows)


def changes(before: pl.DataFrame, after: pl.DataFrame) -> list[str]:
    """The trials that both have; how many decisions of each kind were added and removed; the ratio
    of the intervals' widths; and the cell that changed most."""
    both = before.join(after, _KEYS, suffix=" after")
    shifts = {name: pl.col(f"{name} after").cast(int) - pl.col(name).cast(int) for name in _COUNTS}
    both = both.with_columns(**{f"{name} shift": shift for name, shift in shifts.items()})
    counts = [f"+{(s > 0).sum()} −{(s < 0).sum()}" for s in (both[f"{n} shift"] for n in _COUNTS)]
    width = both.select((pl.col("width after") / pl.col("width")).log().mean().exp()).item()
    _, name, (cell,), part = max(
        (
            (abs(part[f"{name} shift"].sum()), name, key, part)
            for key, part in both.group_by("cell", maintain_order=True)
            for name in _COUNTS
        ),
        key=lambda each: each[0],
    )
    old, new = part[name].mean(), part[f"{name} after"].mean()
    most = f"{cell}: {name} {old:.2f} → {new:.2f}" if old != new else ""
    return [str(len(both)), *counts, f"{width:.2f}" if width else "", most]


CHANGES = ["trials", *_COUNTS, "width of intervals", "greatest change"]
