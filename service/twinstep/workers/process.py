"""One worker process, as its parent sees it.

The usual pools either fail every task when one worker dies, or time out a whole task. Here a death costs one task an
attempt, and the timeout counts from the last sign of progress.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any, Protocol, cast

from twinstep.errors import SimulatorError
from twinstep.workers.machine import thread_limits
from twinstep.workers.messages import Answer, Pause, encode, read, write
from twinstep.workers.meter import PULSE_SECONDS, Offer, Timed
from twinstep.workers.tasks import Call, Task

if TYPE_CHECKING:
    from twinstep.problem import Problem

# The pipes are moved aside before any import, so that whatever the worker prints goes to standard error.
_BOOT = """\
import os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
parent, *sys.path[:] = sys.argv[1:]
del sys.argv[1:]
from twinstep.workers.child import main
main(*pipes, int(parent))
"""
_LEAST_START_SECONDS = 300.0


class WorkerLost(Exception):
    """The process died or hung. The message says how."""

    blamed = False
    """A task has been charged an attempt, so the tasks paused beneath it are not."""

    def final(self, task: Task, attempts: int) -> SimulatorError:
        remedy = (
            "If one replication can take that long, raise workers.timeout."
            if "hung" in str(self)
            else "A traceback above may show where; if there is none, check the memory limit."
        )
        tries = "once" if attempts == 1 else f"{attempts} times"
        return SimulatorError(f"the simulator lost its worker {tries} in {task}: the worker {self}. {remedy}")


class Parent(Protocol):
    """What answers a worker in the middle of a period. Both methods may give that worker other tasks."""

    def pause(self) -> None: ...

    def share(self, offer: Offer) -> Timed | None: ...


class WorkerProcess:
    """Used by one thread at a time, except `kill`. On Linux it dies with the thread that made it."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOT, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"NUMBA_NUM_THREADS": "1"} | dict(os.environ) | thread_limits(),
            start_new_session=True,  # out of reach of Ctrl-C, and one group with the programs that it starts
        )
        self._to_child = cast(IO[bytes], self._process.stdin)
        self._from_child = cast(IO[bytes], self._process.stdout)
        self._patience: float | None = None
        self._messages = 0
        self._hung_for: float | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._watch, name="twinstep-watchdog", daemon=True).start()

    @property
    def alive(self) -> bool:
        return not self._ended.is_set() and self._process.poll() is None

    def load(self, load: Callable[[], Problem], worth_sharing: float) -> None:
        """Have the worker call `load`, and wait until it is ready for tasks."""
        ready = self._exchange(encode((load, worth_sharing)), max(self._timeout, _LEAST_START_SECONDS))
        cast(Answer, ready).unwrap()

    def perform(self, task: Task, parent: Parent) -> Any:
        """Return the task's result, or raise its error or WorkerLost."""
        patience = None if isinstance(task, Call) else self._timeout
        message = self._exchange(encode(task), patience)
        while not isinstance(message, Answer):
            message = self._exchange(encode(_reply(message, parent)), patience)
        return message.unwrap()

    def kill(self) -> None:
        """End the worker and whatever it started. A thread that waits for it gets WorkerLost."""
        if self._ended.is_set():
            return
        self._ended.set()
        with suppress(OSError):
            if os.name == "posix":
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        with suppress(OSError):
            self._to_child.close()
        self._from_child.close()

    def _exchange(self, encoded: bytes, patience: float | None) -> Answer | Pause | Offer:
        """Send a message, and wait for the next one that is more than a pulse."""
        if self._ended.is_set():
            raise self._lost()
        self._messages += 1
        self._patience = patience
        try:
            write(self._to_child, encoded)
            while not isinstance(message := pickle.loads(read(self._from_child)), Answer | Pause | Offer):
                self._messages += 1
        except (EOFError, OSError):
            raise self._lost() from None
        finally:
            self._patience = None
        return message

    def _watch(self) -> None:
        """Silence is counted in ticks, so that time in which the parent itself was frozen does not count."""
        tick = min(0.5, self._timeout / 4)
        heard, silence = -1, 0.0
        while not self._ended.wait(tick):
            patience = self._patience
            silence = silence + tick if patience is not None and heard == self._messages else 0.0
            heard = self._messages
            if patience is not None and silence > patience + PULSE_SECONDS:
                self._hung_for = patience
                self.kill()
            elif self._process.poll() is not None:
                self.kill()  # a forked child of the worker may still hold the pipe open

    def _lost(self) -> WorkerLost:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.close()
        status = self._process.returncode
        if self._hung_for is not None:
            return WorkerLost(f"hung, and finished no replication in {self._hung_for:g} s")
        if -status in signal.Signals.__members__.values():
            return WorkerLost(f"was ended by {signal.Signals(-status).name}")
        return WorkerLost(f"exited with status {status}")


def _reply(message: Pause | Offer, parent: Parent) -> Answer:
    try:
        if isinstance(message, Offer):
            return Answer(parent.share(message))
        parent.pause()
    except WorkerLost:
        raise
    except Exception as error:
        return Answer(error=error)
    return Answer()
