"""A field as one float64 for each node: a number, a label's code, or NaN where it has none."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...arrays.files import FileArray, Rows
from ...arrays.passes import Passes
from ...errors import InputError, quoted
from ...stats.moments import Moments
from ...store.keys import IS_TARGET, keys_of
from ...store.manifest import Column
from ...store.nodes import Layer, as_numbers

MAX_LEVELS = 100_000
_LARGEST = 1e150  # its square is still a float
_NAMED_LEVELS = 64


@dataclass(frozen=True)
class Values:
    name: str
    sheet: FileArray
    count: int
    spread: float = 0.0  # the standard deviation of numbers
    levels: np.ndarray | None = None  # the sorted codes of labels
    level_names: list[str] = field(default_factory=list)  # if they are few
    type: str = "integer"

    @property
    def constant(self) -> bool:
        return self.spread == 0 if self.levels is None else len(self.levels) < 2


@dataclass(frozen=True)
class StoredRows:
    """A stored column as numbers."""

    layer: Layer
    name: str
    row_bytes: int = 24

    def read(self, start: int, stop: int) -> np.ndarray:
        return as_numbers(self.layer.read(self.name, start, stop))[:, None]


def is_target(base: Layer) -> StoredRows:
    return StoredRows(base, IS_TARGET)


@dataclass(frozen=True)
class _RawRows(StoredRows):
    row_bytes: int = 128

    def read(self, start: int, stop: int) -> Any:
        return self.layer.read(self.name, start, stop)


@dataclass(frozen=True)
class _Levels:
    codes: np.ndarray
    names: dict[float, str]

    def __add__(self, other: "_Levels") -> "_Levels":
        codes = np.union1d(self.codes, other.codes)[: MAX_LEVELS + 1]
        return _Levels(codes, self.names | other.names if len(codes) <= _NAMED_LEVELS else {})


def _too_many_levels(name: str, column: Column, how_many: str) -> InputError:
    advice = (
        f"Note that {column.doubt}."
        if column.doubt
        else ("Group its values into fewer levels, or store it as numbers if it is a measurement.")
    )
    return InputError(f"Column {quoted(name)} is read as labels and has {how_many}. {advice}")


def _label_codes(name: str, column: Column, array: Any) -> tuple[np.ndarray, Any]:
    """A code is 52 bits of the label's hash, so it is the same in every block."""
    if column.type == "boolean":
        codes = as_numbers(array)
        levels = np.unique(codes[~np.isnan(codes)])
        return codes[:, None], (
            int((~np.isnan(codes)).sum()),
            _Levels(levels, {0: "false", 1: "true"}),
        )
    import polars as pl

    labels = pl.Series(array)
    text = labels if column.type == "integer" else labels.cast(pl.String)
    codes = (keys_of(text) >> np.uint64(12)).astype(float)
    codes[labels.is_null().to_numpy()] = np.nan
    first = labels.is_first_distinct() & labels.is_not_null()
    levels = codes[first.to_numpy()]
    if labels.count() >= 20 and len(levels) > 0.9 * labels.count():
        raise _too_many_levels(
            name, column, "a level for almost every node, so none can be compared"
        )
    names = dict(zip(levels, map(str, text.filter(first)))) if len(levels) <= _NAMED_LEVELS else {}
    return codes[:, None], (labels.count(), _Levels(np.sort(levels), names))


def _numbers(name: str, values: np.ndarray) -> tuple[np.ndarray, Any]:
    present = values[~np.isnan(values)]
    extremes = [present.min(), present.max()] if len(present) else []
    for value in extremes:
        if abs(value) > _LARGEST:
            raise InputError(
                f"Column {quoted(name)} holds {value:g}, which is infinite or too large to compare. "
                "Replace it with a finite value, or leave it empty."
            )
    return values, (Moments.of(present[:, None]), extremes)


def number_values(passes: Passes, name: str, rows: Rows, type: str = "integer") -> Values:
    sheet, (moments, extremes) = passes.scan(
        "read values", partial(_numbers, name), [rows], passes.sheet(1, float)
    )
    varies = len(set(extremes)) > 1
    spread = float(np.sqrt(moments.scatter[0, 0] / moments.count)) if varies else 0.0
    return Values(name, sheet, moments.count, spread, type=type)


def column_values(passes: Passes, name: str, column: Column, layer: Layer) -> Values:
    if column.kind == "number":
        return number_values(passes, name, StoredRows(layer, name), column.type)
    sheet, (count, levels) = passes.scan(
        "read values",
        partial(_label_codes, name, column),
        [_RawRows(layer, name)],
        passes.sheet(1, float),
    )
    if len(levels.codes) > MAX_LEVELS:
        raise _too_many_levels(name, column, f"more levels than the limit of {MAX_LEVELS:,}")
    names = [levels.names[code] for code in levels.codes] if levels.names else []
    return Values(name, sheet, count, levels=levels.codes, level_names=names, type=column.type)
