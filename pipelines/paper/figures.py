"""A grid of line plots with one legend."""

from matplotlib.figure import Figure


class Grid:
    def __init__(self, rows, columns, x_label, y_label, title, log=False):
        self.figure = Figure(
            figsize=(max(3.3 * len(columns), 6.5), 2.6 * len(rows) + 1.3), layout="constrained"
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

    def panel(self, row, column):
        return self.axes[self.rows.index(row), self.columns.index(column)]

    def line(self, panel, x, y, label, colour, style="o-"):
        (handle,) = panel.plot(x, y, style, color=f"C{colour}", ms=3)
        if label:
            self.handles[colour, label] = handle

    def save(self, file):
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
