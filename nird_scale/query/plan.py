"""Resolves the variables of a test against a graph, before any heavy work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from ..errors import InputError, matching_name, nearest, quoted, require_choice
from ..store.keys import IS_TARGET, KEY
from ..store.steps import Path, Step
from ..store.stored import StoredGraph
from .conditions import Expression, parse_condition
from .options import Kernel, Options, check_options
from .variables import TARGET_PREFIX, Variable, as_list, parse

MAX_EXACT_NODES = 5000  # the kernel matrix is then 200 MB
FEATURED_GIVEN = 6  # the first variables in `given`, whose features multiply those of x

T = TypeVar("T")


@dataclass(frozen=True)
class Completed:
    """A column with its missing values filled in or, with `gaps`, whether each was missing."""

    column: str
    gaps: bool = False


Field = str | Step | Completed  # a step stands for the degree along it


@dataclass(frozen=True)
class Term:
    """Some fields under one kernel: the node's own, or averaged over the ends of a path."""

    fields: tuple[Field, ...]
    path: Path = ()
    nested: bool = False
    text: str = field(default="", compare=False)

    @property
    def own(self) -> "Term":
        """The same fields, before they are averaged."""
        return Term(self.fields, text=self.text)

    @property
    def columns(self) -> list[str]:
        """The stored columns that it reads."""
        named = (field for field in self.fields if not isinstance(field, Step))
        return [field.column if isinstance(field, Completed) else field for field in named]

    @property
    def marks_gaps(self) -> bool:
        return isinstance(self.fields[0], Completed) and self.fields[0].gaps

    @property
    def is_own_columns(self) -> bool:
        return not self.path and all(isinstance(field, str) for field in self.fields)


@dataclass(frozen=True, kw_only=True)
class Plan:
    x: tuple[Term, ...]
    y: tuple[Term, ...]
    given: tuple[Term, ...]
    of_targets: bool  # the tested nodes are of the second kind
    where: Expression | None
    null: str
    permutations: int
    kernel: Kernel
    placebos: int = 0
    by: str | None = None
    absorbed: tuple[Term, ...] = ()  # labels of many levels, moved here from `given` once read

    @property
    def embedded(self) -> tuple[Term, ...]:
        """The terms that always get kernel features."""
        given = (term for k, term in enumerate(self.given) if term.path or k < FEATURED_GIVEN)
        return (*self.x, *self.y, *given)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.x, *self.y, *self.given, *self.absorbed)

    @property
    def is_conditional(self) -> bool:
        return bool(self.given or self.absorbed)

    @property
    def shares_columns(self) -> bool:
        """As in neighbors(a) against a: shuffling one side would leave its values in the other."""
        x, y = ({field for term in terms for field in term.fields} for terms in (self.x, self.y))
        return bool(x & y)


class Resolver:
    """Turns variables into terms, for tested nodes of one kind."""

    def __init__(self, stored: StoredGraph, of_targets: bool) -> None:
        self.stored, self.manifest, self.of_targets = stored, stored.manifest, of_targets

    def column(self, name: str, of_targets: bool) -> str:
        if self.stored.columns[found := self.any_column(name, of_targets)].kind == "series":
            raise InputError(
                f"{quoted(found)} is a series, which has a value for each period. Only influence takes "
                "one, by its bare name, as x, y or in given."
            )
        return found

    def any_column(self, name: str, of_targets: bool) -> str:
        """It may be a series."""
        columns = self.stored.columns
        name = matching_name(name, [*columns, *self.manifest.unusable, *self.stored.unread])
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
        if name in self.stored.unread:
            raise InputError(
                f"Column {quoted(name)} is in the node table, but was left out when the graph was "
                "read. Add it to columns (--columns), or add the table with with_attributes."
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


def one_column(resolver: Resolver, option: str, name: Any, of_targets: bool) -> str:
    if not isinstance(name, str) or parse(name, resolver.stored.columns).form != "own":
        raise InputError(
            f"{option} must name one column of the node table, not {quoted(name)}. To compute or "
            "combine columns, use with_columns (--derive)."
        )
    if resolver.stored.columns[name := resolver.column(name, of_targets)].length:
        raise InputError(f"{option} cannot be {quoted(name)}, which is a vector. Only given can.")
    return name


def one_step(
    stored: StoredGraph, via: Any, direction: Any, subject: str, of_targets: bool = False
) -> Step:
    """The step that the options `via` and `direction` name. `subject` opens an error."""
    if direction is not None:
        require_choice("direction", direction, ["out", "in", "both"])
    variable = Variable("neighbors", via=via, direction=direction)
    if len(path := Resolver(stored, of_targets).path(variable, of_targets)) > 1:
        raise InputError(
            f"{subject} one kind of step. Give the pairs of nodes that can affect each other as an "
            "edge table of their own."
        )
    return path[0]


def require_new_name(stored: StoredGraph, name: Any) -> str:
    if not isinstance(name, str) or not name or name in (KEY, IS_TARGET):
        raise InputError(f"A new column needs a name of its own, not {quoted(name)}.")
    if name in (stored.manifest.id or ["id"]):
        raise InputError(f"{quoted(name)} holds the node ids. Give the new column another name.")
    return name


def _jointly(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """The own columns of x, or of y, share one kernel."""
    own = [term for term in terms if not term.path]
    joint = Term(tuple(t.fields[0] for t in own), text=", ".join(t.text for t in own))
    return (*(term for term in terms if term.path), *([joint] if own else []))


def _resolve(stored: StoredGraph, options: Options, kernel: Kernel, of_targets: bool) -> Plan:
    resolver = Resolver(stored, of_targets)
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
    return Plan(
        x=_jointly(x),
        y=_jointly(y),
        given=given,
        of_targets=of_targets,
        where=condition,
        null=options.null,
        permutations=int(options.permutations),
        kernel=kernel,
        placebos=int(options.placebos),
        by=None if options.by is None else one_column(resolver, "by", options.by, of_targets),
    )


def make_plan(stored: StoredGraph, options: Options) -> Plan:
    """With two kinds of node, the first kind is tested if the variables allow, else the second."""
    kernel = check_options(options)
    if kernel.method == "exact" and stored.manifest.nodes > MAX_EXACT_NODES:
        raise InputError(
            f"method='exact' works on up to {MAX_EXACT_NODES:,} nodes, and this graph has "
            f"{stored.manifest.nodes:,}. Use method='rff', the default."
        )
    return _for_either_kind(stored, partial(_resolve, stored, options, kernel))


def resolve_variables(stored: StoredGraph, texts: Sequence[str]) -> tuple[tuple[Term, ...], bool]:
    """The terms, and whether they belong to the second kind of node."""
    return _for_either_kind(stored, lambda kind: (Resolver(stored, kind).terms(texts), kind))


def _for_either_kind(stored: StoredGraph, resolve: Callable[[bool], T]) -> T:
    try:
        return resolve(False)
    except InputError as error:
        if not stored.manifest.target_nodes:
            raise
        try:
            return resolve(True)
        except InputError:
            raise error from None
