"""Time whole processes, and watch the memory of a process and all its children."""

import argparse
import atexit
import compileall
import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

import nird_scale

NIRD = (sys.executable, "-m", "nird_scale")


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    output: str


def run(*command: object) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([str(word) for word in command], stdout=output, stderr=errors)
        family, listed = [process], started
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                if (
                    time.perf_counter() > listed + 0.5
                ):  # listing is costly, and would skew the times
                    family, listed = (
                        [process, *process.children(recursive=True)],
                        time.perf_counter(),
                    )
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.05)
        seconds = time.perf_counter() - started
        if process.returncode:
            errors.seek(0)
            error = subprocess.CalledProcessError(
                process.returncode, process.args, None, errors.read()
            )
            error.add_note(error.stderr)
            raise error
        output.seek(0)
        return Run(seconds, peak, output.read())


def interleaved(commands: dict[str, Sequence[object]], repeats: int) -> dict[str, Run]:
    """The median run of each command. They take turns, so that a slow spell hits them alike."""
    rounds = [{name: run(*command) for name, command in commands.items()} for _ in range(repeats)]
    return {
        name: Run(
            statistics.median(each[name].seconds for each in rounds),
            max(each[name].peak_bytes for each in rounds),
            rounds[-1][name].output,
        )
        for name in commands
    }


def simulated(folder: Path, nodes: int) -> tuple[Path, Path]:
    """A heavy-tailed graph with ten edges a node and scattered 64-bit ids, made once."""
    out = folder / f"graph-{nodes}"
    if not (out / "done").exists():
        size = "--nodes", nodes, "--edges", 10 * nodes
        run(*NIRD, "simulate", "--model", "heavy-tailed", *size, "--out", out)
        (out / "done").touch()
    return out / "edges.parquet", out / "nodes.parquet"


def at_commit(commit: str, folder: Path) -> tuple[str, ...]:
    """The command as it was at a commit of this repository, installed once."""
    if not (site := folder.resolve() / f"site-{commit}").exists():
        source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{commit}"
        options = "-q", "--no-deps", "--no-build-isolation", "--target", site
        subprocess.run([sys.executable, "-m", "pip", "install", source, *options], check=True)
    start = f"import sys; sys.path.insert(0, {str(site)!r}); from nird_scale.cli.main import main"
    return sys.executable, "-c", f"{start}; sys.exit(main())"


def stolen_seconds() -> float:
    """The CPU time that the host of a virtual machine has withheld from it. Linux reports this."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def _report_stolen(before: float, started: float) -> None:
    """It slows a job on all cores more than one on a single core, and so skews the ratios."""
    share = (stolen_seconds() - before) / (time.perf_counter() - started) / psutil.cpu_count()
    print(f"\nThe host withheld {share:.0%} of the CPU time during this run.")


def arguments(description: str | None, nodes: int) -> argparse.ArgumentParser:
    compileall.compile_dir(Path(nird_scale.__file__).parent, quiet=1)  # as an install does
    atexit.register(_report_stolen, stolen_seconds(), time.perf_counter())
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--nodes", type=int, default=nodes)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("out/bench"), help="for the graphs")
    return parser


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
