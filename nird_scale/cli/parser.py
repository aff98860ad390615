"""The commands, and which flags each takes."""

import argparse
from typing import Any

from ..version import __version__
from . import commands, flags
from .examples import EXAMPLES


def _help(name: str) -> dict[str, Any]:
    return {
        "epilog": f"examples:\n{EXAMPLES[name]}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later flag must not change what an earlier command meant
    }


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nird-scale",
        description="Does a node's outcome depend on its neighbours? Plan A/B tests and measure their\nspillover, explore peer effects, and check graph data in a pipeline.",
        **_help(""),
    )
    parser.add_argument("--version", action="version", version=f"nird-scale {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = choices.add_parser(name, help=summary, description=summary, **_help(name))
        added.add_argument("--json", action="store_true", help="print JSON")
        added.add_argument(
            "-v",
            "--verbose",
            action="count",
            default=0,
            help="log progress to stderr; twice for every step",
        )
        added.set_defaults(command=getattr(commands, name))
        return added

    test = command("test", "test whether two variables are independent")
    flags.add_graph(test)
    flags.add_test(test, required=True)
    test.add_argument("--by", metavar="COLUMN", help="also test within each of its values")
    flags.add_reading(test, required=False)
    flags.add_execution(test)

    spillover = command("spillover", "measure spillover in a randomised experiment (an A/B test)")
    flags.add_graph(spillover)
    flags.add_experiment(spillover)
    flags.add_reading(spillover, required=False)
    flags.add_execution(spillover)

    design = command("design", "plan an experiment: compare designs, and draw the assignment")
    flags.add_graph(design)
    flags.add_design(design)
    flags.add_reading(design, required=False)
    flags.add_execution(design)

    influence = command("influence", "test whether y follows the neighbours' earlier x over time")
    flags.add_graph(influence)
    flags.add_influence(influence)
    flags.add_reading(influence, required=False)
    flags.add_execution(influence)

    screen = command("screen", "explore which columns depend on the neighbours' columns")
    flags.add_graph(screen)
    flags.add_test(screen, required=False)
    flags.add_screen(screen)
    flags.add_reading(screen, required=False)
    flags.add_execution(screen)

    prepare = command("prepare", "read a graph once, for many tests")
    prepare.add_argument(
        "--out", required=True, metavar="STORE", help="a new folder, or a store to replace"
    )
    prepare.add_argument(
        "--columns",
        metavar="COLUMN",
        action="append",
        help="read only this node column (may be repeated)",
    )
    flags.add_reading(prepare, required=True)
    flags.add_execution(prepare)

    run = command("run", "run the tests of a TOML file, and gate on their expectations")
    run.add_argument("checks", metavar="CHECKS.toml")
    flags.add_run(run)
    flags.add_execution(run)

    info = command("info", "show what a store holds")
    info.add_argument("store", metavar="STORE")
    flags.add_storage(info)

    simulate = command("simulate", "write a graph and an experiment with a known answer")
    flags.add_simulation(simulate)
    flags.add_execution(simulate)
    return parser
