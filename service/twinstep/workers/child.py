"""The life of a worker process."""

from __future__ import annotations

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any, NoReturn

from twinstep.workers.messages import Answer, Pause, Pulse, encode, read, write
from twinstep.workers.meter import PULSE_SECONDS, Offer, Timed
from twinstep.workers.tasks import Period

if TYPE_CHECKING:
    from twinstep.problem import Problem

TURN_SECONDS = 0.5
"""How long a period runs before waiting twins get a turn."""
_PR_SET_PDEATHSIG = 1


def main(incoming: int, outgoing: int, parent: int) -> NoReturn:
    faulthandler.enable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when work stops
    _die_with(parent)
    with suppress(EOFError, BrokenPipeError):
        Child(os.fdopen(incoming, "rb"), os.fdopen(outgoing, "wb")).serve()
    _exit_with_children()


class Child:
    """Performs tasks, and is their `Host`. While a period waits for an answer, further tasks run on top of it."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.worth_sharing = float("inf")
        self._incoming = incoming
        self._outgoing = outgoing
        self._problem: Problem
        self._turn_ends = float("inf")

    def serve(self) -> None:
        sys.meta_path.insert(0, ImportPulse(self._outgoing))
        first = read(self._incoming)
        self._answer(lambda: self._load(*pickle.loads(first)))
        self._work_until_answered()

    def pulse(self) -> None:
        if time.monotonic() < self._turn_ends:
            write(self._outgoing, encode(Pulse()))
            return
        write(self._outgoing, encode(Pause()))
        self._work_until_answered()
        self._turn_ends = time.monotonic() + TURN_SECONDS

    def share(self, offer: Offer) -> Timed | None:
        write(self._outgoing, encode(offer))
        return self._work_until_answered()

    def _load(self, load: Callable[[], Problem], worth_sharing: float) -> None:
        """Load the user's code now, so that its import is not timed and pickles find its classes."""
        self.worth_sharing = worth_sharing
        self._problem = load()

    def _work_until_answered(self) -> Any:
        while True:
            message = pickle.loads(read(self._incoming))
            if isinstance(message, Answer):
                return message.unwrap()
            paused_turn = self._turn_ends
            self._turn_ends = time.monotonic() + TURN_SECONDS if isinstance(message, Period) else float("inf")
            self._answer(lambda task=message: task.perform(self._problem, self))  # type: ignore[misc]
            self._turn_ends = paused_turn

    def _answer(self, work: Callable[[], Any]) -> None:
        try:
            answer = encode(Answer(work()))
        except BaseException as error:
            answer = encode(Answer.failed(error))
        write(self._outgoing, answer)


class ImportPulse:
    """Reports imports as progress: a first period may load libraries for longer than the timeout."""

    def __init__(self, outgoing: IO[bytes]) -> None:
        self._outgoing = outgoing
        self._pulse = encode(Pulse())
        self._owner = os.getpid(), threading.get_ident()
        self._next = 0.0

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if (os.getpid(), threading.get_ident()) == self._owner and time.monotonic() > self._next:
            self._next = time.monotonic() + PULSE_SECONDS
            write(self._outgoing, self._pulse)


def _die_with(parent: int) -> None:
    """A thread notices an orphan anywhere. On Linux the kernel does too, even while C code blocks that thread."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        _exit_with_children()

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _exit_with_children() -> NoReturn:
    if os.name == "posix":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
