"""Level, coverage and power on a fixed set of analyses, in about ten minutes on two cores.

The real networks are included when NIRD_SCALE_DATA names the folder that holds them. Every run
draws the same data, so two versions can be compared trial by trial.
"""

import argparse
import hashlib
import io
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import polars as pl

from .. import study
from . import analyses, report

_ROOT = Path(__file__).parents[2]


def _digest(root: Path, *patterns: str) -> str:
    files = sorted(file for pattern in patterns for file in root.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _folder(out: Path, root: Path) -> Path:
    """Trials are kept by the code that made them, so a rerun resumes only if that is unchanged."""
    return out / _digest(root, "nird_scale/**/*.py")


def _cells(flags: argparse.Namespace) -> list[study.Cell]:
    cells = [c for c in analyses.cells(flags.trials) if re.search(flags.cells, c.name)]
    return cells[::12] if flags.quick else cells


def _scored(cells: list[study.Cell], folder: Path, workers: int) -> pl.DataFrame:
    return report.outcomes(study.run(cells, folder, workers, numbered=True))


def _of_revision(flags: argparse.Namespace) -> pl.DataFrame:
    """These analyses, on the package as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", flags.against, "nird_scale"], cwd=_ROOT)
    root = flags.out / "revision"
    shutil.rmtree(root, ignore_errors=True)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(root, filter="data")
    shutil.copytree(_ROOT / "pipelines", root / "pipelines")
    if len({_digest(each, "nird_scale/kernels/*.[ch]") for each in (root, _ROOT)}) == 1:
        for compiled in _ROOT.glob("nird_scale/kernels/_compiled*"):
            shutil.copy(compiled, root / "nird_scale/kernels")
    options = [f"--{name}={getattr(flags, name)}" for name in ("out", "workers", "trials", "cells")]
    command = [sys.executable, "-m", __package__, *options, *["--quick"] * flags.quick]
    subprocess.run(command, cwd=root, check=True, stdout=subprocess.DEVNULL)
    return _scored(_cells(flags), _folder(flags.out, root), 0)


def _each_rule(flags: argparse.Namespace, cells: list[study.Cell]) -> None:
    from . import rules  # it knows the insides of this version alone

    chosen = {name: r for name, r in rules.RULES.items() if re.search(flags.without, name)}
    usual = {name: [c for c in cells if re.search(r.cells, c.name)] for name, r in chosen.items()}
    without = {name: [rules.without(name, cell) for cell in usual[name]] for name in chosen}
    folder, rows = _folder(flags.out, _ROOT), []
    every = {(c.name, c.variant): c for some in (*usual.values(), *without.values()) for c in some}
    study.run(list(every.values()), folder, flags.workers)
    for name in filter(usual.get, chosen):
        before, after = (_scored(each[name], folder, 0) for each in (usual, without))
        rows.append([name, *report.changes(before, after)])
    print(study.markdown(["without", *report.CHANGES], rows))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="compare with the package as it was")
    parser.add_argument(
        "--without", metavar="REGEX", help="switch off each rule with such a name in turn; . is all"
    )
    parser.add_argument("--cells", default="", metavar="REGEX", help="only cells with such a name")
    parser.add_argument("--trials", type=int, default=analyses.TRIALS, help="in each cell")
    parser.add_argument("--out", type=Path, default=Path("out/scoreboard"), help="keeps the trials")
    parser.add_argument("--workers", type=int, default=2, help="0 runs in this process")
    parser.add_argument("--quick", action="store_true", help="a few trials, to see it run")
    flags = parser.parse_args(argv)
    flags.out, flags.trials = flags.out.resolve(), 2 if flags.quick else flags.trials
    if not (cells := _cells(flags)):
        parser.error(f"No cell's name matches {flags.cells!r}.")

    if flags.without:
        return _each_rule(flags, cells)
    versions = [_of_revision(flags)] if flags.against else []
    versions.append(_scored(cells, _folder(flags.out, _ROOT), flags.workers))
    print(report.table(versions, ["kind", "cell"]), report.table(versions, ["kind"]), sep="\n")
    if flags.against:
        print(study.markdown(report.CHANGES, [report.changes(*versions)]))


if __name__ == "__main__":
    main()
