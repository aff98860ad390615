"""Polars' threads do not survive a fork, and a forked child that uses them waits for ever."""

import contextlib
import functools
import os
import sys
import threading

from .errors import Unfit

_IMPORTED_BY = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # a flag in Linux's /proc/self/stat
_PATIENCE = 3  # seconds, for a query that takes a millisecond


def _is_forked() -> bool:
    with contextlib.suppress(OSError), open("/proc/self/stat", "rb") as file:
        return bool(int(file.read().rsplit(b")", 1)[1].split()[6]) & _FORKED_WITHOUT_EXEC)
    return os.getpid() != _IMPORTED_BY


def _query() -> None:
    import polars as pl

    frame = pl.DataFrame({"a": [2, 1], "b": [0, 0]})
    frame.sort("a")[[1, 0]].select(pl.all() + 1).unique()


@functools.cache
def _polars_works(process: int) -> bool:
    if "polars" not in sys.modules or not _is_forked():
        return True
    trial = threading.Thread(target=_query, daemon=True)
    trial.start()
    trial.join(_PATIENCE)
    return not trial.is_alive()


def require_polars() -> None:
    """Call this before work that needs Polars."""
    if not _polars_works(os.getpid()):
        raise Unfit(
            "This process was forked from one that had used Polars, which would hang here. Start it "
            "with 'spawn' instead: multiprocessing.get_context('spawn')."
        )
