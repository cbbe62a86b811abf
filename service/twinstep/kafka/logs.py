"""Structured logs on standard error: JSON lines, or plain lines on a terminal."""

import contextlib
import json
import logging
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from typing import Any, Literal

Level = Literal["info", "warning", "error"]
BURST = 10
WINDOW_SECONDS = 10.0


def log(level: Level, event: str, **fields: Any) -> None:
    """Write one line. Values go through JSON, so a record's text can neither break the line nor steer a terminal."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    if sys.stderr.isatty():
        line = " ".join([now, level.upper(), event, *(f"{key}={json.dumps(value)}" for key, value in fields.items())])
    else:
        line = json.dumps({"time": now, "level": level, "event": event, **fields})
    with contextlib.suppress(OSError):  # a log that nobody reads any more must not stop the decisions
        sys.stderr.write(line + "\n")  # in one piece, since the workers write there too
        sys.stderr.flush()


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level: Level = "error" if record.levelno >= logging.ERROR else "warning"
        event = "workers" if record.name == "twinstep.workers" else "library"
        log(level, event, source=record.name, message=self.format(record))


def relay_library_logs() -> None:
    """Give what the workers' parent threads and the libraries have to say the same form as the daemon's own lines."""
    logging.getLogger().addHandler(_Relay(logging.WARNING))
    logging.captureWarnings(capture=True)


class ThrottledLog:
    """For events that come with the data: a few lines of each kind in a window, then the number left out."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[Level, str]] = Counter()
        self._window_start = time.monotonic()

    def __call__(self, level: Level, event: str, **fields: Any) -> None:
        self._counts[level, event] += 1
        if self._counts[level, event] <= BURST:
            log(level, event, **fields)

    def tick(self) -> None:
        if time.monotonic() - self._window_start >= WINDOW_SECONDS:
            self.flush()

    def flush(self) -> None:
        for (level, event), count in self._counts.items():
            if count > BURST:
                log(level, "lines_left_out", of=event, count=count - BURST)
        self._counts.clear()
        self._window_start = time.monotonic()
