"""The progress of each pass, as a bar and in the log."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

Advance = Callable[[float], Any]  # takes the share of the work that has just been done

_QUIET_SECONDS = 0.5  # a pass that ends sooner shows no bar, and is logged only for debugging
_LOG_SECONDS = 30  # between the records of a long pass
_LAYOUT = "{desc:<22} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
_TOTAL = 1 + 1e-9  # the shares of a pass may add up to a rounding error more than 1
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def _bar(name: str, enabled: bool | None) -> Iterator[Advance]:
    if enabled is None:
        enabled = sys.stderr is not None and sys.stderr.isatty()
    if not enabled:
        yield lambda share: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=name, total=_TOTAL, delay=_QUIET_SECONDS, leave=False, bar_format=_LAYOUT
    ) as bar:
        yield bar.update


@contextlib.contextmanager
def progress(name: str, with_bar: bool | None) -> Iterator[Advance]:
    """By default there is a bar if stderr is a terminal."""
    started = logged = time.monotonic()
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done, logged
        share = min(share, 1 - done)  # a lost worker's share is done twice
        done += share
        move_bar(share)
        if time.monotonic() > logged + _LOG_SECONDS:
            logged = time.monotonic()
            _log.info("The step %r is %.0f%% done.", name, 100 * done)

    with _bar(name, with_bar) as move_bar:
        yield advance
    seconds = time.monotonic() - started
    level = logging.INFO if seconds > _QUIET_SECONDS else logging.DEBUG
    _log.log(level, "The step %r took %.2f s.", name, seconds)
