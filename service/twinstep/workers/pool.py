"""Worker processes on this machine.

A period runs inside one worker. That worker offers each slow batch to the idle ones, and gives waiting twins a turn
when the period lasts. Each worker is driven by a thread here, which only passes messages.
"""

from __future__ import annotations

import logging
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from functools import partial
from typing import TYPE_CHECKING, Any

import cloudpickle

from twinstep.workers.backlog import LONG_SECONDS, Backlog, Ticket
from twinstep.workers.base import Workers
from twinstep.workers.meter import PULSE_SECONDS, Offer, Timed
from twinstep.workers.process import WorkerLost
from twinstep.workers.slot import Slot
from twinstep.workers.tasks import Call, Fitting, Period, Solved, split

if TYPE_CHECKING:
    from twinstep.problem import Problem
    from twinstep.search.job import Job

log = logging.getLogger("twinstep.workers")

WORTH_SHARING = 0.008
"""Passing a batch around costs up to about a millisecond."""


class Pool(Workers):
    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = problem.config.workers
        self.load = partial(pickle.loads, cloudpickle.dumps(problem))
        self.lock = threading.RLock()
        self.backlog = Backlog()
        self.idle: list[Slot] = []
        self.closed = False
        self.losses = 0
        self._paces: dict[str, float] = {}
        self._slots = [Slot(self, WORTH_SHARING if count > 1 else float("inf")) for _ in range(count)]
        for slot in self._slots:
            slot.thread.start()

    @property
    def size(self) -> int:
        return len(self._slots)

    @property
    def busy(self) -> int:
        return sum(slot.depth > 0 for slot in self._slots)

    @property
    def failures(self) -> int:
        return self.losses

    def submit(self, job: Job) -> Future[Solved]:
        return self._enqueue(Ticket(Period(job, self._paces.get(job.twin, 0.0))))

    def _run(self, task: Call | Fitting) -> Future[Any]:
        return self._enqueue(Ticket(task))

    def close(self) -> None:
        with self.lock:
            self.closed = True
            waiting = self.backlog.drain()
            for slot in self._slots:
                slot.stop()
        for ticket in waiting:
            _abandon(ticket)
        for slot in self._slots:
            slot.thread.join()

    def wake(self) -> None:
        """Wake the worker that was busy last: its caches are warm and its code is compiled."""
        if self.idle and self.backlog:
            self.idle[-1].woken.notify()

    def spread(self, offer: Offer, attempt: Callable[[Ticket], None], pause: Callable[[], None]) -> Timed | None:
        """Queue a batch in parts, and `attempt` those that no idle worker takes."""
        with self.lock:
            helpers = len(self.idle) - len(self.backlog)
            if helpers <= 0:
                return None
        tickets = [Ticket(part, offer.pace) for part in split(offer, helpers + 1, PULSE_SECONDS)]
        try:
            for ticket in tickets:
                self._enqueue(ticket)
            self._see_through(tickets, attempt, pause)
            return Timed.join([ticket.future.result() for ticket in tickets])
        finally:
            with self.lock:
                self.backlog.withdraw(set(tickets))

    def _see_through(self, tickets: list[Ticket], attempt: Callable[[Ticket], None], pause: Callable[[], None]) -> None:
        """Parts are awaited in order, so that the error raised is the one that a single worker would meet."""
        ours = set(tickets)
        for awaited in tickets:
            while not awaited.future.done():
                with self.lock:
                    ticket = self.backlog.take_first_of(ours)
                if ticket is None:
                    wait([awaited.future], PULSE_SECONDS)
                else:
                    attempt(ticket)
                pause()
            awaited.future.result()

    def finish(self, ticket: Ticket, value: Any) -> None:
        if isinstance(ticket.task, Period):
            value, self._paces[ticket.task.job.twin] = value
        if isinstance(ticket.task, Period | Fitting):
            with self.lock:
                self.backlog.note(ticket.task, slow=value.seconds > LONG_SECONDS)
        ticket.future.set_result(value)

    def recover(self, ticket: Ticket, loss: WorkerLost) -> None:
        """Queue a task again after its worker was lost, unless it has used up its retries."""
        if not loss.blamed and not self.closed:
            loss.blamed = True
            ticket.losses += 1
            with self.lock:
                self.losses += 1
                self.backlog.note(ticket.task, slow=True)
            if isinstance(ticket.task, Period):
                self._paces.pop(ticket.task.job.twin, None)  # so that the next try starts on one worker
            log.warning("a worker %s in %s, and is replaced", loss, ticket.task)
        if ticket.losses > self.settings.retries:
            ticket.future.set_exception(loss.final(ticket.task, ticket.losses))
        else:
            self._enqueue(ticket)

    def _enqueue(self, ticket: Ticket) -> Future[Any]:
        with self.lock:
            if not self.closed:
                self.backlog.add(ticket)
                self.wake()
                return ticket.future
        _abandon(ticket)
        return ticket.future


def _abandon(ticket: Ticket) -> None:
    if not ticket.future.cancel():
        ticket.future.set_exception(CancelledError())
