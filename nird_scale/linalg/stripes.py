"""How a sweep on threads is cut into stripes of rows and panels of columns, within the memory budget.

Sizes are in blocks. `fixed` is the memory that a thread needs beside its sums and its panel, and
`block` that of one block of the input, and so of the sums.
"""

import math
from typing import NamedTuple

from more_itertools import chunked

from ..chunking import cut, within
from ..runtime.budget import Budget, buffers_within, task_bytes_for

# A panel's share of a task's memory. A narrow one makes more reads of the edges, and a wide one
# leaves less for the stripes, so that the input is read more often.
_LEAST_PANEL, _MOST_PANEL = 1 / 8, 1 / 4
_ROUNDS = 2  # of tasks on each thread, so that one slow task leaves no thread idle for long
_TURNS = 8  # stripes for each of the threads that share a panel, for the same reason


class Cuts(NamedTuple):
    tasks: list[list[range]]  # the stripes of each
    task_bytes: float  # for each thread
    panel: int
    threads: int = 1  # in one task


def _room(task_bytes: float, fixed: float, block: int) -> int:
    return int(buffers_within(task_bytes - fixed) // block)


def fits_one_panel(budget: Budget, blocks: int, fixed: float, block: int) -> bool:
    """Whether the threads of one process can hold all of the input, if other arrays make way."""
    return _room(budget.task_bytes, fixed, block) * budget.usual_threads >= blocks


def at_once(budget: Budget, blocks: int, tallest: int, fixed: float, block: int) -> Cuts:
    """A task for each stripe, where all of the input is at hand."""
    stripes = within(range(blocks), tallest, budget.total_threads, _ROUNDS)
    return Cuts([[stripe] for stripe in stripes], fixed + block * max(map(len, stripes)), blocks)


def by_panels(budget: Budget, blocks: int, free_bytes: float, fixed: float, block: int) -> Cuts:
    """Tasks that each read the input. Beyond `free_bytes`, they drive other arrays out of memory."""
    team, room = budget.usual_threads, _room(free_bytes, fixed, block)
    if room < 2 or room * (1 - _LEAST_PANEL) * team < blocks:
        # Spilling other arrays costs less than one more reading of the input.
        room = max(_room(budget.task_bytes, fixed, block), 2)
    # A single panel needs no stripe of sums, since each block is written when it is done.
    if blocks <= room * team:
        stripes = within(range(blocks), blocks, team, 1)
        share, tallest = -(-blocks // team), 0
    else:
        stripes = within(range(blocks), room - math.ceil(room * _LEAST_PANEL), team, 1)
        tallest = max(map(len, stripes))
        share = min(room - tallest, math.ceil(room * _MOST_PANEL))
    wholes = [range(some[0].start, some[-1].stop) for some in chunked(stripes, team)]
    tasks = [cut(whole, team * _TURNS if team > 1 else 1) for whole in wholes]
    return Cuts(tasks, fixed + task_bytes_for(block * (share + tallest)), share * team, team)
