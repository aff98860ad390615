"""The command that analyses an experiment which `design` has planned."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from ..files import redact
from ..ingest.options import ReadOptions
from ..options import names_of

_TABLES = ("graph", "edges", "nodes", "attributes")


def _words(name: str, value: Any) -> Iterator[str]:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        yield f"--{flag}" if value else f"--no-{flag}"
    elif value is not None:
        for each in value if isinstance(value, list) else [value]:
            text = redact(each) if name in _TABLES else str(each)
            yield from [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]


def analysis_command(flags: Namespace, options: Mapping[str, Any]) -> str:
    """It reads the graph as `design` did. Credentials are left out."""
    asked = {name: getattr(flags, name, None) for name in (*_TABLES, *names_of(ReadOptions))}
    asked["attributes"] = [*flags.attributes, flags.out or "assignment.parquet"]
    asked["derive"] = ["=".join(pair) for pair in flags.derive]
    asked |= {"treatment": "treated", "outcome": flags.outcome, "given": flags.given, **options}
    words = (word for pair in asked.items() for word in _words(*pair))
    return shlex.join(["nird-scale", "spillover", *words])
