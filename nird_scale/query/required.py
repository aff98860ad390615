"""Which node columns some tests need, known before any table is read."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError, matching_name, nearest, quoted
from .conditions import columns_in
from .options import Options
from .variables import TARGET_PREFIX, Variable, as_list, mentioned, parse


def _own_names(variable: Variable) -> Iterator[str]:
    if variable.form == "own":
        yield variable.name
    for part in variable.parts:
        yield from _own_names(part)


def _variables(test: Options) -> list[str]:
    return [*as_list(test.x), *as_list(test.y), *as_list(test.given), *as_list(test.by)]


def _in_where(test: Options) -> list[str]:
    return [] if test.where is None else columns_in(test.where)


@dataclass(frozen=True)
class RequiredColumns:
    tests: Sequence[Options]
    derived: Mapping[str, str] = field(default_factory=dict)  # columns that will be computed

    def narrow(self, reading: Any) -> Any:
        """Reading options that skip all other columns, and fail early on a mistyped one."""
        names = mentioned(
            text for test in self.tests for text in (*_variables(test), *_in_where(test))
        )
        for name, text in self.derived.items():
            names |= mentioned(columns_in(text, f"the column {name}"))
        return (
            reading
            if reading.columns is not None
            else replace(reading, columns=sorted(names), vet=self.vet)
        )

    def vet(self, columns: Collection[str]) -> None:
        """Raise if not one of the tests could run on a table with these columns."""
        faults = [self._fault(test, [*columns, *self.derived]) for test in self.tests]
        if all(faults):
            raise InputError(faults[0])

    @staticmethod
    def _fault(test: Options, columns: Collection[str]) -> str | None:
        try:
            names = [name for text in _variables(test) for name in _own_names(parse(text, columns))]
        except InputError as error:
            return str(error)
        for name in (*names, *_in_where(test)):
            name = matching_name(name, columns)
            if name not in columns and name.removeprefix(TARGET_PREFIX) not in columns:
                return f"The node table has no column {quoted(name)}. {nearest(name, columns)}"
        return None
