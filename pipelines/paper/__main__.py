"""Run the paper's experiments, and write a table and figures for each.

--data names a folder with the files of SNAP and SIENA, at any depth; see docs/paper.md.
"""

import os
from pathlib import Path

from .. import study
from . import diffusion, synthetic, timing, women

STUDIES = {"cases": synthetic, "diffusion": diffusion, "timing": timing}


def main(argv: list[str] | None = None) -> None:
    parser = study.arguments(__doc__, [*STUDIES, "women"], "out/paper")
    parser.add_argument("--data", type=Path, default=os.environ.get("NIRD_SCALE_DATA"))
    flags = parser.parse_args(argv)
    if flags.data and not flags.data.is_dir():
        parser.error(f"{flags.data} is not a folder")
    out = flags.out / ("quick" if flags.quick else "")
    out.mkdir(parents=True, exist_ok=True)
    for name in flags.only or [*STUDIES, "women"]:
        if name == "women":
            table = women.table(flags)
        else:
            workers = 0 if name == "timing" else flags.workers  # timed runs take turns
            table = STUDIES[name].report(
                study.run(STUDIES[name].cells(flags), out / name, workers), out
            )
        (out / f"{name}.md").write_text(table, encoding="utf-8")
        print(f"## {name}\n\n{table}")


if __name__ == "__main__":
    main()
