"""Keeps what solvers print from C off the terminal."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_lock = threading.Lock()
_saved: dict[int, int] = {}
_users = 0


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)


def discard_output() -> None:
    """Send standard output and error nowhere, from now on."""
    null = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(null, descriptor)
    os.close(null)


@contextmanager
def silenced(active: bool = True) -> Iterator[None]:
    """The descriptors belong to the process, so they come back when the last thread leaves."""
    global _users
    if not active:
        yield
        return
    with _lock:
        if not _users:
            _flush()
            _saved.update({descriptor: os.dup(descriptor) for descriptor in (1, 2)})
            discard_output()
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _flush()
                for descriptor, copy in _saved.items():
                    os.dup2(copy, descriptor)
                    os.close(copy)
