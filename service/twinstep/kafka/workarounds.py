"""Where aiokafka has to be mended from outside. Each has a test that fails without it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

_causes: ContextVar[list[BaseException]] = ContextVar("causes")


class _CauseCatcher(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (causes := _causes.get(None)) is not None:
            causes[:] = [value for value in record.args or () if isinstance(value, BaseException)] or causes


@contextmanager
def logged_causes() -> Iterator[list[BaseException]]:
    """aiokafka only logs why it could not connect, and raises an error that does not say. This gets the latest."""
    causes: list[BaseException] = []
    token = _causes.set(causes)
    try:
        yield causes
    finally:
        _causes.reset(token)


def _contains_abort_marker(_: PartitionRecords, batch: Any) -> bool:
    """Compaction can leave a marker's batch empty. aiokafka would then fail at that offset for ever."""
    marker = next(batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


def undressed(value: bytes | None) -> bytes | None:
    """As a consumer's `value_deserializer`, this gets it the decoder's own records, in half the time.

    Those have `offset`, `timestamp`, `key` and `value`, and no topic or partition.
    """
    return value


def _start_records(self: PartitionRecords, *arguments: Any, **options: Any) -> None:
    _plain_start(self, *arguments, **options)
    if getattr(self, "_value_deserializer", None) is undressed:
        self._consumer_record = lambda _, record: record


_plain_start, PartitionRecords.__init__ = PartitionRecords.__init__, _start_records
PartitionRecords._contains_abort_marker = _contains_abort_marker
logging.getLogger("aiokafka").addHandler(_CauseCatcher())
logging.getLogger("aiokafka").propagate = False
