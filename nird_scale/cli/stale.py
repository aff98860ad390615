"""Removes an earlier run's results, also when the command line has a fault."""

import argparse
import json
from collections.abc import Sequence
from typing import Any, NoReturn

from ..errors import InputError
from ..files import Location
from ..runtime.options import ExecutionOptions
from ..views.pages import DOCTYPE


def cleared_report(flags: argparse.Namespace) -> Location | None:
    """The file for a report. An earlier page is removed, but no other file: it may be an input."""
    if flags.report is None:
        return None
    report = Location.of(flags.report, flags.storage_options)
    if report.is_folder():
        raise InputError(f"--report needs the name of a file, and {report} is a folder.")
    if report.exists() and report.read(0, len(DOCTYPE)) == DOCTYPE.encode():
        report.remove()
    return report


class _Lenient(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _output_flags(argv: Sequence[str] | None) -> tuple[argparse.Namespace, list[str]]:
    parser = _Lenient(add_help=False, allow_abbrev=False)
    parser.add_argument("name", choices=["run", "test", "spillover", "screen", "design"])
    parser.add_argument("--out", nargs="?")
    parser.add_argument("--report", nargs="?")
    parser.add_argument("--set", nargs="?", const="", action="append", default=[])
    parser.add_argument("--storage-options", type=json.loads)
    return parser.parse_known_args(argv)


def clear_outputs(argv: Sequence[str] | None) -> None:
    """For a command line that could not be parsed as a whole."""
    try:
        flags, rest = _output_flags(argv)
    except ValueError:
        return
    if not isinstance(flags.storage_options, dict | None):
        return
    if flags.name != "run":
        cleared_report(flags)
    elif flags.out and ("://" in flags.out or Location.of(flags.out).is_folder()):
        from ..checks.gate import clear_results

        checks: Any = next((word for word in rest if word.endswith(".toml")), {})
        variables = dict(text.split("=", 1) for text in flags.set if "=" in text)
        execution = ExecutionOptions(storage_options=flags.storage_options)
        clear_results(flags.out, checks, variables, execution)
