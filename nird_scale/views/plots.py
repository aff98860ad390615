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
_BLUE, _RED, _GREY = "#2563a8", "#c2410c", "#9aa5b1"
_SIZE = 4.6, 3.3  # inches; two panels fit a report side by side


def available() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _plain(text: str, width: int = 46) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(text, width, max_lines=2, placeholder="…").replace("$", r"\$")


def _label(axes: Any, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set(xlabel=_plain(x), ylabel=_plain(y, 34))
    axes.spines[["top", "right"]].set_visible(False)


def _null(result: Any, axes: Any) -> None:
    null, observed = result.null_distribution, result.statistic
    far = observed > 10 * null.max() and null.min() > 0
    bins = (
        np.geomspace(null.min(), observed * 1.5, 60)
        if far
        else np.linspace(0, max(null.max(), observed) * 1.05 + 1e-300, 45)
    )
    axes.hist(null, bins, color=_GREY, label="if independent")
    axes.axvline(observed, color=_RED, lw=2, label=f"observed, p = {result.pvalue:.2g}")
    axes.set(xscale="log" if far else "linear", yticks=[])
    axes.margins(y=0.3)
    axes.legend(loc="upper center", ncols=2, fontsize=9, framealpha=1, edgecolor="white")
    _label(axes, "The statistic against its null", "statistic", "")
    axes.spines["left"].set_visible(False)


def _curve(curve: Any, axes: Any) -> None:
    errors = 2 * curve.spread / np.sqrt(curve.count)
    axes.axhline(np.average(curve.mean, weights=curve.count), color=_GREY, lw=1)
    axes.errorbar(curve.x, curve.mean, errors, fmt="o-", color=_BLUE, ms=4, lw=1.2, elinewidth=0.8)
    if curve.x.min() > 0 and curve.x.max() > 30 * np.median(curve.x):
        axes.set_xscale("log")
    _label(axes, "Binned means (± 2 naive s.e.)", curve.x_label, curve.y_label)


def result_panels(result: Any) -> list[Panel]:
    return [*(partial(_curve, curve) for curve in result._curves), partial(_null, result)]


def degree_panel(facts: dict[str, Any], axes: Any) -> None:
    rows = facts["degree"]["histogram"]
    axes.bar(range(len(rows)), [row["nodes"] for row in rows], color=_BLUE, log=True)
    ticks = range(0, len(rows), 1 + len(rows) // 10)
    axes.set_xticks(ticks, [f"{rows[tick]['from']:,}" for tick in ticks], fontsize=8)
    axes.set_ylim(bottom=0.5)
    _label(axes, "Degree distribution", "degree (each bar spans a doubling)", "nodes")


def heat_panel(rows: Sequence[dict[str, Any]], axes: Any) -> None:
    """Rows have x, y, effect and dependent; a pair that could not run is grey."""
    xs, ys = (list(dict.fromkeys(row[side] for row in rows)) for side in "xy")
    effects = np.full((len(xs), len(ys)), np.nan)
    for row in rows:
        place = xs.index(row["x"]), ys.index(row["y"])
        effects[place] = np.nan if row["effect"] is None else row["effect"]
        if row["dependent"]:
            axes.plot(*place[::-1], "o", color=_RED, mec="white", ms=7)
    axes.set_facecolor(_GREY)
    image = axes.imshow(
        effects, cmap="Blues", aspect="auto", vmin=0, vmax=np.nanmax([*effects.ravel(), 1e-9])
    )
    axes.set_xticks(
        range(len(ys)), [_plain(y, 18) for y in ys], rotation=45, ha="right", fontsize=8
    )
    axes.set_yticks(range(len(xs)), [_plain(x, 24) for x in xs], fontsize=8)
    axes.figure.colorbar(image, ax=axes, label="effect")
    axes.set_title("A dot marks a dependence", fontsize=11, fontweight="bold")
    axes.figure.set_size_inches(
        max(_SIZE[0], 2.5 + 0.3 * len(ys)), max(_SIZE[1], 1.5 + 0.28 * len(xs))
    )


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
