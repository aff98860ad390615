"""A randomised experiment on a random graph, written as Parquet.

spend = treated + 0.02 × age + spillover × (share of treated neighbours) + standard normal noise.
With the response "any", one treated neighbour counts as much as all.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..calendars import MAX_PERIODS
from ..errors import InputError, require_choice, require_count
from ..files import Location
from ..hashing import constant, mix
from ..runtime.executor import start
from ..runtime.options import ExecutionOptions
from ..runtime.scratch import require_disk
from ..sources.parquet import marked_files
from . import graphs
from .churn import Churn

_PART_EDGES = 1 << 20  # in one file, which is one task to write and to read
_IN_MEMORY_EDGES = 200_000_000  # for the models that are drawn whole: 30 GB
_ROW_BYTES = 150  # of memory at the peak, for each edge and each node
_EDGE_DISK, _NODE_DISK = 16, 26  # bytes in the files
_REGIONS = ["north", "east", "south", "west"]
_TRUTH = "truth.json"
_MARK = b"nird-scale simulate"


@dataclass(frozen=True)
class Experiment:
    model: str = "barabasi-albert"
    nodes: int = 10_000
    edges: int | None = None  # five a node by default
    spillover: float = 0.0
    seed: int = 0
    clusters: int | None = None  # if given, they are assigned as wholes
    response: str = "straight"
    churn: Churn | None = None

    @property
    def edge_count(self) -> int:
        return 5 * self.nodes if self.edges is None else self.edges

    @property
    def effects(self) -> dict[str, float]:
        """The true effects on a node that has neighbours, as `spillover` defines them."""
        return {"direct": 1.0, "indirect": self.spillover, "total": 1 + self.spillover}

    def to_dict(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "churn"}
        return own | self.effects | (vars(self.churn) if self.churn else {})

    def units(self, numbers: np.ndarray) -> np.ndarray:
        """What is assigned. With a cluster for every 200 nodes, these are the block model's blocks."""
        return numbers % self.clusters if self.clusters else numbers

    def ids(self, numbers: np.ndarray) -> np.ndarray:
        """The streamed model has ids scattered over 64 bits, as account numbers are."""
        return (
            mix(numbers.view(np.uint64)).view(np.int64) if self.model == "heavy-tailed" else numbers
        )

    def treated(self, numbers: np.ndarray) -> np.ndarray:
        """A hash of the node's number or cluster, so any part knows any neighbour's treatment."""
        units = self.units(numbers).view(np.uint64)
        return (mix(units ^ constant(self.seed)) >> np.uint64(63)).view(np.int64)

    def tables(
        self, nodes: range, edges: np.ndarray, links: np.ndarray, rng: Any
    ) -> dict[str, pa.Table]:
        """`links` are the pairs (node, neighbour) along which treatment spills over."""
        numbers, size = np.arange(nodes.start, nodes.stop), len(nodes)
        local = links[:, 0] - nodes.start
        degree = np.bincount(local, minlength=size)
        exposed = np.bincount(local, self.treated(links[:, 1].copy()), size)
        share = np.divide(exposed, degree, out=np.full(size, 0.5), where=degree > 0)
        if self.response == "any":
            share = np.where(degree > 0, exposed > 0, share)
        treated, age = self.treated(numbers), rng.normal(40, 12, size)
        attributes = {
            "id": self.ids(numbers),
            "treated": treated,
            "age": age,
            "region": pa.array(_REGIONS).take(rng.integers(len(_REGIONS), size=size)),
            "spend": treated + 0.02 * age + self.spillover * share + rng.normal(size=size),
        }
        attributes |= {"cluster": self.units(numbers)} if self.clusters else {}
        ends = {"source": self.ids(edges[:, 0].copy()), "target": self.ids(edges[:, 1].copy())}
        tables = {"edges": pa.table(ends)}
        if self.churn:
            attributes["churned_on"], tables["months"] = self.churn.tables(numbers, links, rng)
        return tables | {"nodes": pa.table(attributes)}


def _write(tables: dict[str, pa.Table], out: Location, part: str) -> int:
    for name, table in tables.items():
        with (out / f"{name}.parquet{part}").create() as file:
            pq.write_table(
                table.replace_schema_metadata({_MARK: b""}),
                file,
                use_dictionary=["region", "treated"],
            )
    return tables["edges"].num_rows


def _write_whole(plan: Experiment, out: Location) -> int:
    rng = np.random.default_rng(plan.seed)
    draw = getattr(graphs, plan.model.replace("-", "_"))
    edges = graphs.distinct(draw(plan.nodes, plan.edge_count, rng), plan.nodes)
    links = np.concatenate([edges, edges[:, ::-1]])
    return _write(plan.tables(range(plan.nodes), edges, links, rng), out, "")


def _write_part(plan: Experiment, out: Location, part: int, parts: int) -> int:
    """A part knows only the edges that its own nodes drew, so spillover follows those."""
    rng = np.random.default_rng([plan.seed, part])
    nodes = range(plan.nodes * part // parts, plan.nodes * (part + 1) // parts)
    count = plan.edge_count * (part + 1) // parts - plan.edge_count * part // parts
    edges = graphs.heavy_tailed(plan.nodes, nodes, count, rng)
    links = edges[edges[:, 0] != edges[:, 1]]
    return _write(
        plan.tables(nodes, edges, links, rng), out, f"/part-{part:05}.parquet" if parts > 1 else ""
    )


def _clear(out: Location) -> None:
    """Remove an earlier simulation, and nothing else."""
    places, truth = [out / f"{name}.parquet" for name in ("edges", "nodes", "months")], out / _TRUTH
    earlier = [file for place in places for file in marked_files(place, _MARK, "simulate")]
    if truth.exists() and not earlier:
        raise InputError(f"{truth} exists and was not made by simulate. Name another folder.")
    for place in (truth, *places):
        place.remove()


def write_experiment(plan: Experiment, folder: Any, execution: ExecutionOptions) -> int:
    """Write edges.parquet, nodes.parquet and truth.json, and return the number of edge rows."""
    require_choice("model", plan.model, graphs.MODELS)
    require_count("nodes", plan.nodes, 4, 10**12)
    streams = plan.model == "heavy-tailed"
    require_count("edges", plan.edge_count, 1, 10**13 if streams else _IN_MEMORY_EDGES)
    require_count("seed", plan.seed, 0, 2**64 - 1)
    if plan.clusters is not None:
        require_count("clusters", plan.clusters, 2, plan.nodes)
    months = require_count("months", plan.churn.months, 2, MAX_PERIODS) if plan.churn else 0
    if months and streams:
        raise InputError("Influence needs the whole graph at once, so months needs another model.")
    if not math.isfinite(plan.spillover):
        raise InputError(f"spillover must be a finite number, not {plan.spillover}.")
    out = execution.locate(folder)
    if out.exists() and not out.is_folder():
        raise InputError(f"{out} is a file. Name a folder.")
    with start(execution) as executor:
        need = _ROW_BYTES * (
            min(plan.edge_count + plan.nodes, _PART_EDGES)
            if streams
            else plan.edge_count + plan.nodes * (1 + months // 3)
        )
        executor.budget.threads_for(need)
        _clear(out)
        require_disk(out, _EDGE_DISK * plan.edge_count + _NODE_DISK * plan.nodes, "out")
        calls = [partial(_write_whole, plan, out)]
        if streams:
            parts = min(-(-max(plan.edge_count, plan.nodes) // _PART_EDGES), plan.nodes)
            calls = [partial(_write_part, plan, out, part, parts) for part in range(parts)]
        edges = sum(executor.map("simulate", calls, task_bytes=need))
    (out / _TRUTH).write_json(replace(plan, edges=edges).to_dict())
    return edges
