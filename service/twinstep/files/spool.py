"""Blocks set aside on disk, so that looking ahead in a stream takes no memory."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

from twinstep.errors import FileError
from twinstep.files.blocks import Block


class Spool:
    def __init__(self, closing: ExitStack) -> None:
        self._closing = closing
        self._file: IO[bytes] | None = None
        self._starts: list[int] = []
        self._latest: Block | None = None  # most files are settled within one block, which never touches the disk

    def add(self, block: Block) -> None:
        if self._latest is not None:
            try:
                self._file = self._file or self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._starts.append(self._file.seek(0, 2))
                pickle.dump(self._latest, self._file, pickle.HIGHEST_PROTOCOL)
            except OSError as error:
                raise FileError(f"cannot write a temporary file: {error.strerror}. Set TMPDIR.") from None
        self._latest = block

    def take(self, *, backwards: bool = False) -> Iterator[Block]:
        """Hand out the blocks, and be empty again."""
        starts, latest, self._starts, self._latest = self._starts, self._latest, [], None
        if latest is not None and backwards:
            yield latest
        for start in reversed(starts) if backwards else starts:
            assert self._file is not None
            self._file.seek(start)
            yield pickle.load(self._file)  # our own file, which has no name by which another could reach it
        if latest is not None and not backwards:
            yield latest
