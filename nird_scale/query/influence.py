"""The options of an analysis over time, resolved against a graph before any heavy work."""

from dataclasses import dataclass
from typing import Any

from ..calendars import MAX_PERIODS, Calendar, require_times
from ..errors import InputError, quoted, require_count
from ..store.series import SeriesLayer
from ..store.steps import Path
from ..store.stored import StoredGraph
from .conditions import parse_condition
from .options import Options, check_options
from .plan import Plan, Resolver, Term, one_step
from .variables import as_list, parse


@dataclass(frozen=True, kw_only=True)
class InfluenceOptions:
    """As the user gave them."""

    y: str
    x: str | None = None
    given: Any = None
    period: Any = None
    start: Any = None
    end: Any = None
    lag: int = 1
    where: str | None = None
    via: str | None = None
    direction: str | None = None
    rng: Any = 0

    def as_test(self) -> Options:
        """A test that uses the same columns."""
        x = self.y if self.x is None else self.x
        return Options([x], [self.y], as_list(self.given), where=self.where, rng=self.rng)


@dataclass(frozen=True, kw_only=True)
class InfluencePlan:
    x: str
    y: str
    series: tuple[str, ...]  # those in `given`
    fixed: Plan  # all that does not change with time: the rest of `given`, `where` and the seed
    path: Path
    calendar: Calendar
    start: int | None  # the first tick that may be used
    stop: int | None  # the first that may not
    lag: int


def require_one_kind(stored: StoredGraph) -> None:
    if stored.manifest.target_nodes:
        raise InputError(
            "Influence over time is followed among nodes of one kind. Give the pairs of nodes that "
            "can affect each other as an edge table of their own."
        )


def _over_time(resolver: Resolver, option: str, text: Any) -> str:
    stored = resolver.stored
    if (variable := parse(text, stored.columns)).form != "own":
        raise InputError(
            f"{option} must be the name of a series or of a column of dates, not {quoted(text)}. "
            "The neighbours' values are taken in any case, along via and direction."
        )
    column = stored.columns[name := resolver.any_column(variable.name, False)]
    if not isinstance(layer := stored.layers[name], SeriesLayer):
        require_times(name, column.type, column.doubt)
    elif len(layer.levels) > 2:
        raise InputError(
            f"{option} must hold numbers, or labels of two levels, and {quoted(name)} has "
            f"{len(layer.levels)} levels. Add a column to the long table that marks one of them."
            + f" Note that {column.doubt}."
            * bool(column.doubt)
        )
    return name


def _calendar(stored: StoredGraph, names: list[str], period: Any) -> Calendar:
    """That of the series, if there are any."""
    layers = {name: stored.layers[name] for name in names}
    own = {name: each.calendar for name, each in layers.items() if isinstance(each, SeriesLayer)}
    first = next(iter(own), None)
    period = own[first].text if first and period is None else period
    for name in names:
        type = (
            ("date" if own[name].unit else "integer") if name in own else stored.columns[name].type
        )
        if (calendar := Calendar.of(period, name, type)) != own.get(name, calendar):
            raise InputError(
                f"The series {quoted(name)} has periods of {own[name].text}, and here they are of "
                f"{calendar.text}. Give with_series and influence the same period."
            )
    return calendar


def make_influence_plan(stored: StoredGraph, options: InfluenceOptions) -> InfluencePlan:
    require_one_kind(stored)
    resolver, test, where = Resolver(stored, False), options.as_test(), options.where
    kernel = check_options(test)
    y, x = _over_time(resolver, "y", options.y), _over_time(resolver, "x", test.x[0])
    series, fixed = list[str](), list[str]()
    for text in test.given:
        variable = parse(text, stored.columns)
        name = resolver.any_column(variable.name, False) if variable.form == "own" else None
        if name in (x, y):
            raise InputError(
                f"{quoted(name)} cannot be in given. A node's own earlier x and y are accounted for "
                "in any case."
            )
        if name and stored.columns[name].kind == "series":
            series.append(name)
        else:
            fixed.append(text)
    step = one_step(stored, options.via, options.direction, "Influence is followed along")
    calendar = _calendar(stored, [y, x, *series], options.period)
    return InfluencePlan(
        x=x,
        y=y,
        series=tuple(dict.fromkeys(series)),
        fixed=Plan(
            x=(),
            y=(),
            given=tuple(term for term in resolver.terms(fixed) if term != Term((step,))),
            of_targets=False,
            where=None
            if where is None
            else parse_condition(where, stored.columns, lambda n: resolver.column(n, False)),
            null="network",
            permutations=0,
            kernel=kernel,
        ),
        path=(step,),
        calendar=calendar,
        start=None if options.start is None else calendar.span("start", options.start)[0],
        stop=None if options.end is None else calendar.span("end", options.end)[1],
        lag=require_count("lag", options.lag, 1, MAX_PERIODS - 1),
    )
