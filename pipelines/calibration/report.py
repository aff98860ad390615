"""Tables and QQ plots from the p-values of a study."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import beta, kstest

from ..study import markdown, rate


def _values(cell: pl.DataFrame, method: str) -> pl.Series:
    return cell.filter(method=method)["value"]


def _share(flags: pl.Series) -> str:
    return "" if flags.is_empty() else f"{flags.mean():.3f}"


def table(trials: pl.DataFrame) -> str:
    """A row for each cell. "Silent" is the share of trials that reject without any warning."""
    keys = [name for name in trials.columns if name not in ("method", "value")]
    methods = trials["method"].unique(maintain_order=True)
    others = [m for m in methods if not m.startswith("default") and "warns" not in m]
    rows = []
    for key, cell in trials.group_by(keys, maintain_order=True):
        ours, warns = _values(cell, "default"), _values(cell, "default warns")
        figures = [
            len(ours),
            rate(ours, interval=True),
            rate(ours, 0.01),
            _share((ours <= 0.05) & (warns == 0)),
            f"{kstest(ours, 'uniform').pvalue:.2f}",
            rate(_values(cell, "default power")),
            _share(warns),
            _share(_values(cell, "default warns gravely")),
            _share(_values(cell, "default power warns gravely")),
            _share(_values(cell, "default warns of groups")),
            _share(_values(cell, "default power warns of groups")),
        ]
        rows.append([*key, *figures, *(rate(_values(cell, other)) for other in others)])
    head = ["trials", "rejects at 0.05", "at 0.01", "silent", "KS p", "power", "warns"]
    head += [
        "gravely",
        "gravely, with a dependence",
        "of groups",
        "of groups, with a dependence",
        *others,
    ]
    return markdown([*keys, *head], rows)


def qq_plots(trials: pl.DataFrame, file: Path) -> None:
    """A panel for each null model, with a line for each graph and size."""
    from matplotlib.figure import Figure

    panels = trials.filter(kind="level").partition_by("model", as_dict=True)
    rows = -(-len(panels) // 4)
    figure = Figure(figsize=(11, 2.6 * rows + 0.8), layout="constrained")
    axes, colours = figure.subplots(rows, 4, squeeze=False).ravel(), {}
    for panel, ((model,), cells) in zip(axes, panels.items()):
        most = 1
        for key, cell in cells.group_by(pl.col("^(graph|nodes)$"), maintain_order=True):
            colour = colours.setdefault(" ".join(key).strip(), f"C{len(colours)}")
            for method, style in (("default", "-"), ("permutation", ":")):
                if count := len(pvalues := np.sort(_values(cell, method))):
                    expected = np.arange(1, count + 1) / (count + 1)
                    panel.plot(-np.log10(expected), -np.log10(pvalues), style, color=colour, lw=1.1)
                    most = max(most, count)
        ranks = np.arange(1, most + 1)
        band = (-np.log10(beta.ppf(q, ranks, ranks[::-1])) for q in (0.025, 0.975))
        panel.fill_between(-np.log10(ranks / (most + 1)), *band, color="0.88", lw=0)
        panel.set(xlim=(0, None), ylim=(0, 4))
        panel.set_title(model, fontsize=9)
    for panel in axes[len(panels) :]:
        panel.remove()
    handles = [axes[0].plot([], color=colour, label=name)[0] for name, colour in colours.items()]
    if "permutation" in trials["method"]:
        handles += axes[0].plot([], ":", color="k", label="permutation null")
    figure.legend(handles=handles, loc="outside upper center", ncols=7, frameon=False, fontsize=9)
    figure.supxlabel("expected −log₁₀ p (grey: 95% band of a uniform p-value)", fontsize=10)
    figure.supylabel("observed −log₁₀ p", fontsize=10)
    figure.savefig(file, dpi=90)
