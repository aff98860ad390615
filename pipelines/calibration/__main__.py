"""Measure Type I error and power, and write a table and QQ plots for each part.

The real networks are included when NIRD_SCALE_DATA names the folder that holds them.
"""

from .. import study
from . import (
    conditional,
    designs,
    marginal,
    real,
    relations,
    report,
    scoring,
    segments,
    subsets,
    vectors,
    whitening,
)

PARTS = {
    "whitening": whitening.cells,
    "small": marginal.small_cells,
    "marginal": marginal.cells,
    "marginal-million": marginal.million_cells,
    "conditional": conditional.cells,
    "conditional-autocorrelated": conditional.autocorrelated_cells,
    "conditional-million": conditional.million_cells,
    "relations": relations.cells,
    "designs": designs.cells,
    "real": real.cells,
    "segments": segments.cells,
    "subsets": subsets.cells,
    "vectors": vectors.cells,
}
# These have a table of their own, and no QQ plots.
SCORED = dict.fromkeys(["designs", "real", "segments", "subsets"], scoring.table) | {
    "vectors": vectors.table
}


def main(argv: list[str] | None = None) -> None:
    parser = study.arguments(__doc__, list(PARTS), "out/calibration")
    parser.add_argument("--no-peers", action="store_true", help="leave out RCIT, which is slow")
    flags = parser.parse_args(argv)
    for name in flags.only or PARTS:
        out = flags.out / ("quick" if flags.quick else "") / name
        cells = [
            c for c in PARTS[name](flags.quick) if not (flags.no_peers and c.variant == "peer")
        ]
        if not cells:
            print(f"## {name}\n\nIt needs the real networks, in NIRD_SCALE_DATA.\n")
            continue
        trials = study.run(cells, out, flags.workers)
        table = SCORED.get(name, report.table)(trials)
        (out / "table.md").write_text(table, encoding="utf-8")
        if name not in SCORED:
            report.qq_plots(trials, out / "qq.png")
        print(f"## {name}\n\n{table}")


if __name__ == "__main__":
    main()
