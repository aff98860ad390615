"""Lets SIGTERM unwind a Python program that has scratch folders, so that they are removed.

By default that signal ends a process at once. A program's own handler is left alone.
"""

import os
import signal
import threading

_holders: set[str] = set()


def _exit(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise SystemExit(128 + number)


def _switch(old: object, new: "signal._HANDLER") -> None:
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) is old:
        signal.signal(signal.SIGTERM, new)


def hold(name: str) -> None:
    _holders.add(name)
    _switch(signal.SIG_DFL, _exit)


def release(name: str) -> None:
    _holders.discard(name)
    if not _holders:
        _switch(_exit, signal.SIG_DFL)


def _after_fork() -> None:
    _holders.clear()
    _switch(_exit, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
