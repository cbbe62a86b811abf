"""The snapshot format: a header, a checksum and MessagePack. Reading one never runs code.

Bytes 0-7 are the mark, 8-9 the format version, 10-25 the BLAKE2b checksum of the version and the body.
"""

from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from twinstep.errors import StateError

MARK = b"twinstep"
VERSION = 1
_ARRAY = 1
_REMEDY = "Restore a backup, or move it away to start afresh."


def pack(state: dict[str, Any]) -> bytes:
    version, body = VERSION.to_bytes(2, "big"), _ENCODER.encode(state)
    return MARK + version + _checksum(version, body) + body


def unpack(snapshot: bytes) -> dict[str, Any]:
    version, checksum, body = snapshot[8:10], snapshot[10:26], snapshot[26:]
    if not snapshot.startswith(MARK):
        raise StateError(f"this is not a twinstep snapshot: it does not start with {MARK!r}. {_REMEDY}")
    if (number := int.from_bytes(version, "big")) > VERSION:
        raise StateError(f"the snapshot has format {number}; this twinstep reads up to {VERSION}. Upgrade twinstep.")
    if checksum != _checksum(version, body):
        raise StateError(f"the snapshot is damaged: its checksum does not match. {_REMEDY}")
    try:
        return _DECODER.decode(body)
    except (ValueError, TypeError, msgspec.DecodeError) as error:
        raise StateError(f"the snapshot is damaged: {error}. {_REMEDY}") from None


def round_trip(value: dict[str, Any]) -> dict[str, Any]:
    """The value as it would come back from a snapshot: tuples are lists."""
    return _DECODER.decode(_ENCODER.encode(value))


def _checksum(version: bytes, body: bytes) -> bytes:
    return blake2b(version + body, digest_size=16).digest()


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode([value.dtype.str, value.shape, value.tobytes()]))
    raise TypeError(f"a snapshot holds numbers, text, lists, dicts and numeric arrays; got {type(value).__name__}")


def _decode(code: int, data: memoryview) -> Any:
    dtype, shape, raw = msgspec.msgpack.decode(data)
    if code != _ARRAY or np.dtype(dtype).kind not in "biuf":
        raise ValueError("it holds an unknown kind of value")
    return np.frombuffer(raw, dtype=dtype).reshape(shape).copy()


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_encode)
_DECODER = msgspec.msgpack.Decoder(dict[str, Any], ext_hook=_decode)
