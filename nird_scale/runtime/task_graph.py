"""The Dask graph of one pass."""

import operator
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .held import HeldPart, Relay, Wired
from .tasks import Call, Task, add, in_a_tree


class TaskGraph:
    def __init__(self, name: str, wrap: Callable[[Call], Task], workers: Sequence[str]) -> None:
        self._name, self._wrap, self._workers = name, wrap, workers
        self.token = uuid.uuid4().hex  # tasks touch files, so no result may pass for another's
        self.tasks: dict[Any, Any] = {}
        self.made: dict[Any, HeldPart] = {}
        self.places: defaultdict[Any, list[str]] = defaultdict(list)  # where tasks should run

    def _node(self, label: str, task: Any, *inputs: Any, worker: int | None = None) -> Any:
        key = (f"{self._name}{label}-{self.token}".replace(" ", "_"), len(self.tasks))
        self.tasks[key] = (task, *inputs)
        if worker is not None and self._workers:
            self.places[key] = [self._workers[worker % len(self._workers)]]
        return key

    def _leaf(self, call: Call, *before: Any) -> Any:
        if isinstance(call, Relay):
            for leg in call.legs:
                before = (self._leaf(leg, *before),)
            return before[0]
        if not isinstance(call, Wired):
            return self._node("", self._wrap(call))
        node = partial(self._node, worker=call.worker)
        futures = [held.futures[part] for held, part in call.needs if held.value is None]
        key = node("", self._wrap(call), *futures, *before)
        for position, made in enumerate(call.makes, 1):
            self.made[node(" block", operator.itemgetter(position), key)] = made
        return node(" result", operator.itemgetter(0), key) if call.makes else key

    def total(self, calls: Sequence[Call], finish: Callable[[Any], Any] | None) -> Any:
        key = in_a_tree(partial(self._node, " sum", Task(add)), [self._leaf(c) for c in calls])
        return self._node(" finish", Task(finish), key) if finish else key
