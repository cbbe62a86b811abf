"""The thread that drives one of the pool's workers."""

from __future__ import annotations

import logging
import threading
from time import monotonic
from typing import TYPE_CHECKING, Any

from twinstep.errors import SimulatorError
from twinstep.workers.backlog import LONG_SECONDS, Ticket
from twinstep.workers.meter import Offer, Timed
from twinstep.workers.process import WorkerLost, WorkerProcess
from twinstep.workers.tasks import Task

if TYPE_CHECKING:
    from twinstep.workers.pool import Pool

log = logging.getLogger("twinstep.workers")

_MOST_PAUSED = 16


class Slot:
    """Keeps one worker process alive and fed. `depth` counts its tasks: the running one and those paused beneath."""

    def __init__(self, pool: Pool, worth_sharing: float) -> None:
        self.depth = 0
        self.woken = threading.Condition(pool.lock)
        self.thread = threading.Thread(target=self._serve, name="twinstep-worker", daemon=True)
        self._pool = pool
        self._worth_sharing = worth_sharing
        self._process: WorkerProcess | None = None

    def stop(self) -> None:
        self.woken.notify()
        if self._process is not None:
            self._process.kill()

    def pause(self) -> None:
        """Let waiting twins use this worker for a while."""
        until = monotonic() + LONG_SECONDS
        while self.depth < _MOST_PAUSED and monotonic() < until:
            with self._pool.lock:
                ticket = None if self._pool.idle else self._pool.backlog.take_quick()
            if ticket is None:
                return
            self._attempt(ticket)

    def share(self, offer: Offer) -> Timed | None:
        return self._pool.spread(offer, self._attempt_own_part, self.pause)

    def _attempt_own_part(self, ticket: Ticket) -> None:
        """A loss here takes the period along, so it is the period that is charged and tried again."""
        try:
            ticket.future.set_result(self._perform(ticket.task))
        except SimulatorError as error:
            ticket.future.set_exception(error)

    def _serve(self) -> None:
        self._start_early()
        while not self._pool.closed:
            ticket = self._wait_for_work()
            if self._process is not None and not self._process.alive:
                self._replace_idle_worker()
            try:
                if ticket is not None:
                    self._attempt(ticket)
            except WorkerLost:
                self._discard()
                self._start_early()
        self._discard()

    def _wait_for_work(self) -> Ticket | None:
        """None if the pool was closed or the worker died."""
        pool, ticket = self._pool, None
        with pool.lock:
            pool.idle.append(self)
            while not pool.closed and (self._process is None or self._process.alive):
                if pool.idle[-1] is self and (ticket := pool.backlog.take(last_idle=len(pool.idle) == 1)):
                    break
                self.woken.wait(1.0)
            pool.idle.remove(self)
            pool.wake()
        return ticket

    def _attempt(self, ticket: Ticket) -> None:
        """Settle the ticket, or hand it back and raise WorkerLost."""
        if not ticket.claim():
            return
        try:
            value = self._perform(ticket.task)
        except WorkerLost as loss:
            self._pool.recover(ticket, loss)
            raise
        except Exception as error:
            ticket.future.set_exception(error)
        else:
            self._pool.finish(ticket, value)

    def _perform(self, task: Task) -> Any:
        self.depth += 1
        try:
            return (self._process or self._start()).perform(task, self)
        finally:
            self.depth -= 1

    def _start(self) -> WorkerProcess:
        if self._pool.closed:
            raise WorkerLost("was stopped")
        process = self._process = WorkerProcess(self._pool.settings.timeout)
        try:
            if self._pool.closed:
                process.kill()
            process.load(self._pool.load, self._worth_sharing)
        except Exception:
            self._discard()
            raise
        return process

    def _start_early(self) -> None:
        try:
            self._start()
        except Exception as error:  # the next task starts the worker again, and reports what is wrong
            log.debug("a worker did not start: %s", error)

    def _replace_idle_worker(self) -> None:
        if not self._pool.closed:
            with self._pool.lock:
                self._pool.losses += 1
            log.warning("an idle worker died, and is replaced")
        self._discard()
        self._start_early()

    def _discard(self) -> None:
        if self._process is not None:
            self._process.close()
            self._process = None
