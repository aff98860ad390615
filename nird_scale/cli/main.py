"""The `nird-scale` command: exit codes, signals, and errors as messages."""

import argparse
import errno
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence

from ..errors import InputError, StorageFault
from ..files import redact
from ..views.text import harmless
from .logs import logging_to_stderr
from .parser import build_parser
from .stale import clear_outputs

BAD_INPUT, BROKE, INTERRUPTED = 2, 3, 130


def _say(text: str) -> None:
    print(f"nird-scale: {harmless(redact(text))}", file=sys.stderr)


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    try:
        return build_parser().parse_args(argv)
    except SystemExit as stop:
        if stop.code:  # a mistyped flag ends a run too
            clear_outputs(argv)
        raise


def _run(argv: Sequence[str] | None) -> int:
    try:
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
        return BROKE
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            _say("the disk is full. Free some, or point --scratch or --out at a larger one.")
        else:
            if not isinstance(error, OSError | MemoryError):
                print(redact(traceback.format_exc()), file=sys.stderr)
            _say(f"the run broke: {type(error).__name__}: {error}")
        return BROKE


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
        for stream in (sys.stdout, sys.stderr):
            getattr(stream, "reconfigure", dict)(errors="backslashreplace")
        gc.freeze()  # the modules will never be garbage, so collections need not walk them
    return _run(argv)
