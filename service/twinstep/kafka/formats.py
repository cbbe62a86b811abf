"""What the daemon stores in its two topics. These formats are versioned, and a later release must still read them."""

import zlib
from typing import Literal, TypeVar

import msgspec

from twinstep.errors import StateError
from twinstep.metrics.latest import Latest

T = TypeVar("T")
Offsets = dict[int, int]
"""An offset for each partition."""

STATE_FORMAT = 1
_MAGIC = b"TWKS"
_ENCODER = msgspec.msgpack.Encoder()


class Original(msgspec.Struct, array_like=True):
    """A record as it arrived, where the router had to convert, cut or refuse it."""

    value: bytes | None
    size: int
    reason: str | None = None
    message: str = ""


class Entry(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """One record of the observations topic. `value` is JSON; `twin` is None when the record names no twin."""

    partition: int
    offset: int
    value: bytes
    twin: str | None = None
    key: bytes | None = None
    original: Original | None = None


class Chunk(msgspec.Struct, array_like=True, tag="chunk/1"):
    """A journal message with many records, so that the extra hop costs little for each."""

    entries: list[Entry]


class Note(msgspec.Struct, array_like=True, tag="note/1"):
    """A journal message on what the wall clock made a twin do, which a replay could not work out.

    "merge": from this record on, no period closed. "close": after this record, the period was closed.
    """

    kind: Literal["merge", "close"]
    partition: int
    offset: int


class Layout(msgspec.Struct):
    """What is fixed at a group's first start. Twins are spread over `shards`, whatever partitions are added later."""

    group: str
    observations: str
    key: str | None
    shards: int


class Checkpoint(msgspec.Struct):
    """A shard's place: the journal offset to read again from, and the last source offsets that it has met."""

    resume: int = 0
    seen: Offsets = {}


class SavedTwin(msgspec.Struct):
    """A twin's snapshot (None after a reset) with the last source offsets that went into it."""

    snapshot: bytes | None
    seen: Offsets
    last: tuple[int, int] | None = None
    merging: bool = False
    latest: Latest | None = None
    failing: bool = False


_JOURNAL = msgspec.msgpack.Decoder(Chunk | Note)


def _one_source(entries: list[Entry]) -> bool:
    return len({entry.partition for entry in entries}) == 1


def last_offsets(entries: list[Entry]) -> Offsets:
    if _one_source(entries):
        return {entries[-1].partition: entries[-1].offset}
    return {entry.partition: entry.offset for entry in entries}


def unseen(entries: list[Entry], seen: Offsets) -> list[Entry]:
    """Those of one chunk's entries that are no repeats."""
    if _one_source(entries) and entries[0].offset > seen.get(entries[0].partition, -1):
        return entries
    return [entry for entry in entries if entry.offset > seen.get(entry.partition, -1)]


def shard_of(twin: str | None, shards: int) -> int:
    return 0 if twin is None else zlib.crc32(twin.encode()) % shards


def pack(message: Chunk | Note) -> bytes:
    return _ENCODER.encode(message)


def unpack(value: bytes | None, topic: str, offset: int) -> Chunk | Note:
    try:
        return _JOURNAL.decode(value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise StateError(
            f"The message at offset {offset} of {topic} is not from this version of twinstep. "
            "Upgrade, or move the twins to a new kafka.group with `twinstep state export` and `import`."
        ) from None


def seal(state: Layout | Checkpoint | SavedTwin | int) -> bytes:
    """A value for the state topic: magic, format, CRC-32, MessagePack."""
    body = _ENCODER.encode(state)
    return _MAGIC + bytes([STATE_FORMAT]) + zlib.crc32(body).to_bytes(4) + body


def unseal(value: bytes, kind: type[T]) -> T:
    if value[:4] != _MAGIC or len(value) < 10:
        raise StateError("it is damaged, or was not written by twinstep")
    if value[4] > STATE_FORMAT:
        raise StateError(f"it has the newer format {value[4]}, and this twinstep reads {STATE_FORMAT}; upgrade it")
    if value[4] != STATE_FORMAT or zlib.crc32(value[9:]).to_bytes(4) != value[5:9]:
        raise StateError("it is damaged (the checksum does not match)")
    try:
        return msgspec.msgpack.decode(value[9:], type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise StateError(f"it is damaged ({error})") from None
