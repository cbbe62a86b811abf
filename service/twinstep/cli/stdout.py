"""Keeping a simulator's own output away from the data on standard output."""

import io
import os
import sys
from contextlib import suppress


def reserve_stdout() -> None:
    """Move `sys.stdout` to a private descriptor, and point descriptor 1 at standard error for good.

    Whatever C, Fortran or a child process prints then lands on standard error, even if it is flushed only at exit.
    """
    shared = sys.__stdout__
    if sys.stdout is None:  # closed, as by >&-
        sys.stdout = io.TextIOWrapper(io.FileIO(os.devnull, "w"), "utf-8")
    if shared is None or sys.stdout is not shared or sys.stderr is None:
        return
    shared.flush()
    private = os.fdopen(os.dup(1), "wb")
    sys.stdout = io.TextIOWrapper(private, shared.encoding, shared.errors, line_buffering=shared.isatty())
    os.dup2(2, 1)


def abandon_stdout() -> None:
    """Drop what could not be written, or Python would try again at exit and print the failure a second time."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
