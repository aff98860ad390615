"""Shows the package's log records on stderr while a command runs."""

import contextlib
import logging
import sys
from collections.abc import Iterator

from ..views.text import harmless

_LEVELS = (logging.WARNING, logging.INFO, logging.DEBUG)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return harmless(super().format(record))


@contextlib.contextmanager
def logging_to_stderr(verbosity: int) -> Iterator[None]:
    logger, handler = logging.getLogger("nird_scale"), logging.StreamHandler(sys.stderr)
    lead = "%(asctime)s " if verbosity else "nird-scale: "
    handler.setFormatter(_Formatter(f"{lead}%(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    handler.setLevel(_LEVELS[min(verbosity, len(_LEVELS) - 1)])
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(min(handler.level, logger.getEffectiveLevel()))
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
