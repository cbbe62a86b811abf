"""Sharing this machine's cores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    """The least of the machine's cores, this process's affinity and its container's CPU limit."""
    from loky import cpu_count

    return int(cpu_count())


def thread_limits() -> dict[str, str]:
    """The variables that hold numerical libraries to one thread. A user who set any of them keeps control."""
    if any(name in os.environ for name in _THREAD_VARIABLES):
        return {}
    return dict.fromkeys(_THREAD_VARIABLES, "1")


@contextmanager
def single_threaded() -> Iterator[None]:
    """Compute here as a worker does: the number of threads changes the order of a sum, and so its last digits."""
    from threadpoolctl import threadpool_limits

    limits = thread_limits()
    os.environ.update(limits)  # for libraries that are not loaded yet
    try:
        with threadpool_limits(1 if limits else None):
            yield
    finally:
        for name in limits:
            os.environ.pop(name, None)
