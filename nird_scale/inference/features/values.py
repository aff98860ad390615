"""A field as one float64 for each node: a number, a label's code, or NaN where it has none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays.blocks import BlockArray, Reader, map_blocks
from ...arrays.passes import Future, Passes
from ...calendars import DAY
from ...errors import InputError, quoted
from ...forks import require_polars
from ...hashing import mix
from ...stats.features import ONE_HOT_LEVELS
from ...stats.moments import Moments
from ...store.keys import keys_of, to_numpy
from ...store.manifest import Column
from ...store.nodes import Layer, as_numbers

COMPONENTS = 4  # of a vector; with more, a kernel would see less of each
MAX_LEVELS = 1_000_000  # a task holds a few numbers for each level
_LARGEST = 1e150  # its square is still a float
_LABEL_BYTES = 128  # for a row of text, as Arrow and Polars hold it
_CODE_SHIFT = np.uint64(12)  # leaves the 52 bits that a float64 holds exactly
_ID_LIKE = 0.9  # a label with more levels than this share of its nodes is an id
_ID_LIKE_FROM = 20  # nodes; among fewer, distinct labels are no surprise


@dataclass(frozen=True)
class Values:
    name: str
    array: BlockArray
    count: int
    spread: float = 0.0  # the standard deviation of numbers
    levels: np.ndarray | None = None  # the sorted codes of labels
    level_names: list[str] = field(default_factory=list)  # if they are few
    type: str = "integer"
    extremes: tuple[float, ...] = ()  # the least and the greatest number
    mean: float = 0.0
    vector: "Vector | None" = None  # then all else is of its first summary

    @property
    def numbers(self) -> list["Values"]:
        """What the kernel sees of it."""
        return self.vector.summaries if self.vector else [self]

    @property
    def is_summarised(self) -> bool:
        """Whether it is a vector with more numbers than the kernel sees."""
        return self.vector is not None and self.vector.rows.width > COMPONENTS

    @property
    def is_whole(self) -> bool:
        """Whether these may be whole numbers, also if they are stored as floats."""
        return all(float(each).is_integer() for each in self.extremes)

    @property
    def constant(self) -> bool:
        return self.spread == 0 if self.levels is None else len(self.levels) < 2


@dataclass(frozen=True)
class Vector:
    rows: BlockArray  # centred and scaled; zero for a node without a value
    has: BlockArray  # 1 for a node with one
    summaries: list[Values]  # its leading principal components, and its distance from the centre
    centre: np.ndarray
    scale: float


def in_order(levels: Sequence[str]) -> list[int]:
    """The positions of some levels, from the lowest to the highest: as numbers, if all are."""
    try:
        keys: Sequence[Any] = [float(level) for level in levels]
    except ValueError:
        keys = levels
    return sorted(range(len(levels)), key=keys.__getitem__)


def _filled(value: float, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), value, values)


def completed(values: Values) -> Values:
    """With the mean in place of a missing number, and a level of its own for a missing label."""
    rows = values.array.rows
    if values.levels is None:
        array = map_blocks(partial(_filled, values.mean), values.array)
        spread = values.spread * (values.count / rows) ** 0.5
        vector = values.vector and replace(
            values.vector, summaries=list(map(completed, values.numbers))
        )
        return replace(values, array=array, count=rows, spread=spread, vector=vector)
    array, levels = map_blocks(partial(_filled, -1), values.array), np.r_[-1, values.levels]
    names = ["missing", *values.level_names] if values.level_names else []
    return replace(values, array=array, count=rows, levels=levels, level_names=names)


def gaps(values: Values) -> Values:
    """The label that says whether a value is missing."""
    array, levels = map_blocks(np.isnan, values.array), np.arange(2.0)
    return Values(values.name, array, array.rows, levels=levels, level_names=["false", "true"])


def _read_numbers(layer: Layer, name: str, start: int, stop: int) -> np.ndarray:
    return as_numbers(layer.read(name, start, stop))[:, None]


def stored_numbers(layer: Layer, name: str) -> BlockArray:
    return BlockArray(Reader(partial(_read_numbers, layer, name)), layer.bounds[-1], 1, float)


@dataclass(frozen=True)
class Levels:
    codes: np.ndarray
    names: dict[float, str]
    named: int = 0  # with more levels, their names are not kept

    def __add__(self, other: "Levels") -> "Levels":
        codes = np.union1d(self.codes, other.codes)[: MAX_LEVELS + 1]
        names = self.names | other.names if len(codes) <= self.named else {}
        return Levels(codes, names, self.named)


def _too_many_levels(name: str, column: Column, how_many: str) -> InputError:
    advice = (
        f"Note that {column.doubt}."
        if column.doubt
        else ("Group its values into fewer levels, or store it as numbers if it is a measurement.")
    )
    return InputError(f"Column {quoted(name)} is read as labels and has {how_many}. {advice}")


def _label_codes(column: Column, array: Any) -> np.ndarray:
    """A code is a part of the label's hash, so it is the same in every chunk."""
    if column.type == "boolean":
        return as_numbers(array)[:, None]
    if column.type == "integer":  # without Polars, whose import takes 60 MB of the budget
        keys, missing = mix(to_numpy(array, np.uint64)), np.isnan(as_numbers(array))
    else:
        import polars as pl

        labels = pl.Series(array)
        keys, missing = keys_of(labels.cast(pl.String)), labels.is_null().to_numpy()
    return np.where(missing, np.nan, keys >> _CODE_SHIFT)[:, None]


def _count_levels(column: Column, named: int, array: Any, codes: np.ndarray) -> tuple[int, Levels]:
    present = np.flatnonzero(~np.isnan(codes[:, 0]))
    levels, first = np.unique(codes[present, 0], return_index=True)
    if column.type == "boolean":
        return len(present), Levels(levels, {0: "false", 1: "true"}, named)
    rows = present[first] if len(levels) <= named else first[:0]
    if column.type == "integer":
        names = list(map(str, to_numpy(array, np.int64)[rows]))
    else:
        import polars as pl

        names = pl.Series(array).gather(rows).cast(pl.String).to_list()
    return len(present), Levels(levels, dict(zip(levels, names)), named)


def _summarise(name: str, values: np.ndarray) -> tuple[Moments, list[float]]:
    present = values[~np.isnan(values)]
    extremes = [present.min(), present.max()] if len(present) else []
    for value in extremes:
        if abs(value) > _LARGEST:
            raise InputError(
                f"Column {quoted(name)} holds {value:g}, which is infinite or too large to compare. "
                "Replace it with a finite value, or leave it empty. If it is a logarithm of 0, use "
                "ln(1 + x)."
            )
    return Moments.of(present[:, None]), extremes


def number_values(
    passes: Passes, name: str, array: BlockArray, type: str = "integer"
) -> Future[Values]:
    def finish(summary: tuple[Moments, list[float]]) -> Values:
        moments, extremes = summary
        ends = (min(extremes), max(extremes)) if extremes else ()
        varies = len(set(extremes)) > 1
        spread = float(np.sqrt(moments.scatter[0, 0] / moments.count)) if varies else 0.0
        mean = float(moments.mean[0])
        return Values(name, array, moments.count, spread, type=type, extremes=ends, mean=mean)

    return passes.submit("read values", partial(_summarise, name), array.persist()).then(finish)


def _in_days(microseconds: np.ndarray) -> np.ndarray:
    return microseconds / DAY


def column_values(passes: Passes, name: str, column: Column, layer: Layer) -> Future[Values]:
    if column.kind == "number":
        numbers = stored_numbers(layer, name)
        numbers = map_blocks(_in_days, numbers) if column.type == "timestamp" else numbers
        return number_values(passes, name, numbers, column.type)
    return label_values(passes, name, column, layer)


def label_values(
    passes: Passes,
    name: str,
    column: Column,
    layer: Layer,
    *,
    may_be_ids: bool = False,
    named: int = ONE_HOT_LEVELS,
) -> Future[Values]:
    """Any column as labels. Unless they `may_be_ids`, one for almost every node is an error."""
    if column.type not in ("boolean", "integer"):
        require_polars()
    labels = BlockArray(Reader(partial(layer.read, name)), passes.rows, 1, None, _LABEL_BYTES)
    codes = map_blocks(partial(_label_codes, column), labels, dtype=float).persist()

    def finish(summary: tuple[int, Levels]) -> Values:
        count, levels = summary
        if not may_be_ids and count >= _ID_LIKE_FROM and len(levels.codes) > _ID_LIKE * count:
            raise _too_many_levels(
                name, column, "a level for almost every node, so none can be compared"
            )
        if len(levels.codes) > MAX_LEVELS:
            raise _too_many_levels(name, column, f"more levels than the limit of {MAX_LEVELS:,}")
        names = [levels.names[code] for code in levels.codes] if levels.names else []
        return Values(name, codes, count, levels=levels.codes, level_names=names, type=column.type)

    count_levels = partial(_count_levels, column, named)
    return passes.submit("read values", count_levels, labels, codes).then(finish)
