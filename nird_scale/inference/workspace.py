"""The intermediate results of tests on one graph. Each is computed once, whoever asks."""

import contextlib
import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, Reader, map_blocks
from ..arrays.passes import Future, Passes
from ..arrays.stages import Stages
from ..errors import InputError, quoted
from ..linalg.graph import GraphOperators
from ..memo import Memo
from ..phrases import left_out
from ..query.conditions import Expression, meets
from ..query.options import Kernel
from ..query.plan import Completed, Field, Plan, Term
from ..runtime.executor import Executor, start
from ..runtime.options import ExecutionOptions
from ..store.keys import IS_TARGET
from ..store.steps import Path, Step
from ..store.stored import StoredGraph
from .features.centred import Features, centre, combine
from .features.embedding import Embedding, average, embed, nest, numbers_first
from .features.sampling import draw_sample
from .features.values import (
    Values,
    Vector,
    column_values,
    completed,
    gaps,
    number_values,
    stored_numbers,
)
from .features.vectors import vector_values
from .selection import Selection, select

LEAST_NODES = 6  # with fewer, the shuffles are too few to tell anything
_CONDITION_BYTES = 32  # for each row of a column that `where` reads

Conditions = dict[object, tuple[str, BlockArray]]


def _names(key: object, fields: Collection[Field]) -> bool:
    """Whether a key of the memo has any of these fields in it."""
    parts = key.fields if isinstance(key, Term) else key if isinstance(key, tuple) else ()
    return key in fields or any(_names(part, fields) for part in parts)


def require_store(executor: Executor, stored: StoredGraph) -> None:
    remedy = "Put the store on"
    if stored.owned:
        remedy = "A graph read without store, or a table added to it, lies in scratch. Put that on"
    executor.require_shared(stored.places(), "the graph's store", remedy)


class Workspace:
    is_reused = False  # more tests will follow, so what one has finished with is worth its memory

    def __init__(self, executor: Executor, stored: StoredGraph) -> None:
        self.stored, self.memo = stored, Memo()
        self.passes = Passes(executor, stored.manifest.nodes)
        self.graph = GraphOperators(self.passes, stored.edges, stored.cache)
        self.stages = Stages()

    def begin(self, scratch_bytes: int) -> None:
        """Before an analysis that may spill so much for each node."""
        self.passes.storage.require_room(scratch_bytes * self.passes.rows)

    def cancel(self) -> None:
        self.passes.cancel()
        self.stages.cancel()

    @classmethod
    @contextlib.contextmanager
    def open(cls, stored: StoredGraph, execution: ExecutionOptions) -> Iterator["Workspace"]:
        """`execution` overrides the graph's own options."""
        with start(stored.execution.overridden(execution)) as executor:
            require_store(executor, stored)
            with contextlib.closing(cls(executor, stored)) as work:
                yield work

    def close(self) -> None:
        """Frees the arrays now, though futures and memos refer to each other."""
        self.cancel()
        self.memo.clear()
        self.stages.memo.clear()
        self.passes.storage.recycler.clear()

    def _values(self, field: Field) -> Future[Values]:
        def submit() -> Future[Values]:
            if isinstance(field, Step):
                return number_values(self.passes, "degree", self.graph.degree(field))
            if isinstance(field, Completed):
                return self._values(field.column).then(gaps if field.gaps else completed)
            column, layer = self.stored.columns[field], self.stored.layers[field]
            if column.length:
                return vector_values(self.passes, field, column.length, layer)
            return column_values(self.passes, field, column, layer)

        return self.memo.once(("values", field), submit)

    def values(self, fields: Sequence[Field]) -> list[Values]:
        return [future.result() for future in [self._values(field) for field in fields]]

    def with_values(self, values: Mapping[Field, Values]) -> "Workspace":
        """One in which some fields have other values. It shares all that does not rest on them."""
        other = copy.copy(self)
        other.memo = Memo({key: each for key, each in self.memo.items() if not _names(key, values)})
        for field in values:
            other.memo["values", field] = Future(partial(values.__getitem__, field))
        other.is_reused, other.stages = True, Stages()
        return other

    def forget(self, fields: Collection[Field]) -> None:
        """Free what rests on these fields, which no later test has."""
        for key in [key for key in self.memo if _names(key, fields)]:
            del self.memo[key]

    def rows_of(self, vector: Vector, path: Path) -> BlockArray:
        """Its numbers or, along a path, their means among the neighbours that have them."""

        def mean() -> BlockArray:
            return self.graph.mean(path, self.weight_of(vector, path)) @ vector.rows

        return self.memo.once(("mean", vector.rows, path), mean) if path else vector.rows

    def weight_of(self, vector: Vector, path: Path) -> BlockArray:
        return self.memo.once(
            ("weight", vector.has, path), lambda: self.graph.walks(path) @ vector.has
        )

    def _sample(self, term: Term, kernel: Kernel) -> Future[np.ndarray]:
        arrays = [each.array for each in numbers_first(self.values(term.fields))]
        submit = partial(draw_sample, self.passes, arrays, kernel)
        return self.memo.once(("sample", term.fields, kernel), submit)

    def embedding(self, term: Term, kernel: Kernel) -> Embedding:
        def compute() -> Embedding:
            if term.nested:
                mean = self.embedding(Term(term.fields, term.path), kernel)
                return nest(self.passes, mean, kernel)
            if term.path:
                own = self.embedding(term.own, kernel)
                is_whole = all(each.count == self.passes.rows for each in self.values(term.fields))
                is_whole &= len(term.path) == 1 and not self.graph.edges.weighted
                totals = self.graph.degree(term.path[0]) if is_whole else None
                return average(self.passes, own, self.graph.walks(term.path), totals)
            fields, sample = self.values(term.fields), self._sample(term, kernel).result()
            is_summary = len(fields) == 1 and fields[0].is_summarised
            return embed(self.passes, numbers_first(fields), sample, kernel, is_summary=is_summary)

        return self.memo.once(("embedding", term, kernel), compute)

    def embeddings(self, terms: Sequence[Term], kernel: Kernel) -> list[Embedding]:
        """Each step is submitted for all the terms at once, so that they share its pass."""
        self.values([field for term in terms for field in term.fields])
        for term in terms:
            self._sample(term, kernel)
        return [self.embedding(term, kernel) for term in terms]

    def meeting(self, condition: Expression) -> BlockArray:
        layers = {name: self.stored.layers[name] for _, name in condition.columns}
        reader = Reader(partial(meets, condition, layers))
        return BlockArray(reader, self.passes.rows, 1, bool, _CONDITION_BYTES * len(layers))

    def conditions(self, plan: Plan) -> Conditions:
        """What a tested node must meet, each with its reason. Equal conditions have one key."""
        conditions: Conditions = {}
        if self.stored.manifest.target_nodes:
            is_target = stored_numbers(self.stored.base, IS_TARGET)
            kind = map_blocks(partial(np.equal, plan.of_targets), is_target, dtype=bool)
            conditions["kind", plan.of_targets] = "other_kind", kind
        if plan.where is not None:
            conditions[plan.where] = "where", self.meeting(plan.where)
        for term in (term for term in plan.terms if term not in plan.embedded):
            if (values := self.values(term.fields)[0]).count < self.passes.rows:
                conditions["own", term] = (
                    "missing",
                    map_blocks(np.isfinite, values.array, dtype=bool),
                )
        embedded = zip(plan.embedded, self.embeddings(plan.embedded, plan.kernel))
        lacking = [(term, each) for term, each in embedded if each.absent.result()]
        for term, each in lacking:
            if not term.path:
                conditions["own", each.absent.result()] = "missing", each.weight
        for term, _ in lacking:
            if term.path:
                conditions[term.path] = "isolated", self.graph.weighted_degree(term.path)
        for term, each in lacking:
            if term.path:
                conditions["mean", each.absent.result()] = "no_neighbor_value", each.weight
        return conditions

    def tested_nodes(self, plan: Plan) -> Selection:
        """A node is tested if it passes `where`, has its own values and has a neighbour with one."""
        return self.select(self.conditions(plan))

    def select(self, conditions: Conditions) -> Selection:
        compute = partial(select, self.passes, list(conditions.values()))
        nodes = self.memo.once(("selection", frozenset(conditions)), compute)
        if nodes.count < LEAST_NODES:
            raise InputError(
                f"Only {nodes.count} nodes can be tested, and a test needs at least {LEAST_NODES}."
                + (f" Left out: {left_out(nodes.dropped)}." if nodes.dropped else "")
            )
        return nodes

    def _centred(
        self,
        term: Term,
        kernel: Kernel,
        nodes: Selection,
        *,
        persist: bool = True,
        raw: bool = False,
    ) -> Future[Features | None]:
        def with_origin(features: Features | None) -> Features | None:
            if features:
                self.passes.storage.keep_origin(features.array)
            return features

        def submit() -> Future[Features | None]:
            if all(each.constant for each in self.values(term.fields)):
                return Future(lambda: None)
            rows = self.embedding(term, kernel).rows(raw=raw)
            return centre(self.passes, rows, nodes, persist=persist).then(with_origin)

        return self.memo.once(("centred", term, kernel, nodes.fingerprint, raw), submit)

    def centred(
        self, terms: Sequence[Term], kernel: Kernel, nodes: Selection
    ) -> list[Features | None]:
        """The features of each term; None if it is constant on the tested nodes."""
        futures = [self._centred(term, kernel, nodes) for term in terms]
        return [future.result() for future in futures]

    def holders(self, term: Term, kernel: Kernel) -> Selection:
        """The nodes that have a value of a term's fields."""
        own = self.embedding(term.own, kernel)
        absent = own.absent.result()
        compute = partial(select, self.passes, [("missing", own.weight)] if absent else [])
        return self.memo.once(("holders", absent), compute)

    def unaveraged(
        self, term: Term, kernel: Kernel, *, raw: bool = False
    ) -> Future[Features | None]:
        """Z of a term, or its `raw` scalar, centred on all the nodes that have a value."""
        return self._centred(term.own, kernel, self.holders(term, kernel), persist=False, raw=raw)

    def features(
        self, name: str, terms: tuple[Term, ...], kernel: Kernel, nodes: Selection
    ) -> Features:
        """The joint features of some terms, which an error would call `name`."""
        parts = [part for part in self.centred(terms, kernel, nodes) if part]
        found = parts[0] if parts else None
        if len(parts) > 1:
            compute = partial(combine, self.passes, parts, nodes)
            found = self.memo.once(("joint", terms, kernel, nodes.fingerprint), compute)
        if found is None:
            texts = ", ".join(term.text for term in terms)
            raise InputError(
                f"{name} ({quoted(texts)}) is constant on the {nodes.count:,} tested nodes, so "
                "nothing can depend on it. Choose a variable that varies there."
            )
        return found
