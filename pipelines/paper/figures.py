"""A grid of line plots with one legend."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


class Grid:
    def __init__(
        self,
        rows: Sequence[str],
        columns: Sequence[str],
        x_label: str,
        y_label: str,
        title: str,
        log: bool = False,
    ) -> None:
        self.figure = Figure(
            figsize=(max(3.3 * len(columns), 9), 2.6 * len(rows) + 1.3), layout="constrained"
        )
        self.axes = self.figure.subplots(len(rows), len(columns), sharey=True, squeeze=False)
        self.rows, self.columns, self.handles = rows, columns, {}
        for row in rows:
            for column in columns:
                panel = self.panel(row, column)
                panel.set_title(f"{row}, {column}".strip(", "), fontsize=10)
                panel.set(
                    xlabel=x_label,
                    **{"xscale": "log", "yscale": "log"} if log else {"ylim": (-0.03, 1.03)},
                )
        self.figure.suptitle(title)
        self.figure.supylabel(y_label, fontsize=10)

    def panel(self, row: str, column: str) -> Axes:
        return self.axes[self.rows.index(row), self.columns.index(column)]

    def line(
        self,
        panel: Axes,
        x: ArrayLike,
        y: ArrayLike,
        label: str | None,
        colour: int,
        style: str = "o-",
    ) -> None:
        (handle,) = panel.plot(x, y, style, color=f"C{colour}", ms=3, zorder=20 - colour)
        if label:
            self.handles[colour, label] = handle

    def save(self, file: Path) -> None:
        keys = sorted(self.handles)
        labels = [label for _, label in keys]
        self.figure.legend(
            [self.handles[key] for key in keys],
            labels,
            loc="outside lower center",
            ncols=4,
            frameon=False,
        )
        self.figure.savefig(file, dpi=90)
