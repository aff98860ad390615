"""Why some ids of one table are not among the nodes: a shift, or another spelling."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from ...arrays.blocks import BlockArray, Reader
from ...arrays.passes import Passes
from ...errors import quoted
from ...store.keys import IS_TARGET, KEY, as_target, keys_of, to_numpy
from ...store.nodes import Layer, as_numbers
from ...warning import CodedWarning

MANY_LOST = 0.05  # a share that is worth a warning, whatever its cause
_MOST_RESPELLED = 200  # ids
_WIDEST_PADDED = 16  # digits
_LARGEST_SHIFT = 10
_ZEROS = "They differ in leading zeros, which a spreadsheet or a CSV reader drops from numbers."
_ROUNDED = "One of them was rounded, as a spreadsheet or a float does with long numbers."
_SPELLED = "They differ only in case or in how a character is encoded."


def poor_join(cause: str) -> CodedWarning:
    return CodedWarning("poor_join", f"The tables may be joined wrongly: {cause}")


def _spellings(text: str) -> dict[str, str]:
    """How else an id might be written, each with a sentence on the difference."""
    if not re.fullmatch(r"[0-9]{1,40}", text):
        cases = (text, text.lower(), text.upper(), text.title())
        found = {
            unicodedata.normalize(f, case): _SPELLED
            for case in cases
            for f in ("NFC", "NFD", "NFKC")
        }
        if re.fullmatch(r"\d(\.\d+)?[eE]\+(0\d|1[0-4])", text):
            found[str(round(float(text)))] = "One of them is in scientific notation."
    else:
        number, spare = int(text), 10 ** max(len(text) - 15, 0)
        rounded = (
            int(float(number)),
            number // spare * spare,
            (number + spare // 2) // spare * spare,
        )
        found = dict.fromkeys(map(str, rounded), _ROUNDED)
        found |= {str(number).zfill(width): _ZEROS for width in range(_WIDEST_PADDED + 1)}
    return {spelling: why for spelling, why in found.items() if spelling != text}


def _column(layer: Layer, name: str, start: int, stop: int) -> np.ndarray:
    values = layer.read(name, start, stop)
    return (to_numpy(values, np.uint64) if name == KEY else as_numbers(values))[:, None]


def _stored(layer: Layer, name: str) -> BlockArray:
    reader = Reader(partial(_column, layer, name))
    return BlockArray(reader, layer.bounds[-1], 1, np.uint64 if name == KEY else float)


def _present(wanted: np.ndarray, keys: np.ndarray) -> list[int]:
    return wanted[np.isin(wanted, keys[:, 0], kind="sort")].tolist()


def _ranges(
    kind: bool, ids: np.ndarray, is_target: np.ndarray, met: np.ndarray
) -> tuple[list[float], ...]:
    of_kind = (is_target == kind) & ~np.isnan(ids)
    every, reached = ids[of_kind], ids[of_kind & (met > 0)]
    return tuple([each.min(), each.max()] if len(each) else [] for each in (every, reached))


@dataclass(frozen=True, kw_only=True)
class Join:
    """Of some table, `theirs`, to the nodes of one kind."""

    passes: Passes
    nodes: Layer
    salt: int
    of_targets: bool
    numbers: str | None  # the nodes' id column, if it holds integers
    met: BlockArray | None  # positive for each node that the table names
    theirs: str
    ours: str

    def _respelled(self, strangers: Sequence[str]) -> str | None:
        pairs = [(s, *each) for s in strangers[:_MOST_RESPELLED] for each in _spellings(s).items()]
        keys = keys_of(pl.Series([pair[1] for pair in pairs], dtype=pl.String), self.salt)
        keys = as_target(keys, self.salt) if self.of_targets else keys
        found = self.passes.reduce("match ids", partial(_present, keys), _stored(self.nodes, KEY))
        if not found:
            return None
        stranger, spelling, why = pairs[
            int(np.isin(keys, np.array(found, np.uint64), kind="sort").argmax())
        ]
        return (
            f"{self.theirs} has the id {quoted(stranger)} where {self.ours} has {quoted(spelling)}. "
            f"{why} Write the ids alike in both."
        )

    def _shifted(self, strangers: Sequence[str]) -> str | None:
        """Ids beyond one end of the range, while as many nodes at the other end are never met."""
        if (
            self.numbers is None
            or self.met is None
            or not all(re.fullmatch(r"-?[0-9]{1,15}", s) for s in strangers)
        ):
            return None
        inputs = (_stored(self.nodes, name) for name in (self.numbers, IS_TARGET))
        every, met = self.passes.reduce(
            "match ids", partial(_ranges, self.of_targets), *inputs, self.met
        )
        low, high = int(min(every)), int(max(every))
        used = [*map(int, strangers), *map(int, met)]
        first, last = min(used), max(used)
        shift = last - high if last > high else first - low
        is_moved = (first >= low + shift > low) or (last <= high + shift < high)
        if not is_moved or (abs(shift) > _LARGEST_SHIFT and first - low != last - high):
            return None
        return (
            f"the ids in {self.theirs} run from {first} to {last}, and those in {self.ours} from "
            f"{low} to {high}, so they look shifted by {abs(shift)}. If one counts from 0 and the "
            "other from 1, every value belongs to the wrong node. Make them count alike."
        )

    def explain(self, strangers: Sequence[str]) -> str | None:
        """`strangers` are some ids of the table that are no nodes."""
        return (self._respelled(strangers) or self._shifted(strangers)) if strangers else None
