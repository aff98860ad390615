"""The intermediate results of tests on one graph. Each is computed once, whoever asks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..api.graph import Stored
from ..arrays.files import Rows
from ..arrays.passes import Passes
from ..errors import InputError, quoted
from ..linalg.operators import Walker
from ..query.conditions import Passing
from ..query.plan import Field, Kernel, Plan, Term
from ..runtime.runner import Runner
from ..store.tiles import Step
from . import selection as tested
from .features import centring as sides
from .features import embedding as encode
from .features import values
from .features.centring import Side
from .features.embedding import Encoded
from .features.values import Values
from .selection import Selection

LEAST_NODES = 6


@dataclass(frozen=True)
class _Equals:
    source: Rows
    value: float
    row_bytes: int = 24

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.source.read(start, stop) == self.value


class Workspace:
    def __init__(self, runner: Runner, stored: Stored) -> None:
        runner.require_shared(stored.places(), "the graph's store", "Put the store and scratch on")
        self.runner, self.stored = runner, stored
        self.passes = Passes(runner, stored.manifest.nodes)
        self.walker = Walker(self.passes, stored.tiles)

    def values(self, field: Field) -> Values:
        def compute() -> Values:
            if isinstance(field, Step):
                return values.number_values(self.passes, "degree", self.walker.degrees(field))
            column, layer = self.stored.columns[field], self.stored.layers[field]
            return values.column_values(self.passes, field, column, layer)

        return self.passes.once(("values", field), compute)

    def encoded(self, term: Term, kernel: Kernel) -> Encoded:
        def compute() -> Encoded:
            if term.nested:
                return encode.nest(
                    self.passes, self.encoded(Term(term.fields, term.path), kernel), kernel
                )
            if term.path:
                return encode.average(
                    self.walker, self.encoded(Term(term.fields), kernel), term.path
                )
            return encode.embed(self.passes, [self.values(field) for field in term.fields], kernel)

        return self.passes.once(("encoded", term, kernel), compute)

    def tested(self, plan: Plan) -> Selection:
        """A node is tested if it passes `where`, has its own values and has a neighbour with one."""
        conditions: dict[object, tuple[str, Rows]] = {}
        if self.stored.manifest.target_nodes:
            kind = _Equals(values.is_target(self.stored.base), plan.of_targets)
            conditions["kind", plan.of_targets] = "other_kind", kind
        if plan.where is not None:
            layers = {name: self.stored.layers[name] for _, name in plan.where.columns}
            conditions[plan.where] = "where", Passing(plan.where, layers)
        lacking = [(t, e) for t in plan.terms if (e := self.encoded(t, plan.kernel)).absent]
        for term, encoded in lacking:
            if not term.path:
                conditions["own", encoded.absent] = "missing", encoded.present
        for term, _ in lacking:
            if term.path:
                conditions[term.path] = "isolated", self.walker.mass(term.path)
        for term, encoded in lacking:
            if term.path:
                conditions["mean", encoded.absent] = "no_neighbor_value", encoded.present
        compute = partial(tested.select, self.passes, list(conditions.values()))
        found = self.passes.once(("tested", frozenset(conditions)), compute)
        if found.count < LEAST_NODES:
            reasons = ", ".join(
                f"{n:,} {why.replace('_', ' ')}" for why, n in found.dropped.items()
            )
            raise InputError(
                f"Only {found.count} nodes can be tested, and a test needs at least {LEAST_NODES}."
                + (f" Left out: {reasons}." if reasons else "")
            )
        return found

    def centred(self, term: Term, kernel: Kernel, nodes: Selection) -> Side | None:
        """None if the term is constant on the tested nodes."""
        encoded = self.encoded(term, kernel)
        compute = partial(sides.centre, self.passes, encoded.features, nodes, encoded.sheet.dtype)
        if all(self.values(field).constant for field in term.fields):
            return None
        return self.passes.once(("centred", term, kernel, nodes.fingerprint), compute)

    def side(self, name: str, terms: tuple[Term, ...], kernel: Kernel, nodes: Selection) -> Side:
        parts = [part for term in terms if (part := self.centred(term, kernel, nodes))]
        side = parts[0] if parts else None
        if len(parts) > 1:
            compute = partial(sides.combine, self.passes, parts, nodes)
            side = self.passes.once(("side", terms, kernel, nodes.fingerprint), compute)
        if side is None:
            texts = ", ".join(term.text for term in terms)
            raise InputError(
                f"{name} ({quoted(texts)}) is constant on the {nodes.count:,} tested nodes, so "
                "nothing can depend on it. Choose a variable that varies there."
            )
        return side
