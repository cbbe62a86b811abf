"""What passes between a worker process and its parent. Both run the same code, and nothing here is stored."""

import pickle
import struct
import traceback
from dataclasses import dataclass
from typing import IO, Any

import cloudpickle

from twinstep.errors import TwinstepError

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Answer:
    """The end of a task, or the parent's reply to a `Pause` or an `Offer`."""

    value: Any = None
    error: BaseException | None = None

    @staticmethod
    def failed(error: BaseException) -> "Answer":
        """An unexpected error takes its traceback along as text, and travels even if it cannot be pickled."""
        if isinstance(error, TwinstepError):
            return Answer(error=error)
        story = "In a worker:\n" + "".join(traceback.format_exception(error))
        try:
            copy = pickle.loads(cloudpickle.dumps(error))
        except Exception:
            copy = None
        if not isinstance(copy, Exception):
            copy = RuntimeError(repr(error))
        copy.add_note(story)
        return Answer(error=copy)

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class Pulse:
    """The worker is making progress."""


class Pause:
    """The worker has spent a while on one period, and will take other tasks until it gets an `Answer`.

    It does the same after sending an `Offer`.
    """


def encode(message: object) -> bytes:
    body = cloudpickle.dumps(message)
    return _LENGTH.pack(len(body)) + body


def write(pipe: IO[bytes], encoded: bytes) -> None:
    pipe.write(encoded)
    pipe.flush()


def read(pipe: IO[bytes]) -> bytes:
    """One pickled message. Raises EOFError when the other side has gone."""
    return _exactly(pipe, _LENGTH.unpack(_exactly(pipe, _LENGTH.size))[0])


def _exactly(pipe: IO[bytes], size: int) -> bytes:
    data = pipe.read(size)
    if len(data) < size:
        raise EOFError
    return data
