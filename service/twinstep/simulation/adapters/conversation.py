"""Line-by-line talk with a long-lived child process."""

import re
import subprocess
import threading
import weakref
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, cast

import psutil

_ANSWER = re.compile(r"\{|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
"""A bare number is a mistaken answer, which is better refused at once than waited out."""
_KEPT_LINES = 30
_LONGEST_LINE = 1 << 24


class ProgramFailed(Exception):
    """The message continues "the program ..."."""


class Conversation:
    """Starts the program at the first question, and again after `end`."""

    def __init__(self, command: list[str], folder: Path, timeout: float) -> None:
        self._command = command
        self._folder = folder
        self._timeout = timeout
        self._running: _Running | None = None

    def ask(self, question: bytes) -> str:
        if self._running is not None and not self._running.answers.empty():
            if self._running.answers.get() is not None:
                raise ProgramFailed("answered one request twice. Print anything but the answer to standard error")
            self.end()  # it died between two questions
        running = self._running or self._start()
        running.questions.put(question + b"\n")
        try:
            answer = running.answers.get(timeout=self._timeout)
        except Empty:
            raise ProgramFailed(
                f"gave no answer in {self._timeout:g} s. Flush its output after each line, or raise settings.timeout"
            ) from None
        except BaseException:
            self.end()  # the late answer would be taken for the next question's
            raise
        if answer is None:
            raise ProgramFailed(f"{running.fate()} before it answered. It must keep reading until its input ends")
        return answer

    def end(self) -> str:
        """Stop the program, and describe what it last printed."""
        running, self._running = self._running, None
        if running is None:
            return ""
        running.stop(patience=0.1)
        self._at_exit.detach()
        printed = "".join(f"\n    {line}" for line in list(running.printed))
        return f"  command = {self._command}\n  It " + (f"last printed:{printed}" if printed else "printed nothing.")

    def _start(self) -> "_Running":
        try:
            self._running = _Running(self._command, self._folder)
        except OSError as error:
            raise ProgramFailed(f"{self._command[0]} could not be started: {error.strerror}") from None
        self._at_exit = weakref.finalize(self, self._running.stop, patience=1.0)
        return self._running


class _Running:
    """Threads do the reading and writing, so that no full or silent pipe can outlast the timeout."""

    def __init__(self, command: list[str], folder: Path) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, stderr=pipe)
        self.questions: SimpleQueue[bytes | None] = SimpleQueue()
        self.answers: SimpleQueue[str | None] = SimpleQueue()
        self.printed: deque[str] = deque(maxlen=_KEPT_LINES)
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._write, self._read, self._listen)]
        for thread in self._threads:
            thread.start()

    def fate(self) -> str:
        try:
            status = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return "closed its output"
        return f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"

    def stop(self, patience: float) -> None:
        """End its input, and kill it and its children if they outstay `patience` seconds."""
        family = []
        with suppress(psutil.Error):
            if self._process.poll() is None:
                family = psutil.Process(self._process.pid).children(recursive=True)
        self.questions.put(None)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        for child in family:
            with suppress(psutil.Error):
                child.kill()
        self._process.wait()
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join(1)

    def _write(self) -> None:
        with suppress(OSError), cast(IO[bytes], self._process.stdin) as pipe:
            while (question := self.questions.get()) is not None:
                pipe.write(question)
                pipe.flush()

    def _read(self) -> None:
        with cast(IO[bytes], self._process.stdout) as pipe:
            while raw := pipe.readline(_LONGEST_LINE):
                line = raw.decode("utf-8-sig", "replace").strip()
                if _ANSWER.match(line):
                    self.answers.put(line)
                elif line:
                    self.printed.append(line[:500])
        self.answers.put(None)

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stderr) as pipe:
            while raw := pipe.readline(500):
                self.printed.append(raw.decode(errors="replace").rstrip())
