"""The pool's waiting work, and the rules for who takes what. The pool's lock guards all of it."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from twinstep.workers.tasks import Batch, Fitting, Period, Task

LONG_SECONDS = 1.0
"""Work that takes longer than this holds the other twins up."""


@dataclass(eq=False)
class Ticket:
    """A task and its future. `pace` is a batch's seconds a replication."""

    task: Task
    pace: float = 0.0
    future: Future[Any] = field(default_factory=Future)
    losses: int = 0

    def claim(self) -> bool:
        """False if it was cancelled while it waited."""
        return self.future.running() or self.future.set_running_or_notify_cancel()


class Backlog:
    """Periods are served in order of arrival, and before the batches that merely speed another period up."""

    def __init__(self) -> None:
        self._tasks: deque[Ticket] = deque()
        self._batches: deque[Ticket] = deque()
        self._slow: set[tuple[type, str]] = set()
        self._first_twin: str | None = None
        self._many_twins = False

    def __len__(self) -> int:
        return len(self._tasks) + len(self._batches)

    def add(self, ticket: Ticket) -> None:
        (self._batches if isinstance(ticket.task, Batch) else self._tasks).append(ticket)
        if isinstance(ticket.task, Period):
            if self._first_twin is None:
                self._first_twin = ticket.task.job.twin
            self._many_twins |= ticket.task.job.twin != self._first_twin

    def note(self, task: Task, *, slow: bool) -> None:
        """Record whether a twin's latest period or fit took long, or lost its worker."""
        if isinstance(task, Period | Fitting):
            (self._slow.add if slow else self._slow.discard)((type(task), task.twin))

    def take(self, *, last_idle: bool) -> Ticket | None:
        """Work for an idle worker. Slow replications leave the last one free for the other twins."""
        if self._tasks:
            return self._tasks.popleft()
        for ticket in self._batches:
            if not (last_idle and self._many_twins and ticket.pace > LONG_SECONDS):
                self._batches.remove(ticket)
                return ticket
        return None

    def take_quick(self) -> Ticket | None:
        """Work that may interrupt a long period: its twin is not known to be slow at it, or to crash."""
        for ticket in self._tasks:
            if isinstance(task := ticket.task, Period | Fitting) and (type(task), task.twin) not in self._slow:
                self._tasks.remove(ticket)
                return ticket
        return None

    def take_first_of(self, tickets: set[Ticket]) -> Ticket | None:
        ticket = next((ticket for ticket in self._batches if ticket in tickets), None)
        if ticket is not None:
            self._batches.remove(ticket)
        return ticket

    def withdraw(self, tickets: set[Ticket]) -> None:
        self._batches = deque(ticket for ticket in self._batches if ticket not in tickets)

    def drain(self) -> list[Ticket]:
        tickets = [*self._tasks, *self._batches]
        self._tasks.clear()
        self._batches.clear()
        return tickets
