"""Measure Type I error and power, and write a table and QQ plots for each part.

Facebook and Cora are included when NIRD_SCALE_DATA names the folder that holds them.
"""

from .. import study
from . import conditional, marginal, relations, report

PARTS = {
    "marginal": marginal.cells,
    "marginal-million": marginal.million_cells,
    "conditional": conditional.cells,
    "conditional-million": conditional.million_cells,
    "relations": relations.cells,
}


def main(argv: list[str] | None = None) -> None:
    flags = study.arguments(__doc__, list(PARTS), "out/calibration").parse_args(argv)
    for name in flags.only or PARTS:
        out = flags.out / ("quick" if flags.quick else "") / name
        trials = study.run(PARTS[name](flags.quick), out, flags.workers)
        (out / "table.md").write_text(table := report.table(trials), encoding="utf-8")
        report.qq_plots(trials, out / "qq.png")
        print(f"## {name}\n\n{table}")


if __name__ == "__main__":
    main()
