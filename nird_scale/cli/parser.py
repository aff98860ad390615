"""The flags. Each is the Python keyword of the same name."""

import argparse
import json
from typing import Any

from ..query.options import METHODS, NULLS
from ..simulate.graphs import MODELS
from ..version import __version__
from . import commands

_EXAMPLES = {
    "": """\
  nird-scale simulate --out demo --spillover 0.5
  nird-scale test --edges demo/edges.parquet --nodes demo/nodes.parquet \\
      -x 'neighbors(treated)' -y spend --given treated

exit codes: 0 it ran, 1 an expectation failed, 2 bad input, 3 the run broke""",
    "test": """\
  nird-scale test --edges edges.parquet --nodes nodes.parquet -x 'neighbors(treated)' -y spend
  nird-scale test --graph friends -x 'neighbors(treated)' -y spend --given treated --json
  nird-scale test --graph friends -x 'neighbors(smoked)' -y smokes --where 'smoked = 0'

variables:
  age                            the node's own value
  neighbors(age, city)           the kernel mean of its neighbours' values
  neighbors(age, direction=in)   on a directed graph: out (default), in or both
  neighbors(age, via=colleague)  one relation of several
  neighbors(age, hops=2)         the ends of two-step walks; also via=bought/~bought
  neighbors(age, nested=true)    also sees how mixed the neighbourhood is
  degree()                       its number of neighbours""",
    "spillover": """\
  nird-scale spillover --graph friends --treatment treated --outcome spend --given spend_before
  nird-scale spillover --graph friends --treatment arm --outcome spend --strata country --by plan
  nird-scale spillover --graph friends --treatment treated --outcome bought --clusters village \\
      --derive 'bought=spend > 0' --report trial.html""",
    "prepare": """\
  nird-scale prepare --edges 'edges/*.parquet' --nodes nodes.parquet --out friends --memory 1GB
  nird-scale prepare --edges cites.txt --nodes topics.txt --directed --categorical 2 --out cora""",
    "run": """\
  nird-scale run checks.toml --out results

checks.toml:
  [graph]
  edges = "edges.parquet"
  nodes = "nodes.parquet"

  [[test]]
  name = "no spillover"
  x = "neighbors(treated)"
  y = "spend"
  given = ["treated"]
  expect = "independent\"""",
    "info": "  nird-scale info friends",
    "simulate": """\
  nird-scale simulate --out demo --spillover 0.5
  nird-scale simulate --out big --model heavy-tailed --nodes 10000000 --edges 100000000""",
}


def _help(name: str) -> dict[str, Any]:
    return {
        "epilog": f"examples:\n{_EXAMPLES[name]}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later flag must not change what an earlier command meant
    }


def _json_object(text: str) -> dict[str, Any]:
    try:
        if isinstance(options := json.loads(text), dict):
            return options
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("expected a JSON object")  # the text may hold secrets


def _named_expression(text: str) -> tuple[str, str]:
    name, equals, expression = text.partition("=")
    if not (name.strip() and equals and expression.strip()):
        raise argparse.ArgumentTypeError("expected NAME=EXPRESSION, as in 'reach=ln(views)'")
    return name.strip(), expression


def _add_graph(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--graph", metavar="STORE", help="a prepared store, in place of --edges")
    add("--report", metavar="FILE", help="also write a page with pictures")
    add(
        "--derive",
        metavar="NAME=SQL",
        type=_named_expression,
        action="append",
        default=[],
        help="compute a column from a node's own columns (repeats)",
    )


def _add_experiment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("experiment").add_argument
    add("--treatment", metavar="COLUMN", required=True, help="two values; the higher is treated")
    add("--outcome", metavar="COLUMN", required=True, help="a number, or a label of two levels")
    add("--given", metavar="VARIABLE", action="append", help="from before the experiment (repeats)")
    add("--strata", metavar="COLUMN", help="groups within which treatment was drawn")
    add("--clusters", metavar="COLUMN", help="groups that were assigned as a whole")
    add("--where", metavar="SQL", help="test only the nodes that meet this condition")
    add("--by", metavar="COLUMN", help="also give the effects for each of its values")
    add("--via", metavar="RELATION", help="the one relation along which treatment may spill")
    add("--direction", choices=["out", "in", "both"], help="on a directed graph (default: out)")
    add("--focal", metavar="SQL", help="the nodes of an exact test, or auto for a random half")
    add("--permutations", type=int, default=999, metavar="N", help="its redraws (default: 999)")
    add("--seed", type=int, default=0, help="default: 0, so a rerun gives the same answer")


def _add_reading(parser: argparse.ArgumentParser, required: bool) -> None:
    add = parser.add_argument_group("reading (columns by name, or by position from 1)").add_argument
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "PATH"}
    add(
        "--edges",
        **files,
        required=required,
        help="the edge list: files, a folder, a glob or a URL",
    )
    add("--nodes", **files, help="the node table")
    add("--target-nodes", **files, help="a second node table, for the edges' targets")
    add("--source", metavar="COLUMN", help="where an edge starts (usual names are found)")
    add("--target", metavar="COLUMN", help="where it ends")
    add(
        "--id",
        metavar="COLUMN",
        action="append",
        help="the node id; a second one is for --target-nodes",
    )
    add("--weight", metavar="COLUMN", help="edge weights, for a weighted mean")
    add("--directed", action="store_true", default=None, help="edges point from source to target")
    add("--relation", metavar="COLUMN", help="each edge's relation, for via=")
    add(
        "--categorical", metavar="COLUMN", action="append", help="numbers that are labels (repeats)"
    )


def _add_storage(group: Any) -> None:
    group.add_argument(
        "--storage-options", metavar="JSON", type=_json_object, help="passed to fsspec for URLs"
    )


def _add_execution(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("execution")
    add = group.add_argument
    add("--scheduler", metavar="ADDRESS", help="join a Dask cluster")
    add("--workers", type=int, metavar="N", help="start worker processes, in place of threads")
    add("--memory", metavar="SIZE", help="the most for each process, such as 1GB")
    add("--scratch", metavar="PATH", help="for temporary files; every worker must see it")
    add("--progress", action=argparse.BooleanOptionalAction, help="bars (default: on a terminal)")
    _add_storage(group)


def _add_test(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("test").add_argument
    variable: dict[str, Any] = {"metavar": "VARIABLE", "action": "append"}
    add("-x", "--x", **variable, required=True, help="one side (repeats)")
    add("-y", "--y", **variable, required=True, help="the other side (repeats)")
    add("--given", **variable, help="what to account for (repeats)")
    add("--where", metavar="SQL", help="test only the nodes that meet this condition")
    add(
        "--null",
        choices=NULLS,
        default="auto",
        help="auto: network, but permutation on small graphs",
    )
    add("--permutations", type=int, default=999, metavar="N", help="shuffles (default: 999)")
    add(
        "--features",
        type=int,
        metavar="N",
        help="Fourier features (default: 64; 512 for several columns)",
    )
    add("--bandwidth", type=float, help="in standard deviations (default: the median distance)")
    add("--method", choices=METHODS, default="rff", help="exact is for small graphs")
    add("--seed", type=int, default=0, help="default: 0, so a rerun gives the same answer")


def _add_simulation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        required=True,
        metavar="DIR",
        help="gets edges.parquet, nodes.parquet and truth.json",
    )
    add("--model", choices=MODELS, default=MODELS[0], help="heavy-tailed streams to any size")
    add("--nodes", type=int, default=10_000, metavar="N", help="default: 10000")
    add("--edges", type=int, metavar="N", help="edges to draw (default: five a node)")
    add(
        "--spillover",
        type=float,
        default=0.0,
        help="effect of treated neighbours on spend (default: 0)",
    )
    add("--clusters", type=int, metavar="N", help="assign treatment by so many clusters")
    add("--seed", type=int, default=0)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nird-scale",
        description="Does a node's outcome depend on its neighbours' attributes?",
        **_help(""),
    )
    parser.add_argument("--version", action="version", version=f"nird-scale {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = choices.add_parser(name, help=summary, description=summary, **_help(name))
        added.add_argument("--json", action="store_true", help="print JSON")
        added.set_defaults(command=getattr(commands, name))
        return added

    test = command("test", "test whether two variables are independent")
    _add_graph(test)
    _add_test(test)
    _add_reading(test, required=False)
    _add_execution(test)

    spillover = command("spillover", "measure spillover in a randomised experiment (an A/B test)")
    _add_graph(spillover)
    _add_experiment(spillover)
    _add_reading(spillover, required=False)
    _add_execution(spillover)

    prepare = command("prepare", "read a graph once, for many tests")
    prepare.add_argument(
        "--out", required=True, metavar="STORE", help="a new folder, or a store to replace"
    )
    prepare.add_argument(
        "--columns", metavar="COLUMN", action="append", help="read only this node column (repeats)"
    )
    _add_reading(prepare, required=True)
    _add_execution(prepare)

    run = command("run", "run the tests of a TOML file, and gate on their expectations")
    run.add_argument("checks", metavar="CHECKS.toml")
    run.add_argument(
        "--out", metavar="DIR", help="gets results.parquet, results.json, junit.xml and report.html"
    )
    _add_execution(run)

    info = command("info", "show what a store holds")
    info.add_argument("store", metavar="STORE")
    _add_storage(info)

    simulate = command("simulate", "write a graph and an experiment with a known answer")
    _add_simulation(simulate)
    _add_execution(simulate)
    return parser
