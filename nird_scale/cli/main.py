"""The `nird-scale` command: exit codes, signals, and errors as messages."""

import argparse
import atexit
import contextlib
import errno
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence

from ..errors import InputError, StorageFault
from ..files import redact
from ..views.text import harmless
from .logs import logging_to_stderr

BAD_INPUT, BROKE = 2, 3
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


def _say(text: str) -> None:
    print(f"nird-scale: {harmless(redact(text))}", file=sys.stderr)


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    from .parser import build_parser  # these load NumPy, which must come after `_own_process`
    from .stale import clear_outputs

    try:
        return build_parser().parse_args(argv)
    except SystemExit as stop:
        if stop.code:  # a mistyped flag ends a run too
            clear_outputs(argv)
        raise


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """For loading the modules, which will never be garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(argv: Sequence[str] | None, is_own: bool) -> int:
    try:
        with _without_collections() if is_own else contextlib.nullcontext():
            arguments = _parse(argv)
        with logging_to_stderr(arguments.verbose):
            code = arguments.command(arguments)
        sys.stdout.flush()
        return code
    except InputError as error:
        _say(str(error))
        return BAD_INPUT
    except StorageFault as error:
        _say(str(error))
        return BROKE
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            _say("the disk is full. Free some, or point --scratch or --out at a larger one.")
        else:
            if not isinstance(error, OSError | MemoryError):
                print(redact(traceback.format_exc()), file=sys.stderr)
            _say(f"the run broke: {type(error).__name__}: {error}")
        return BROKE


def _own_process() -> None:
    """Settings for a process that runs nothing but this command."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would be started, and never used
    if sys.platform == "linux":  # NumPy can then use what Arrow has freed
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    atexit.register(gc.freeze)  # the last garbage collections would only delay the exit


def main(argv: Sequence[str] | None = None) -> int:
    is_own = argv is None and threading.current_thread() is threading.main_thread()
    if is_own:
        _own_process()
    return _run(argv, is_own)
