"""One line of a diagnosis."""

import msgspec


class Finding(msgspec.Struct, frozen=True):
    status: str
    """ok, warning or error."""
    topic: str
    message: str
    remedy: str | None = None


def duration(seconds: float) -> str:
    for unit, size, limit in (("µs", 1e-6, 999), ("ms", 1e-3, 999), ("s", 1, 120), ("min", 60, 120)):
        if seconds / size < limit:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 3600:.3g} h"
