"""A refused record, and its form on the rejects topic."""

import base64
from typing import Any, NamedTuple

import msgspec

from twinstep.kafka.formats import Entry

FORMAT = 1
_LONGEST_KEY = 1024
_FRAMING_BYTES = 256


class Refused(NamedTuple):
    entry: Entry
    reason: str
    message: str

    def to_json(self, topic: str, most_bytes: int) -> bytes:
        """The record's bytes are whole unless the topic could not take them; `truncated` then says so."""
        entry, original = self.entry, self.entry.original
        value, size = (entry.value, len(entry.value)) if original is None else (original.value, original.size)
        about = {"format": FORMAT, "reason": self.reason, "message": self.message, "twin": entry.twin}
        about |= {"topic": topic, "partition": entry.partition, "offset": entry.offset, "bytes": size}
        about |= _as_text("key", entry.key and entry.key[:_LONGEST_KEY])
        while True:
            text = msgspec.json.encode(about | {"truncated": len(value or b"") < size} | _as_text("record", value))
            if not value or len(text) + _FRAMING_BYTES + len((entry.twin or "").encode()) <= most_bytes:
                return text
            value = value[: len(value) * 3 // 4]


def _as_text(name: str, value: bytes | None) -> dict[str, Any]:
    try:
        return {name: None if value is None else value.decode()}
    except UnicodeDecodeError:
        return {name: None, f"{name}_base64": base64.b64encode(value or b"").decode()}
