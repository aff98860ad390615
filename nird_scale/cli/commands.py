"""What each command does. Results go to stdout, and all else to stderr."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..engine.graph import Graph, load, open_graph
from ..engine.independence import independence_test
from ..engine.plan import Options, check_options
from ..engine.runner import Running, connected
from ..engine.variables import mentioned
from ..engine.where import columns_in
from ..errors import InputError
from .describe import describe

_READING = ("source", "target", "id", "weight", "directed", "relation", "categorical")
_TEST = ("x", "y", "given", "where", "null", "permutations", "features", "bandwidth", "method")


def _running(flags: Namespace) -> Running:
    return Running(
        flags.scheduler,
        flags.workers,
        flags.memory,
        flags.scratch,
        flags.progress,
        flags.storage_options,
    )


def _show(flags: Namespace, data: Any, text: Any) -> int:
    print(json.dumps(data, indent=2, allow_nan=False) if flags.json else text)
    return 0


def _read(flags: Namespace, running: Running, store: str | None, columns: Any) -> Graph:
    from ..engine.inputs import Reading

    given = {name: getattr(flags, name) for name in _READING}
    reading = Reading(**given, columns=columns, strict_columns=bool(store))
    edges = flags.edges[0] if len(flags.edges) == 1 else flags.edges
    return load(edges, flags.nodes, flags.target_nodes, store, reading, running)


def test(flags: Namespace) -> int:
    if (flags.graph is None) == (flags.edges is None):
        raise InputError("Give either --edges (with --nodes) or --graph.")
    if flags.graph is not None:
        for name in ("nodes", "target_nodes", *_READING):
            if getattr(flags, name) is not None:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} goes with --edges. A store is fixed when it is prepared.")
    options = Options(**{name: getattr(flags, name) for name in _TEST}, rng=flags.seed)
    check_options(options)
    needed = mentioned([*flags.x, *flags.y, *(flags.given or [])])
    needed |= set() if flags.where is None else mentioned(columns_in(flags.where))
    with connected(_running(flags)) as running:
        if flags.graph is None:
            graph = _read(flags, running, None, sorted(needed))
        else:
            graph = open_graph(flags.graph, **vars(running))
        result = independence_test(graph, **vars(options))
    return _show(flags, result.to_dict(), result)


def prepare(flags: Namespace) -> int:
    facts = _read(flags, _running(flags), flags.out, flags.columns).info()
    return _show(flags, facts, describe(facts))


def info(flags: Namespace) -> int:
    facts = open_graph(flags.store, storage_options=flags.storage_options).info()
    return _show(flags, facts, describe(facts))


def simulate(flags: Namespace) -> int:
    from ..simulate.experiment import Experiment, write_experiment

    plan = Experiment(flags.model, flags.nodes, flags.edges, flags.spillover, flags.seed)
    plan = replace(plan, edges=write_experiment(plan, flags.out, _running(flags)))
    truth = "depends" if plan.spillover else "does not depend"
    text = (
        f"Wrote {plan.nodes:,} nodes and {plan.edges:,} edges to {_running(flags).locate(flags.out)}.\n"
        f"Given treated, spend {truth} on neighbors(treated)."
    )
    return _show(flags, vars(plan), text)
