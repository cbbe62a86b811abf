"""A file's bytes, uncompressed, and then as pieces of UTF-8 text with plain line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import select
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple, cast
from zipfile import BadZipFile

from twinstep.errors import FileError

PIECE_BYTES = 1 << 22
_FIRST_PIECE_BYTES = 1 << 18
_PIECE_LINES = 120_000  # enough to spread a block's fixed cost over many twins, and few enough to hold as objects
_GATHERING_SECONDS = 0.25
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Undecodable input stays visible as a byte that is not UTF-8, so that only a record that needs it is refused.
codecs.register_error("twinstep.mark", lambda error: ("\udcff", getattr(error, "end", 0)))


class Piece(NamedTuple):
    """Some of a file's text. Bytes that are not UTF-8 are still in it."""

    data: bytes
    progress: float | None
    last: bool


class _Peekable:
    """A binary file whose first bytes can be looked at. On a pipe it returns what comes within a moment."""

    def __init__(self, file: IO[Any], *, live: bool = False) -> None:
        self._file, self._live, self._ahead = file, live, b""
        self.ended = False

    def peek(self, size: int) -> bytes:
        self._fill(size)
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        data = self.peek(size)
        self._ahead = self._ahead[len(data) :]
        return data

    def _fill(self, size: int) -> None:
        parts, held, deadline = [self._ahead] if self._ahead else [], len(self._ahead), None
        while held < size and not self.ended:
            if self._live and held:
                deadline = deadline or time.monotonic() + _GATHERING_SECONDS
                if not select.select([self._file], [], [], max(0, deadline - time.monotonic()))[0]:
                    break
            part = (
                os.read(self._file.fileno(), min(size - held, 1 << 16)) if self._live else self._file.read(size - held)
            )
            parts.append(stored_bytes(part) if isinstance(part, str) else part)
            held, self.ended = held + len(parts[-1]), not parts[-1]
        self._ahead = b"".join(parts)

    @property
    def waiting(self) -> int:
        return len(self._ahead)


class Source:
    """A path, standard input for "-", or an open file, with any compression taken off."""

    def __init__(self, origin: str | os.PathLike[str] | IO[Any] | io.IOBase, closing: ExitStack) -> None:
        self._file: IO[bytes]
        if isinstance(origin, str | os.PathLike):
            piped = str(origin) == "-"
            self.name = "standard input" if piped else os.fspath(origin)
            self._file = _standard_input() if piped else closing.enter_context(self._open())
            self._size = _regular_size(self._file)
            self.live = self._size is None and os.name == "posix" and not isinstance(self._file, io.BytesIO)
        else:
            self.name = str(getattr(origin, "name", "the file"))
            self._file, self._size, self.live = cast(IO[bytes], origin), None, False
        self._stored = self._bytes = _Peekable(self._file, live=self.live)
        for magic, unpack in _COMPRESSIONS.items():
            if re.match(magic, self.peek(8)):
                self._bytes = _Peekable(closing.enter_context(unpack(self._stored)))
                break

    def _open(self) -> IO[bytes]:
        try:
            return Path(self.name).open("rb")
        except OSError as error:
            raise FileError(f"{self.name}: cannot be read: {error.strerror}. Check the path.") from None

    def peek(self, size: int) -> bytes:
        try:
            return self._bytes.peek(size)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile) as error:
            raise FileError(f"{self.name}: is damaged or cut short: {error}. Copy or export it again.") from None

    def read(self, size: int) -> bytes:
        return self._bytes.read(len(self.peek(size)))

    def seekable_file(self, closing: ExitStack) -> IO[bytes]:
        """The content for a format that is read from its end."""
        import tempfile

        if self._size is not None and self._bytes is self._stored:
            self._file.seek(0)
            return self._file
        copy = closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while data := self.read(PIECE_BYTES):
            copy.write(data)
        copy.seek(0)
        return copy

    def encoding(self, declared: str | None) -> str:
        """A byte-order mark decides, then the setting. Without a mark, UTF-16 shows in its zero bytes."""
        head = self.peek(512)
        for mark, name in _MARKS.items():
            if head.startswith(mark):
                return name
        if declared:
            return codecs.lookup(declared).name
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"

    def pieces(self, encoding: str) -> Iterator[Piece]:
        """The text in pieces of any length, with every kind of line end turned into a line feed."""
        decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("twinstep.mark")
        first, after_return, last = True, False, False
        size = min(PIECE_BYTES, _FIRST_PIECE_BYTES)
        tail = size // 8
        while not last:
            data = self.read(size)
            if first:
                lines = max(1, data.count(b"\n"), data.count(b"\r"))
                size = min(PIECE_BYTES, max(size, _PIECE_LINES * len(data) // lines))
            if not self.live and 0 < len(self.peek(tail)) < tail:
                data += self.read(tail)  # a short tail joins the last piece, which then holds any totals row
            last = self._bytes.ended and not self._bytes.waiting
            if decoder:
                data = decoder.decode(data, last).encode("utf-8", "surrogateescape")
            if first:
                data, first = data.removeprefix(codecs.BOM_UTF8), False
            if after_return:
                data = data.removeprefix(b"\n")
            after_return = data.endswith(b"\r")
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield Piece(data, self._progress(), last)

    def _progress(self) -> float | None:
        return (self._file.tell() - self._stored.waiting) / self._size if self._size else None


def _standard_input() -> IO[bytes]:
    if sys.stdin is None:
        raise FileError("standard input is closed. Pipe the records in, or give a file's name in place of -.")
    return sys.stdin.buffer


def _regular_size(file: IO[bytes]) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def whole_lines(pieces: Iterator[Piece], longest: int) -> Iterator[Piece]:
    """Cut pieces at line ends. An endless line is cut short, though still too long to be accepted."""
    rest = b""
    for piece in pieces:
        data = rest + piece.data
        if piece.last:
            data = data.rstrip(b"\x1a")  # the end mark of DOS programs
            yield piece._replace(data=data + b"\n" if data and not data.endswith(b"\n") else data)
            return
        cut = data.rfind(b"\n") + 1
        rest = data[cut : cut + longest + 1]
        if cut:
            yield piece._replace(data=data[:cut])


def decoded(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def stored_bytes(text: str) -> bytes:
    """The bytes that `decoded` made this text from."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")
