"""The memory budget: how much each task may use, and how much is left for keeping results."""

import contextlib
import functools
import numbers
from dataclasses import dataclass
from pathlib import Path

from dask.utils import parse_bytes

from ..errors import InputError, quoted

RESIDENT = 192_000_000  # the interpreter, the libraries, and what their allocators keep
LEAST_TASK = 48_000_000  # a chunk of features and its temporaries, at a usual width
_SLACK = 1.3  # freed memory is not handed back at once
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
def default_memory() -> int:
    """Half of what the machine or its cgroup has, which leaves room for the caller."""
    import psutil

    total = psutil.virtual_memory().total
    total = min(total, cgroup_limit() or total)
    return max(total // 2, min(total, 2 * RESIDENT))


@dataclass(frozen=True)
class Budget:
    memory: int  # of one process
    threads: int  # in one process
    processes: int = 1
    on_cluster: bool = False  # the threads are a worker's, and cannot be idled to save memory
    shared: bool = False  # the job is one task of a worker, whose limit it does not know

    def threads_for(self, task_bytes: float) -> int:
        """How many tasks of this size one process may run at once."""
        fitting = int((self.memory - RESIDENT) / _SLACK // max(task_bytes, LEAST_TASK))
        least = self.threads if self.on_cluster else 1
        if fitting < least:
            needed = megabytes(RESIDENT + least * max(task_bytes, LEAST_TASK) * _SLACK + 1)
            threads = f" with {least} threads a worker" if least > 1 else ""
            raise InputError(
                f"The memory budget is {megabytes(self.memory)} a process, and this job needs at "
                f"least {needed}{threads}. Set memory to {needed} or more."
            )
        return min(fitting, self.threads)

    @property
    def task_bytes(self) -> int:
        """The bytes that a task should plan for. Threads are idled before it gets very small."""
        roomy = int((self.memory - RESIDENT) / _SLACK // (2 * LEAST_TASK))
        threads = (
            self.threads_for(0) if self.on_cluster else min(self.threads_for(0), max(roomy, 1))
        )
        return int((self.memory - RESIDENT) / _SLACK / threads) - 1

    def spare(self, task_bytes: float) -> float:
        """The memory in which this process may keep results while tasks of this size run."""
        if self.on_cluster:
            return 0  # the tasks run in other processes
        usable = self.memory - RESIDENT
        running = self.threads_for(task_bytes) * max(task_bytes, LEAST_TASK) * _SLACK
        return min(usable - running, _KEPT_WHEN_SHARED if self.shared else usable * _KEPT_SHARE)

    @property
    def total_threads(self) -> int:
        return self.processes * self.threads
