"""From Kafka's messages to journal entries: JSON, with the twin's name found and the original kept where it differs."""

import math
from collections.abc import Callable
from itertools import repeat
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from aiokafka import ConsumerRecord

from twinstep.errors import RecordError
from twinstep.kafka.formats import Entry, Original
from twinstep.kafka.stamps import read_times
from twinstep.kafka.topics import KAFKA_MESSAGE_BYTES
from twinstep.kafka.wire import Registry, to_json
from twinstep.problem import Problem
from twinstep.records import decode

_LONGEST_KEY = 1024
_UNUSUAL = (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError, RecordError)


def _picker(field: str, kind: Any) -> Callable[[bytes], Any]:
    """A decoder that skips all but one top-level field. The shard still decodes the whole record, and judges it."""
    return msgspec.json.Decoder(msgspec.defstruct("One", [("cell", kind)], rename={"cell": field}, gc=False)).decode


class EntryMaker:
    def __init__(self, problem: Problem, registry: Registry | None) -> None:
        stream = problem.config.stream
        self._parser, self._limits, self._registry = problem.parser, problem.config.limits, registry
        self._key, self._time, self._zone = stream.key, stream.time, ZoneInfo(stream.timezone)
        # msgspec cannot name a field that has a quote, a backslash or a control character.
        key, time = (f if f and f.isprintable() and not {'"', "\\"} & set(f) else None for f in (self._key, self._time))
        self._pick_key, self._pick_time = _picker(key, str | int) if key else None, _picker(time, Any) if time else None

    async def entries(self, partition: int, messages: list[ConsumerRecord]) -> list[Entry]:
        offsets, values, keys = [m.offset for m in messages], [m.value for m in messages], [m.key for m in messages]
        if self._are_plain(values, keys):
            return list(map(Entry, repeat(partition), offsets, values, self._names(values), keys))
        entries = [
            Entry(partition, offset, value, None, key)
            if self._is_plain(value, key)
            else await self._unusual(partition, offset, value, key)
            for offset, value, key in zip(offsets, values, keys, strict=True)
        ]
        for entry, name in zip(entries, self._names([entry.value for entry in entries]), strict=True):
            entry.twin = name
        return entries

    def _is_plain(self, value: bytes | None, key: bytes | None) -> bool:
        return bool(value and value[0] and len(value) <= self._limits.record_bytes and len(key or b"") <= _LONGEST_KEY)

    def _are_plain(self, values: list[Any], keys: list[bytes | None]) -> bool:
        longest_key = max(filter(None, keys), key=len, default=None)
        return all(values) and min(values)[0] > 0 and self._is_plain(max(values, key=len), longest_key)

    def times(self, entries: list[Entry], messages: list[ConsumerRecord]) -> list[float]:
        """What to order the records by: their event times, or else Kafka's timestamps."""
        if self._time is None:
            return [message.timestamp for message in messages]
        if self._pick_time is not None:
            try:
                return read_times([self._pick_time(entry.value).cell for entry in entries], self._zone).tolist()
            except _UNUSUAL:
                pass
        found = [self._careful(self._parser.time, entry.value) for entry in entries]
        return [math.inf if time is None else time for time in found]

    def _names(self, values: list[bytes]) -> list[str | None]:
        if self._key is None:
            return [None] * len(values)
        if self._pick_key is not None:
            try:
                cells = [one.cell for one in map(self._pick_key, values)]
                names = {cell: self._parser.twin({self._key or "": cell}) for cell in set(cells)}
                return [names[cell] for cell in cells]
            except _UNUSUAL:
                pass
        return [self._careful(self._parser.twin, value) for value in values]

    def _careful(self, read: Callable[[dict[str, Any]], Any], value: bytes) -> Any:
        try:
            return read(decode(value, self._limits))
        except RecordError:
            return None

    async def _unusual(self, partition: int, offset: int, value: bytes | None, key: bytes | None) -> Entry:
        most = self._limits.record_bytes
        entry = Entry(partition, offset, b"", None, key and key[:_LONGEST_KEY])
        original = Original(value and value[: max(most, KAFKA_MESSAGE_BYTES)], len(value or b""))
        try:
            if value is None:
                raise RecordError("no_data", "the record is a tombstone: it has no value")
            entry.value = await to_json(value, self._registry) if 0 < len(value) <= most and value[0] == 0 else value
            if (size := len(entry.value)) > most:
                raise RecordError("limit", f"the record has {size} bytes; limits.record_bytes is {most}")
        except RecordError as error:
            entry.value, original.reason, original.message = b"", error.reason, error.message
        entry.original = original
        return entry
