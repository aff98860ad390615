"""Pictures, drawn with Matplotlib (the `plot` extra). Users' names are never read as TeX."""

import importlib.util
import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

Panel = Callable[[Any], None]
BLUE, RED, GREY = "#2563a8", "#c2410c", "#9aa5b1"
_SIZE = 4.6, 3.6  # inches; two panels fit a report side by side
_MARKS = {"^": "y rises with x", "v": "y falls with x", "o": "dependent, in no one direction"}
_LEVEL_CHARACTERS = 36  # of tick labels that fit side by side
_BY_TYPE = {
    "date": "{} (days since 1970)",
    "timestamp": "{} (days since 1970)",
    "feature": "leading feature of {}",
}
_MOST_RATIO = 16  # a pair of labels that never meet would otherwise take the whole colour scale
_LEAST_REACH = 0.25  # of that scale, in doublings, so that noise does not look like a pattern


def available() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def wrapped(text: str, width: int = 46, lines: int = 2) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if lines == 1:
        text = text if len(text) <= width else text[: width - 1] + "…"
    return textwrap.fill(text, width, max_lines=lines, placeholder="…").replace("$", r"\$")


def _axis_label(quantity: Any) -> str:
    if quantity is None:
        return "the pattern in x that y follows most (standard deviations)"
    name = quantity.name if quantity.level is None else f"{quantity.name} = {quantity.level}"
    name = _BY_TYPE.get(quantity.type, "{}").format(name)
    if quantity.level is None:
        name = f"neighbours' mean {name}" if quantity.averaged else name
    else:
        name += f" (one of {quantity.levels} levels)" if quantity.levels > 2 else ""
        name = f"share of neighbours with {name}" if quantity.averaged else f"share with {name}"
    return name + (", adjusted for the given variables" if quantity.adjusted else "")


def set_labels(axes: Any, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set(xlabel=wrapped(x), ylabel=wrapped(y, 34, 3))
    axes.spines[["top", "right"]].set_visible(False)


def few_ticks(axes: Any) -> None:
    """Few and short labels along the x axis, so that they cannot overprint."""
    if axes.get_xscale() == "log":
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-2, 5), useMathText=True)


def key_below(axes: Any, *entries: Any, **options: Any) -> None:
    """A legend under the axis label, where it can cover no data."""
    from matplotlib.transforms import ScaledTranslation

    lines = axes.get_xlabel().count("\n") + bool(axes.get_xlabel())
    down = ScaledTranslation(0, -0.22 - 0.17 * lines, axes.figure.dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axes.transAxes + down}
    axes.legend(
        *entries, loc="upper center", **place, fontsize=8, frameon=False, **{"ncols": 2} | options
    )


def _null(result: Any, axes: Any) -> None:
    null, observed = result.null_distribution, result.statistic
    far = observed > 10 * null.max() and null.min() > 0
    bins = (
        np.geomspace(null.min(), observed * 1.5, 60)
        if far
        else np.linspace(0, max(null.max(), observed) * 1.05 + 1e-300, 45)
    )
    axes.hist(null, bins, color=GREY, label="by chance")
    axes.axvline(observed, color=RED, lw=2, label=f"observed, p = {result.pvalue:.2g}")
    axes.set(xscale="log" if far else "linear", yticks=[])
    few_ticks(axes)
    set_labels(axes, "The statistic, against chance", "statistic", "")
    key_below(axes)
    axes.spines["left"].set_visible(False)


def _curve(curve: Any, axes: Any) -> None:
    errors = 2 * curve.spread / np.sqrt(curve.count)
    axes.axhline(np.average(curve.mean, weights=curve.count), color=GREY, lw=1)
    axes.errorbar(curve.x, curve.mean, errors, fmt="o-", color=BLUE, ms=4, lw=1.2, elinewidth=0.8)
    if curve.x.min() > 0 and curve.x.max() > 30 * np.median(curve.x):
        axes.set_xscale("log")
    few_ticks(axes)
    set_labels(axes, "The mean of y along x", _axis_label(curve.of_x), _axis_label(curve.of_y))
    key_below(axes, ["overall mean", "95% range if nodes were independent"], columnspacing=1)


def _named_ticks(axes: Any, columns: Sequence[str], rows: Sequence[str], width: int) -> None:
    """The figure grows with them, and they are slanted unless all are short."""
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    is_short = max(map(len, columns)) * len(columns) <= _LEVEL_CHARACTERS
    names = [wrapped(name, width, 1) for name in columns]
    axes.set_xticks(range(len(columns)), names, fontsize=8, **({} if is_short else slant))
    axes.set_yticks(range(len(rows)), [wrapped(name, width, 1) for name in rows], fontsize=8)
    grow(axes, 2.8 + 0.2 * len(columns), 1.8 + 0.2 * len(rows))


def grow(axes: Any, width: float, height: float) -> None:
    """Make every panel of the figure at least so many inches in size."""
    panels, (now_wide, now_high) = axes.get_gridspec().ncols, axes.figure.get_size_inches()
    axes.figure.set_size_inches(max(now_wide, width * panels), max(now_high, height))


def _mixing(mixing: Any, axes: Any) -> None:
    logs = np.log2(np.clip(mixing.ratio, 1 / _MOST_RATIO, _MOST_RATIO))
    reach = max(np.nanmax(np.abs([*logs.ravel(), 0])), _LEAST_REACH)
    axes.set_facecolor(GREY)
    image = axes.imshow(logs, cmap="RdBu_r", aspect="auto", vmin=-reach, vmax=reach)
    _named_ticks(axes, mixing.x_levels, mixing.y_levels, 20)
    ticks = np.linspace(-reach, reach, 5)
    bar = axes.figure.colorbar(image, ax=axes, ticks=ticks, label="times as often as expected")
    bar.set_ticklabels([f"{2**tick:.3g}" if reach < 1 else f"{2**tick:.2g}" for tick in ticks])
    names = (
        ("neighbours' " if q.averaged else "own ") + q.name for q in (mixing.of_x, mixing.of_y)
    )
    set_labels(axes, "Which labels go together", *names)


def result_panels(result: Any) -> list[Panel]:
    shapes = (partial(_mixing if hasattr(c, "ratio") else _curve, c) for c in result._curves)
    return [*shapes, partial(_null, result)]


# By whether the check passed, and whether its whole run did.
_RUN_STYLES: dict[tuple[bool, bool], tuple[str, dict[str, Any]]] = {
    (True, True): ("passed", {"fmt": "o", "color": BLUE, "ms": 4}),
    (True, False): ("another check failed", {"fmt": "o", "color": BLUE, "ms": 4, "mfc": "white"}),
    (False, False): ("failed", {"fmt": "X", "color": RED, "ms": 6}),
}


def _run_names(runs: Sequence[Any]) -> list[str]:
    """The date that a variable gave, or else when it ran."""
    is_one_day = runs[0].created[:10] == runs[-1].created[:10]
    part = slice(11, 19) if is_one_day else slice(10)
    return [run.day[:10] if run.day else run.created[part] for run in runs]


def history_panel(past: Any, passed: bool, most: float | None, axes: Any) -> None:
    """A check's size over the runs. `passed` is of this run, and `most` is its `max_change`."""
    runs = [*past.runs, past.now]
    states = [*((run.passed, run.passed and run.run_passed) for run in past.runs), (passed, passed)]
    for state, (label, style) in _RUN_STYLES.items():
        if places := [k for k, each in enumerate(states) if each == state]:
            values, *ends = np.array(
                [(s.value, s.low, s.high) for s in (runs[k].size for k in places)]
            ).T
            axes.errorbar(places, values, np.abs(ends - values), lw=1, label=label, **style)
    accepted = [k for k, run in enumerate(runs) if run.is_accepted and all(states[k])]
    for k in accepted:
        axes.axvline(k - 0.5, color=GREY, ls=":", label="accepted" if k == accepted[0] else None)
    if most is not None and past.standard and not past.now.is_accepted:
        first = min(k for k, run in enumerate(runs) if run in past.standard or run is past.now)
        low, high = (past.usual_size * (1 + side * most) for side in (-1, 1))
        span = [first - 0.5, len(runs) - 0.5]
        axes.fill_between(span, low, high, color=GREY, alpha=0.25, lw=0, label="within max_change")
    ticks, names = np.unique(np.linspace(0, len(runs) - 1, 4).round().astype(int)), _run_names(runs)
    axes.set_xticks(ticks, [*(names[k] for k in ticks[:-1]), "this run"], fontsize=8)
    axes.set_xlim(-0.5 - 0.02 * len(runs), len(runs) * 1.02 - 0.5)
    set_labels(axes, "Over the runs", "", f"{past.now.measure}, with 95% intervals")
    key_below(axes, ncols=3)


def degree_panel(facts: dict[str, Any], axes: Any) -> None:
    rows = facts["degree"]["histogram"]
    axes.bar(range(len(rows)), [row["nodes"] for row in rows], color=BLUE, log=True)
    ticks = range(0, len(rows), 1 + len(rows) // 8)
    axes.set_xticks(ticks, [f"{rows[tick]['from']:,}" for tick in ticks], fontsize=8)
    axes.set_ylim(bottom=0.5)
    set_labels(axes, "Degree distribution", "degree (each bar spans a doubling)", "nodes")


def _mark(row: dict[str, Any]) -> str | None:
    if not row["dependent"]:
        return None
    has_sign = row.get("slope") is not None and row["slope_low"] * row["slope_high"] > 0
    return ("^" if row["slope"] > 0 else "v") if has_sign else "o"


def heat_panel(rows: Sequence[dict[str, Any]], axes: Any) -> None:
    """The effect of each pair: red where y rises with x, and blue where it falls. Rows are a screen's."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    xs, ys = (list(dict.fromkeys(row[name] for row in rows)) for name in "xy")
    signed, unsigned = np.full((2, len(xs), len(ys)), np.nan)
    style: dict[str, Any] = {"color": "black", "mec": "white", "ms": 8, "ls": ""}
    for row in rows:
        place, slope = (xs.index(row["x"]), ys.index(row["y"])), row.get("slope")
        if row["effect"] is not None:
            (unsigned if slope is None else signed)[place] = np.copysign(row["effect"], slope or 1)
        if mark := _mark(row):
            axes.plot(*place[::-1], marker=mark, **style)
    reach = np.nanmax(np.abs([*signed.ravel(), *unsigned.ravel(), 1e-9]))
    axes.patch.set(hatch="///", edgecolor=GREY)
    image = axes.imshow(signed, cmap="RdBu_r", aspect="auto", vmin=-reach, vmax=reach)
    axes.imshow(unsigned, cmap="Greys", aspect="auto", vmin=0, vmax=1.5 * reach)
    _named_ticks(axes, ys, xs, 28)
    axes.figure.colorbar(image, ax=axes, label="effect, with the sign of the slope")
    used = set(map(_mark, rows))
    key: list[Any] = [
        Line2D([], [], marker=m, label=_MARKS[m], **style) for m in _MARKS if m in used
    ]
    if not np.isnan(unsigned).all():
        key.append(Patch(color=GREY, label="greys: an effect without a slope"))
    if (np.isnan(signed) & np.isnan(unsigned)).any():
        key.append(Patch(fill=False, hatch="///", edgecolor=GREY, label="not tested"))
    if key:
        axes.figure.legend(
            handles=key, loc="outside lower center", ncols=2, fontsize=8, frameon=False
        )
    set_labels(axes, "Which y depends on which x", "y", "x")
    grow(axes, 5.6, 3.8)


def figure(panels: Sequence[Panel], managed: bool = True) -> Any:
    """Side by side. A `managed` figure is pyplot's, so `plt.show()` and notebooks show it."""
    if not available():
        raise ImportError("Pictures need Matplotlib. Install nird-scale with the extra: [plot].")
    if managed:
        from matplotlib.pyplot import figure as new
    else:
        from matplotlib.figure import Figure as new  # type: ignore[assignment]
    drawn = new(figsize=(_SIZE[0] * len(panels), _SIZE[1]), layout="constrained")
    for panel, axes in zip(panels, drawn.subplots(1, len(panels), squeeze=False)[0]):
        panel(axes)
    return drawn


def svg(panel: Panel) -> bytes:
    import matplotlib

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "nird", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
        figure([panel], managed=False).savefig(
            buffer := io.BytesIO(), format="svg", metadata={"Date": None}
        )
    return buffer.getvalue()
