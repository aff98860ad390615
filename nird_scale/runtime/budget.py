"""The memory budget: how much each task may use, and how much is left for keeping results."""

import contextlib
import functools
import numbers
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from ..errors import InputError, Unfit, quoted

RESIDENT = 192_000_000  # the interpreter, the libraries, and what their allocators keep
GROWTH = 60_000_000  # the part of that which comes after the start of a job
LEAST_TASK = 48_000_000  # a chunk of features and its temporaries, at a usual width
_USUAL_TASK, _MARGIN = 80_000_000, 1.1  # that a refusal asks for, so that no later step asks again
WORKER_SHARE = 0.75  # of a worker's limit: Dask pauses it at 0.8
_SLACK = 1.3  # freed memory is not handed back at once
_BUFFER_SLACK = 100_000_000  # at most, beside a few large buffers, which are handed back at once
_RETAINED = 200_000_000  # that allocators often keep after wide rows, until it is released
_KEPT_SHARE = 0.5  # of the budget for results, so that a wide pass seldom has to spill them
_KEPT_WHEN_SHARED = 64_000_000  # where other jobs run in the process, and nobody set a budget


def megabytes(size: float) -> str:
    return f"{-(-size // 10**6):.0f}MB"


def parse_memory(memory: str | int) -> int:
    if isinstance(memory, str | numbers.Real) and not isinstance(memory, bool):
        with contextlib.suppress(ValueError, OverflowError, StopIteration):
            if any(c.isdigit() for c in str(memory)) and (size := parse_bytes(memory)) > 0:
                return size
    raise InputError(f"memory must be a size such as '1GB' or '500MB', not {quoted(memory)}.")


def buffers_within(task_bytes: float) -> float:
    """How large a task's few long-lived buffers may be, if it has so much memory for them."""
    return max(task_bytes, task_bytes * _SLACK - _BUFFER_SLACK)


def task_bytes_for(buffers: float) -> float:
    """The inverse of `buffers_within`."""
    return min(buffers, (buffers + _BUFFER_SLACK) / _SLACK)


def cgroup_limit(root: Path = Path("/sys/fs/cgroup"), own: str = "/proc/self/cgroup") -> int | None:
    """The tightest memory limit on this process's control group or on one above it."""
    try:
        groups = [line.split(":", 2) for line in Path(own).read_text().splitlines()]
    except OSError:
        return None
    limits = []
    for _, controllers, name in groups:
        if controllers in ("", "memory"):
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((root / controllers / folder / file).read_text()))
    return min(limits, default=None)


@functools.cache
def machine_memory() -> int:
    """What the machine or its cgroup has."""
    import psutil

    total = psutil.virtual_memory().total
    return min(total, cgroup_limit() or total)


@functools.lru_cache(1)
def _process(number: int) -> Any:
    import psutil

    return psutil.Process(number)


def resident() -> int:
    return _process(os.getpid()).memory_info().rss


def default_memory() -> int:
    """Half of the machine's, which leaves room for the caller."""
    total = machine_memory()
    return max(total // 2, min(total, 2 * RESIDENT))


@dataclass(frozen=True)
class Budget:
    memory: int  # of one process
    threads: int  # in one process
    processes: int = 1
    on_cluster: bool = False
    worker_limit: int | None = None  # the smallest worker's, which `memory` cannot exceed
    shared: bool = False  # the job is one task of a worker, whose limit it does not know

    def _refusal(self, needed: float) -> Unfit:
        remedy = f"Set memory to {megabytes(needed)} or more."
        if self.worker_limit and self.worker_limit * WORKER_SHARE < needed:
            is_set = self.memory < int(self.worker_limit * WORKER_SHARE)
            remedy = (
                f"A job may use {WORKER_SHARE:.0%} of a worker's memory limit, so start workers "
                f"with a limit of {megabytes(needed / WORKER_SHARE)} or more"
                + (", and leave memory unset." if is_set else ".")
            )
        return Unfit(
            f"The memory budget is {megabytes(self.memory)} a process, and this job needs at "
            f"least {megabytes(needed)}. {remedy}"
        )

    def threads_for(self, task_bytes: float, unplanned: float = 0) -> int:
        """How many tasks of this size one process may run at once. Memory that is in use though it
        was `unplanned` can idle all threads but one."""
        fitting = int(self.usable / _SLACK // max(task_bytes, LEAST_TASK))
        if fitting < 1:
            asked = (
                max(_MARGIN * task_bytes, _USUAL_TASK) if task_bytes > LEAST_TASK else LEAST_TASK
            )
            raise self._refusal(RESIDENT + asked * _SLACK + 1)
        crowded = int((self.usable - unplanned) / _SLACK // max(task_bytes, LEAST_TASK))
        return min(fitting, max(crowded, 1), self.threads)

    @property
    def usual_threads(self) -> int:
        """Threads are idled before tasks get very small."""
        roomy = int(self.usable / _SLACK // (2 * LEAST_TASK))
        return min(self.threads_for(0), max(roomy, 1))

    def task_bytes_beside(self, kept: float) -> int:
        """The bytes that a task should plan for, while the process keeps so many besides."""
        return int((self.usable - kept) / _SLACK / self.usual_threads) - 1

    @property
    def task_bytes(self) -> int:
        return self.task_bytes_beside(0)

    def running(self, task_bytes: float) -> float:
        """The memory that one process gives to tasks of this size."""
        return self.threads_for(task_bytes) * max(task_bytes, LEAST_TASK) * _SLACK

    def spare(self, task_bytes: float) -> float:
        """The memory in which a process may keep results while tasks of this size run."""
        most = _KEPT_WHEN_SHARED if self.shared else self.usable * _KEPT_SHARE
        return min(self.usable - self.running(task_bytes), most)

    def is_tight(self, task_bytes: float, kept: float, unplanned: float) -> bool:
        """Whether what the allocators have kept of earlier passes could now break the budget."""
        return self.usable - kept - self.running(task_bytes) < max(unplanned, _RETAINED)

    def held_beside(self, running: float) -> float:
        """How much a worker may hold for Dask meanwhile. That may be the data of other jobs, so
        only the worker's own limit bounds it."""
        memory = self.worker_limit * WORKER_SHARE if self.worker_limit else self.memory
        return max(memory - RESIDENT - running, 0)

    @property
    def usable(self) -> int:
        return self.memory - RESIDENT

    @property
    def total_threads(self) -> int:
        return self.processes * self.threads
