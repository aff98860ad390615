"""Lets separate computations share their passes without knowing of each other.

A computation in stages is a generator. It submits what it can, yields, and only then asks for the
results. By then every other computation has submitted its own stage, so one pass serves them all.
"""

from collections.abc import Generator
from typing import Any, TypeVar

from ..memo import Memo
from .passes import Future

T = TypeVar("T")
Staged = Generator[None, None, T]


class Stages:
    def __init__(self) -> None:
        self._unfinished: dict[Staged[Any], list[Any]] = {}  # each with a place for its value
        self.memo = Memo()  # what they submit for each other, which the failure of any would spoil

    def submit(self, computation: Staged[T]) -> Future[T]:
        """Run the first stage now. The others run, in turn with everyone's, for the result.

        In each round the latest to come goes first, so the first one finds all else submitted.
        """
        value: list[T] = []
        self._unfinished[computation] = value
        self._advance(computation)

        def finish() -> T:
            while not value:
                assert computation in self._unfinished, "it has failed"
                for each in reversed(list(self._unfinished)):
                    self._advance(each)
            return value[0]

        return Future(finish)

    def _advance(self, computation: Staged[Any]) -> None:
        if computation in self._unfinished:
            try:
                next(computation)
            except StopIteration as stop:
                self._unfinished.pop(computation).append(stop.value)

    def cancel(self) -> None:
        if self._unfinished:
            self.memo.clear()
        self._unfinished.clear()
