"""Makes the designs to compare, and forecasts each. All that can be refused is, before any clusters are sought."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays.blocks import arange, map_blocks
from ..errors import InputError, Unfit, quoted
from ..experiments.outcome import as_number
from ..inference import policy
from ..inference.groups import groups_of
from ..inference.jobs import Job, Jobs
from ..inference.workspace import Workspace
from ..partition.running import partitions, require_possible, saved, task_bytes
from ..phrases import percent
from ..query.design import DesignQuery
from ..runtime.executor import Executor
from ..runtime.scratch import Scratch
from ..runtime.tasks import release_freed_memory
from ..store.stored import StoredGraph
from ..warning import Doubt
from .allocation import UNITS, Allocation
from .forecast import Forecast, forecast

_COUNTS = (50, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
_REACH = 6  # the counts that are tried by default lie within this factor of √n
_LEAST_NODES = 8  # in one of those clusters


@dataclass(frozen=True)
class Row:
    allocation: Allocation
    forecast: Forecast | None  # None if the design cannot be analysed

    @property
    def is_sound(self) -> bool:
        """Whether its smaller arm has enough clusters, counted as if they were of one size."""
        rate = min(self.allocation.rate, 1 - self.allocation.rate)
        return bool(self.forecast) and self.allocation.effective * rate >= policy.LEAST_CLUSTERS


@dataclass(frozen=True, kw_only=True)
class ComparedDesigns:
    rows: list[Row]  # that by node first
    doubts: list[Doubt]
    owned: list[Scratch]

    @property
    def best(self) -> Row:
        sound = [row for row in self.rows if row.is_sound]
        return min(sound, key=lambda row: row.forecast.stderr if row.forecast else math.inf)


def _chunk(inside: np.ndarray, outcome: np.ndarray, *groups: np.ndarray) -> tuple:
    seen = outcome[inside & ~np.isnan(outcome)]
    ends = [seen.min(), seen.max()] if len(seen) else []
    return len(seen), ends, [inside[:, 0]], *([each[:, 0]] for each in groups)


def _survey(query: DesignQuery, work: Workspace) -> list[np.ndarray]:
    """Which nodes are in the experiment, and their cluster in each of the user's columns."""
    everyone = map_blocks(np.ones_like, arange(work.passes.rows), dtype=bool)
    inside = work.meeting(query.where) if query.where else everyone
    groups = [groups_of(work, name).array for name in query.columns]
    outcome, _ = as_number(work.values([query.outcome])[0], "outcome")
    seen, ends, *chunks = work.passes.reduce("read values", _chunk, inside, outcome, *groups)
    chosen, *labels = map(np.concatenate, chunks)
    if not (count := int(chosen.sum())):
        raise InputError(f"No node meets where={quoted(query.options.where)}.")
    if seen < policy.MOST * count:
        raise InputError(
            f"{quoted(query.outcome)} is missing for {percent(1 - seen / count)} of the {count:,} nodes, so "
            "it says little about the experiment. Plan on a fuller column, or fill in the value that a "
            "gap stands for, or narrow the experiment with where."
        )
    if len(set(ends)) < 2:
        raise InputError(
            f"{quoted(query.outcome)} is constant on the {count:,} nodes, so it does not show how much "
            "the outcome varies. Plan on a column from before the experiment that varies as it will."
        )
    for name, each in zip(query.columns, labels):
        if lacking := np.count_nonzero(chosen & (each < 0)):
            raise InputError(
                f"{lacking:,} nodes have no value of {quoted(name)}, so it cannot assign them. Fill it "
                "in with with_columns (--derive), or leave them out with where."
            )
    return [chosen, *(np.where(chosen, each, -1) for each in labels)]


def _require_enough(count: int, rate: float, what: str) -> None:
    if count < (least := math.ceil(policy.LEAST_CLUSTERS / min(rate, 1 - rate) - 1e-9)):
        raise InputError(
            f"{what} are too few for a sound interval. With {percent(rate)} treated it takes at least "
            f"{least:,}, so that each arm has {policy.LEAST_CLUSTERS}."
        )


def _counts(query: DesignQuery, nodes: int) -> list[int]:
    rate = query.options.rate
    if query.counts is None:
        least = 2 * policy.LEAST_CLUSTERS / min(rate, 1 - rate)  # with room for uneven sizes
        possible = [count for count in _COUNTS if least <= count <= nodes / _LEAST_NODES]
        near = [count for count in possible if 1 / _REACH <= count / math.sqrt(nodes) <= _REACH]
        return near or possible[:1]
    for count in query.counts:
        _require_enough(require_possible(count, nodes, "clusters"), rate, f"{count:,} clusters")
    return query.counts


class _Comparer:
    def __init__(self, executor: Executor, stored: StoredGraph, query: DesignQuery) -> None:
        self.executor, self.stored, self.query = executor, stored, query
        self.owned, self.doubts = list[Scratch](), list[Doubt]()

    def allocation(
        self, labels: np.ndarray, name: str | None, column: str | None = None
    ) -> Allocation:
        """Without a name, the nodes are randomised one by one."""
        need = "The designs' clusters lie there, if the store is read-only."
        self.owned.append(self.executor.new_shared_scratch(need))
        sizes = np.bincount(labels[labels >= 0])
        return Allocation(
            name=name or "by node",
            units=saved(self.owned[-1], self.stored.base.bounds, {UNITS: labels.__getitem__}),
            sizes=sizes if name else None,
            nodes=int(sizes.sum()),
            rate=self.query.options.rate,
            column=column,
        )

    def row(self, allocation: Allocation) -> Row:
        release_freed_memory()
        drawn = allocation.drawn(self.stored.base, self.query.seed)
        stored, plan = self.query.analysis(self.stored, drawn)
        with Jobs.on(self.executor, stored) as jobs:
            try:
                return Row(allocation, *jobs.run("design", [Job(partial(forecast, plan))]))
            except Unfit:
                raise
            except InputError as error:
                self.doubts.append(Doubt("design_left_out", name=allocation.name, error=str(error)))
                return Row(allocation, None)


def compare(executor: Executor, stored: StoredGraph, query: DesignQuery) -> ComparedDesigns:
    rate, comparer = query.options.rate, _Comparer(executor, stored, query)
    task_bytes(stored, executor.budget, len(_counts(query, stored.manifest.nodes)) or 1)
    with Jobs.on(executor, stored) as jobs:
        ((chosen, *labels),) = jobs.run("survey", [Job(partial(_survey, query))])
    _require_enough(nodes := int(chosen.sum()), rate, f"{nodes:,} nodes")
    counts, allocations = (
        _counts(query, nodes),
        [comparer.allocation(chosen.view(np.int8) - 1, None)],
    )
    for name in query.columns:
        allocations.append(own := comparer.allocation(labels.pop(0), f"by {name}", name))
        _require_enough(own.count, rate, f"The {own.count:,} clusters of {quoted(name)}")
    rows = list(map(comparer.row, allocations))
    if counts:
        some = None if chosen.all() else chosen
        labels = partitions(executor, stored, query.step, counts, query.seed, some)
        allocations = [
            comparer.allocation(labels.pop(0), f"{count:,} clusters") for count in counts
        ]
        rows += map(comparer.row, allocations)
    if not any(row.is_sound for row in rows):
        raise InputError(f"No design can be analysed. {comparer.doubts[0].facts['error']}")
    return ComparedDesigns(rows=rows, doubts=comparer.doubts, owned=comparer.owned)
