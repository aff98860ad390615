"""A progress bar for each pass."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 0.5  # a pass that ends sooner shows no bar, which would only flicker
_LAYOUT = "{desc:<22} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
_TOTAL = 1 + 1e-9  # the shares of a pass may add up to a rounding error more than 1


@contextlib.contextmanager
def progress_bar(name: str, enabled: bool | None) -> Iterator[Callable[[float], Any]]:
    """Yields a function that takes the share of the pass that has just been done.

    By default there is a bar if stderr is a terminal.
    """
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
