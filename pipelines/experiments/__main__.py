"""Measure how often the intervals of `spillover` and `slope` cover the truth, and what is warned of.

The real networks are included when NIRD_SCALE_DATA names the folder that holds them.
"""

from dataclasses import replace

from .. import study
from . import a_a, curves, linear, options, placebos, planning, real_designs, shapes
from .trial import table

_EFFECTS = ("direct", "indirect", "total")
_SILENT = ("rejects silently", *(f"{name} misses silently" for name in _EFFECTS))
_CURVE = ("curve total", "curve direct", "total", "width", "bent", "far", "distant", "no curve")
PARTS = {
    "a-a": (
        a_a.cells,
        ("rejects", *_EFFECTS, "curve total", "bent", "no curve", "grave", *_SILENT),
    ),
    "shapes": (shapes.cells, ("total", "grave", "total misses silently", "curve total", "far")),
    "curves": (curves.cells, _CURVE),
    "hard-curves": (curves.hard_cells, _CURVE),
    "marketplace": (real_designs.cells, ("rejects", *_CURVE, "grave")),
    "planning": (
        planning.cells,
        ("clusters", "purity", "recommended", "promised", "spread", "curve total"),
    ),
    "options": (options.cells, (*_EFFECTS, "lift", "grave", "spread against least squares")),
    "spillover": (linear.spillover_cells, (*_EFFECTS, "rejects", "shape", "grave")),
    "slope": (linear.slope_cells, ("slope", "rejects", "grave")),
    "placebos": (placebos.cells, ("rejected", "covered", "warned")),
}


def main(argv: list[str] | None = None) -> None:
    parser = study.arguments(__doc__, list(PARTS), "out/experiments")
    parser.add_argument("--trials", type=int, help="in each cell, in place of its own number")
    flags = parser.parse_args(argv)
    for name in flags.only or PARTS:
        (cells, columns), out = PARTS[name], flags.out / ("quick" if flags.quick else "") / name
        if not (chosen := cells(flags.quick)):
            print(f"## {name}\n\nIt needs the real networks, in NIRD_SCALE_DATA.\n")
            continue
        chosen = [replace(each, trials=flags.trials or each.trials) for each in chosen]
        text = table(study.run(chosen, out, flags.workers), columns)
        (out / "table.md").write_text(text, encoding="utf-8")
        print(f"## {name}\n\n{text}")


if __name__ == "__main__":
    main()
