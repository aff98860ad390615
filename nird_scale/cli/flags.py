"""The flags. Each is the Python keyword of the same name."""

import argparse
import json
import sys
from typing import Any

from ..calendars import AGGREGATES
from ..query.options import METHODS, NULLS
from ..simulate.graphs import MODELS
from ..stats.corrections import CORRECTIONS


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


def _named_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError("expected NAME=VALUE, as in day=2026-12-20")
    return name, value


def add_graph(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--graph", metavar="STORE", help="a prepared store, in place of --edges")
    add(
        "--attributes",
        metavar="PATH",
        action="append",
        default=[],
        help="add a further node table's columns by id, such as an assignment (may be repeated)",
    )
    add("--report", metavar="FILE", help="also write a page with pictures")
    add(
        "--derive",
        metavar="NAME=SQL",
        type=_named_expression,
        action="append",
        default=[],
        help="compute a column from a node's own columns (may be repeated)",
    )


def _add_repeats(add: Any) -> None:
    add(
        "--placebos",
        type=int,
        default=0,
        metavar="N",
        help="measure the error rates on this data with N causes that do nothing",
    )
    add("--seed", type=int, default=0, help="default: 0, so a rerun gives the same answer")


def _add_step(add: Any) -> None:
    add("--via", metavar="RELATION", help="the one relation whose neighbours count")
    add(
        "--direction",
        choices=["out", "in", "both"],
        help="which neighbours count on a directed graph (default: out)",
    )


def add_experiment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("experiment").add_argument
    add(
        "--treatment",
        metavar="COLUMN",
        required=True,
        help="each node's arm",
    )
    add("--control", metavar="VALUE", help="the arm to compare with (default: the lower of two)")
    add("--treated", metavar="VALUE", help="the arm that got the treatment")
    add("--rate", type=float, metavar="SHARE", help="the planned treated share, to check the split")
    add("--outcome", metavar="COLUMN", required=True, help="a number, or a label of two levels")
    add("--per", metavar="COLUMN", help="divide the outcome's sum by this column's")
    add(
        "--weighting",
        choices=["equal", "precision"],
        default="equal",
        help="precision narrows the intervals, but nodes with few neighbours count most (default: equal)",
    )
    add(
        "--given",
        metavar="VARIABLE",
        action="append",
        help="a variable from before the experiment, to narrow the intervals (may be repeated)",
    )
    add("--strata", metavar="COLUMN", help="groups within which treatment was drawn")
    add("--clusters", metavar="COLUMN", help="groups that were assigned an arm, or a rate")
    add(
        "--saturation",
        metavar="COLUMN",
        help="each cluster's planned treated share, if that was assigned at random",
    )
    add(
        "--unenrolled",
        choices=["outside", "control"],
        default="outside",
        help="control counts nodes without an arm as untreated, for a launch to all (default: outside)",
    )
    add(
        "--hops",
        type=int,
        default=1,
        metavar="N",
        help="how many steps the treatment may reach: 1, 2 or 3 (default: 1)",
    )
    add("--where", metavar="SQL", help="test only the nodes that meet this condition")
    add("--by", metavar="COLUMN", help="also give the effects for each of its values")
    _add_step(add)
    add("--focal", metavar="SQL", help="the nodes of an exact test, or auto for a random half")
    add(
        "--permutations",
        type=int,
        default=999,
        metavar="N",
        help="assignments that the exact test draws (default: 999)",
    )
    _add_repeats(add)


def add_influence(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("influence").add_argument
    add("-y", "--y", metavar="NAME", required=True, help="a series, or the date of an event")
    add("-x", "--x", metavar="NAME", help="the neighbours' series or event (default: y)")
    add(
        "--given",
        metavar="VARIABLE",
        action="append",
        help="a series or a variable to account for (may be repeated)",
    )
    add("--period", help="how dates are grouped: 1d, 1w, 1mo, 1q, 1y or a multiple")
    add("--start", metavar="TIME", help="the first day or number to use")
    add("--end", metavar="TIME", help="the last one")
    add("--lag", type=int, default=1, metavar="N", help="periods from x to y (default: 1)")
    add("--where", metavar="SQL", help="test only the nodes that meet this condition")
    _add_step(add)
    add("--seed", type=int, default=0, help="default: 0, so a rerun gives the same answer")
    add = parser.add_argument_group("series").add_argument
    add("--series", nargs="+", action="extend", metavar="PATH", help="a long table")
    add("--time", metavar="COLUMN", help="its dates or whole numbers")
    add("--aggregate", choices=AGGREGATES, help="of several rows for a node and period")


def _count_or_column(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("design").add_argument
    add("--outcome", metavar="COLUMN", required=True, help="the outcome from before the experiment")
    add(
        "--given",
        metavar="VARIABLE",
        action="append",
        help="a still earlier variable, if the analysis will have its like (may be repeated)",
    )
    add(
        "--rate", type=float, default=0.5, metavar="SHARE", help="the share to treat (default: 0.5)"
    )
    add(
        "--clusters",
        metavar="COUNT|COLUMN",
        type=_count_or_column,
        nargs="+",
        action="extend",
        help="counts of clusters to make, and columns of your own (default: a few counts)",
    )
    add("--where", metavar="SQL", help="enrol only the nodes that meet this condition")
    _add_step(add)
    add("--out", metavar="FILE", help="draw the recommended design into this new Parquet file")
    add("--seed", type=int, help="of the clusters and the assignment (default: 0 and a fresh one)")


class _Target(argparse.Action):
    """A later --target overrides an earlier one, which a user who means both has to be told."""

    def __call__(self, parser: Any, flags: Any, value: Any, option: str | None = None) -> None:
        if flags.target not in (None, value):
            words = "only the last --target counts. To use several columns, write --target a,b,c."
            print(f"nird-scale: {words}", file=sys.stderr)
        flags.target = value


def add_reading(parser: argparse.ArgumentParser, required: bool) -> None:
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
    add(
        "--target",
        metavar="COLUMN",
        action=_Target,
        help="where it ends, or several columns with commas between",
    )
    add(
        "--id",
        metavar="COLUMN",
        action="append",
        help="the node id; a second one is for --target-nodes",
    )
    add("--weight", metavar="COLUMN", help="edge weights, for a weighted mean")
    add(
        "--directed",
        action=argparse.BooleanOptionalAction,
        help="edges point from source to target",
    )
    add("--relation", metavar="COLUMN", help="each edge's relation, for via=")
    add("--edge-where", metavar="SQL", help="read only the edges that meet this condition")
    add(
        "--categorical",
        metavar="COLUMN",
        action="append",
        help="numbers that are labels (may be repeated)",
    )


def add_storage(group: Any) -> None:
    group.add_argument(
        "--storage-options", metavar="JSON", type=_json_object, help="passed to fsspec for URLs"
    )


def add_execution(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("execution")
    add = group.add_argument
    add("--scheduler", metavar="ADDRESS", help="join a Dask cluster")
    add("--workers", type=int, metavar="N", help="start worker processes, in place of threads")
    add("--memory", metavar="SIZE", help="the most memory for each process, such as 1GB")
    add(
        "--scratch",
        metavar="PATH",
        help="a folder for temporary files",
    )
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress bars (default: on a terminal)",
    )
    add_storage(group)


def add_test(parser: argparse.ArgumentParser, required: bool) -> None:
    add = parser.add_argument_group("test").add_argument
    variable: dict[str, Any] = {"metavar": "VARIABLE", "action": "append"}
    add(
        "-x",
        "--x",
        **variable,
        required=required,
        help="a possible cause, such as neighbors(age) (may be repeated)",
    )
    add("-y", "--y", **variable, required=required, help="the outcome (may be repeated)")
    add("--given", **variable, help="what to account for (may be repeated)")
    add("--where", metavar="SQL", help="test only the nodes that meet this condition")
    add(
        "--null",
        choices=NULLS,
        default="auto",
        help="how chance is judged (default: network, or permutation on a small graph)",
    )
    add("--permutations", type=int, default=999, metavar="N", help="shuffles (default: 999)")
    add(
        "--features",
        type=int,
        metavar="N",
        help="Fourier features (default: 64; 512 for several columns)",
    )
    add(
        "--bandwidth",
        type=float,
        help="the kernel's width, in standard deviations (default: the median distance)",
    )
    add(
        "--method",
        choices=METHODS,
        default="rff",
        help="exact uses the whole kernel matrix, on a small graph",
    )
    _add_repeats(add)


def add_screen(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--given-own", action="store_true", help="test each neighbors(a) given a")
    add = parser.add_argument_group("which pairs count as dependent").add_argument
    add("--alpha", type=float, default=0.05, help="the largest corrected p-value (default: 0.05)")
    add("--min-effect", type=float, default=0.0, help="the least effect, from 0 to 1 (default: 0)")
    add(
        "--correction",
        choices=list(CORRECTIONS),
        default="holm",
        help="for the number of pairs (default: holm)",
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        metavar="DIR",
        help="a folder for results.parquet, results.json, junit.xml, openlineage.json and report.html",
    )
    add(
        "--set",
        metavar="NAME=VALUE",
        type=_named_value,
        action="append",
        default=[],
        help="fill in ${NAME} in the file (may be repeated)",
    )
    add("--accept", action="store_true", help="take this run as the new standard for max_change")


def add_simulation(parser: argparse.ArgumentParser) -> None:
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
    add(
        "--response",
        choices=["straight", "any"],
        default="straight",
        help="it grows with the treated share of neighbours, or any one is enough (default: straight)",
    )
    add("--clusters", type=int, metavar="N", help="assign treatment by so many clusters")
    add("--months", type=int, metavar="N", help="add churned_on, and visits in months.parquet")
    add(
        "--influence",
        type=float,
        default=0.0,
        help="the effect of the neighbours' last month on both (default: 0)",
    )
    add("--alike", action="store_true", help="neighbours share a hidden trait that moves both")
    add("--seed", type=int, default=0)
