"""Checks the options of a test against a graph, before any heavy work."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..api.graph import Stored
from ..errors import InputError, nearest, quoted, require_choice, require_count
from ..linalg.operators import Path
from ..store.tiles import Step
from .conditions import Condition, parse_condition
from .variables import TARGET_PREFIX, Variable, as_list, parse

NULLS = ("auto", "network", "permutation", "binned")
METHODS = ("rff", "exact")
MAX_PERMUTATIONS = 10_000_000
MAX_FEATURES = 2048
MAX_VARIABLES = 64
MAX_EXACT_NODES = 5000

Field = str | Step  # a stored column, or the degree along a step


@dataclass(frozen=True)
class Term:
    """Some fields under one kernel: the node's own, or averaged over the ends of a path."""

    fields: tuple[Field, ...]
    path: Path = ()
    nested: bool = False
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Kernel:
    method: str
    features: int | None
    bandwidth: float | None
    seed: int


@dataclass(frozen=True)
class Options:
    """The test options, as the user gave them."""

    x: Any
    y: Any
    given: Any = None
    where: str | None = None
    null: str = "auto"
    permutations: int = 999
    features: int | None = None
    bandwidth: float | None = None
    method: str = "rff"
    rng: Any = 0


@dataclass(frozen=True)
class Plan:
    x: tuple[Term, ...]
    y: tuple[Term, ...]
    given: tuple[Term, ...]
    of_targets: bool  # the tested nodes are of the second kind
    where: Condition | None
    null: str
    permutations: int
    kernel: Kernel

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.x, *self.y, *self.given)

    @property
    def shares_columns(self) -> bool:
        """As in neighbors(a) against a: shuffling one side would leave its values in the other."""
        x, y = ({field for term in terms for field in term.fields} for terms in (self.x, self.y))
        return bool(x & y)


def seed_of(rng: Any) -> int:
    """A generator, or None, gives a fresh seed, which the result then reports."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    return require_count("rng (the seed)", rng, 0, 2**64 - 1)


def check_options(options: Options) -> Kernel:
    """What can be checked without a graph."""
    require_choice("null", options.null, NULLS)
    require_choice("method", options.method, METHODS)
    require_count("permutations", options.permutations, 1, MAX_PERMUTATIONS)
    features, bandwidth = options.features, options.bandwidth
    if features is not None:
        features = require_count("features", features, 2, MAX_FEATURES)
    if bandwidth is not None:
        fit = isinstance(bandwidth, numbers.Real) and not isinstance(bandwidth, bool)
        if not (fit and math.isfinite(bandwidth) and bandwidth > 0):
            raise InputError(f"bandwidth must be a positive number, not {quoted(bandwidth)}.")
    for name in ("x", "y", "given"):
        variables = as_list(getattr(options, name))
        if not variables and name != "given":
            raise InputError(f"{name} needs a variable, such as 'age' or 'neighbors(age)'.")
        if len(variables) > MAX_VARIABLES:
            raise InputError(
                f"{name} has {len(variables)} variables; the limit is {MAX_VARIABLES}."
            )
    return Kernel(options.method, features, bandwidth, seed_of(options.rng))


class _Resolver:
    """Turns variables into terms, for tested nodes of one kind."""

    def __init__(self, stored: Stored, of_targets: bool) -> None:
        self.stored, self.manifest, self.of_targets = stored, stored.manifest, of_targets

    def column(self, name: str, of_targets: bool) -> str:
        columns = self.stored.columns
        for candidate in (name, TARGET_PREFIX + name):
            if candidate in columns and columns[candidate].of_targets == of_targets:
                return candidate
        if name in columns:
            has, needs = ("nodes", "target_nodes") if of_targets else ("target_nodes", "nodes")
            raise InputError(
                f"Column {quoted(name)} belongs to {has}, and here a column of {needs} is needed. "
                "One step leads to the other kind of node, and hops=2 back to the same kind."
            )
        if name in self.manifest.unusable:
            raise InputError(
                f"Column {quoted(name)} cannot be tested: {self.manifest.unusable[name]}."
            )
        known = [*columns, *self.stored.unread]
        raise InputError(f"The graph has no column {quoted(name)}. {nearest(name, known)}")

    def _step(self, name: str, direction: Any, from_targets: bool) -> Step:
        relations = list(self.manifest.relations)
        backwards = name.startswith("~") and name not in relations
        name = name.removeprefix("~").strip() if backwards else name
        if name not in relations and name != "*":
            raise InputError(
                f"The graph has no relation {quoted(name)}. {nearest(name, relations)}"
                if relations
                else f"via={name} needs a graph with relations. Read it with relation=COLUMN."
            )
        relation = relations.index(name) if name in relations else None
        if not self.manifest.directed:
            return Step(relation)
        if direction is None and self.manifest.target_nodes:
            return Step(relation, "in" if from_targets else "out")  # the only way to go
        step = Step(relation, direction or "out")
        return step.reversed() if backwards else step

    def path(self, variable: Variable, from_targets: bool) -> Path:
        if variable.direction in ("in", "out") and not self.manifest.directed:
            raise InputError(
                f"direction={variable.direction} needs a directed graph. Read it with "
                "directed=True (--directed)."
            )
        via = variable.via or "*"
        names = [via] if via in self.manifest.relations else [n.strip() for n in via.split("/")]
        if len(names) == 1:
            names *= variable.hops or 1
        most = 1 if variable.form == "degree" else 2
        if len(names) > most or len(names) != (variable.hops or len(names)):
            raise InputError(
                f"via={via} has {len(names)} steps, where {variable.hops or most} can be taken. "
                "Give any other path as a directed edge table of its own."
            )
        return tuple(
            self._step(name, variable.direction, from_targets != bool(number))
            for number, name in enumerate(names)
        )

    def _field(self, variable: Variable, of_targets: bool) -> Field:
        if variable.form == "degree":
            return self.path(variable, of_targets)[0]
        return self.column(variable.name, of_targets)

    def term(self, variable: Variable, text: str) -> Term:
        if variable.form != "neighbors":
            return Term((self._field(variable, self.of_targets),), text=text)
        path = self.path(variable, self.of_targets)
        crosses = bool(self.manifest.target_nodes) and len(path) == 1
        fields = (self._field(part, self.of_targets != crosses) for part in variable.parts)
        return Term(tuple(dict.fromkeys(fields)), path, variable.nested, text)

    def terms(self, texts: Sequence[str]) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(self.term(parse(t, self.stored.columns), t) for t in texts))


def _jointly(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """A side's own columns share one kernel."""
    own = [term for term in terms if not term.path]
    joint = Term(tuple(t.fields[0] for t in own), text=", ".join(t.text for t in own))
    return (*(term for term in terms if term.path), *([joint] if own else []))


def _resolve(stored: Stored, options: Options, kernel: Kernel, of_targets: bool) -> Plan:
    resolver = _Resolver(stored, of_targets)
    x, y, given = (
        resolver.terms(as_list(texts)) for texts in (options.x, options.y, options.given)
    )
    for a, b, where in ((x, y, "x and y"), (x, given, "x and given"), (y, given, "y and given")):
        if set(a) <= set(b) if b is given else set(a) & set(b):
            shared = next(term for term in a if term in b)
            raise InputError(f"{quoted(shared.text)} is in both {where}. Take it out of one.")
    condition = None
    if options.where is not None:
        condition = parse_condition(
            options.where, stored.columns, lambda name: resolver.column(name, of_targets)
        )
    permutations = int(options.permutations)
    return Plan(
        _jointly(x), _jointly(y), given, of_targets, condition, options.null, permutations, kernel
    )


def make_plan(stored: Stored, options: Options) -> Plan:
    """With two kinds of node, the first kind is tested if the variables allow, else the second."""
    kernel = check_options(options)
    if kernel.method == "exact" and stored.manifest.nodes > MAX_EXACT_NODES:
        raise InputError(
            f"method='exact' works on up to {MAX_EXACT_NODES:,} nodes, and this graph has "
            f"{stored.manifest.nodes:,}. Use method='rff', the default."
        )
    try:
        return _resolve(stored, options, kernel, of_targets=False)
    except InputError as error:
        if not stored.manifest.target_nodes:
            raise
        try:
            return _resolve(stored, options, kernel, of_targets=True)
        except InputError:
            raise error from None
