"""Finds keys among sorted ones, with one cache miss for each."""

from typing import Any

import numpy as np

from ..chunking import chunks
from . import built
from .built import aligned
from .rows import empty_rows

_LINE_KEYS = 7  # as in keys.c
_USUAL_KEYS = 4  # that have one home; about 3% of all keys are then pushed beyond theirs
DIRECTORY_BYTES = 64 // _USUAL_KEYS  # for each key


class Directory:
    """Each cache line holds seven keys in a row, and the position of the first.

    Keys are uniform, so a key's value says which line is its home. It is in that line, unless a
    crowd of lower keys has pushed it into a later one. Lines overlap where they have room to spare.
    """

    def __init__(self, keys: np.ndarray) -> None:
        """They are sorted and distinct."""
        self.lines = empty_rows(0, _LINE_KEYS + 1, np.uint64)
        if not len(keys):
            return
        span, homes = int(keys[-1] - keys[0]), -(-len(keys) // _USUAL_KEYS)
        self._shift = max(span.bit_length() - 31, 0)
        self._scale = (homes << 32) // ((span >> self._shift) + 1)
        firsts = self._firsts(keys, homes)
        self.lines = empty_rows(len(firsts), _LINE_KEYS + 1, np.uint64)
        for start, stop in chunks(len(firsts)):
            lines, some = self.lines[start:stop], firsts[start:stop]
            keys.take(some[:, None] + np.arange(_LINE_KEYS + 1), out=lines, mode="clip")
            lines[:, -1] = some

    def _homes(self, offsets: np.ndarray) -> np.ndarray:
        """Of keys that lie so far above the first."""
        scaled = (offsets >> np.uint64(self._shift)) * np.uint64(self._scale)
        return (scaled >> np.uint64(32)).view(np.int64)

    def _firsts(self, keys: np.ndarray, homes: int) -> np.ndarray:
        """Each line starts with the first key of its home, or earlier if a key would be skipped."""
        starts = np.zeros(homes + 1, np.int64)
        for start, stop in chunks(len(keys)):
            some = self._homes(keys[start:stop] - keys[0])
            starts[some[0] + 1 : some[-1] + 2] += np.bincount(some - some[0])
        room = _LINE_KEYS * np.arange(homes + 1)
        firsts = np.minimum.accumulate(starts.cumsum() - room) + room
        return np.r_[firsts[:-1], firsts[-1] : len(keys) : _LINE_KEYS]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays arrive at any byte of a message, where each line would straddle two of the cache."""
        vars(self).update(state, lines=empty_rows(len(state["lines"]), _LINE_KEYS + 1, np.uint64))
        self.lines[:] = state["lines"]

    def find(self, wanted: np.ndarray) -> np.ndarray:
        """The position of each key as int32, or -1."""
        out, wanted = np.full(len(wanted), -1, np.int32), aligned(wanted, np.uint64)
        if len(self.lines) and built.loops:
            built.loops.find(self.lines, self._shift, self._scale, wanted, out)
        elif len(self.lines):
            for start, stop in chunks(len(wanted)):
                out[start:stop] = self._found(wanted[start:stop])
        return out

    def _found(self, wanted: np.ndarray) -> np.ndarray:
        words, last = self.lines.ravel(), _LINE_KEYS - 1
        line = np.minimum(self._homes(wanted - words[0]), len(self.lines) - 1)
        pushed = np.flatnonzero(words.take(8 * line + last) < wanted)
        line[pushed] = np.searchsorted(self.lines[:-1, last], wanted[pushed])
        at = 8 * line
        for step in (3, 2, 1):
            at += step * (words.take(at + step - 1) < wanted)
        position = words.take(at | 7).view(np.int64) + (at & 7)
        return np.where(words.take(at) == wanted, position, -1)
