"""Simulating in this process, until worker processes would pay for their start."""

from __future__ import annotations

import sys
from concurrent.futures import Future
from contextlib import ExitStack, redirect_stdout
from time import perf_counter
from typing import TYPE_CHECKING, Any

from twinstep.workers.backlog import Ticket
from twinstep.workers.base import Workers
from twinstep.workers.machine import single_threaded
from twinstep.workers.meter import Offer, Timed
from twinstep.workers.pool import WORTH_SHARING, Pool
from twinstep.workers.tasks import Call, Fitting, Period, Solved, Task

if TYPE_CHECKING:
    from twinstep.problem import Problem
    from twinstep.search.job import Job

_START_SECONDS = 0.5
"""About what starting workers costs, and so how much work that they could have shared is done here first."""


class Inline(Workers):
    """Futures are finished when they are returned, until a pool of `cores` workers takes over."""

    def __init__(self, problem: Problem, cores: int) -> None:
        self.worth_sharing = WORTH_SHARING if cores > 1 else float("inf")
        self._problem = problem
        self._cores = cores
        self._pool: Pool | None = None
        self._handed_over = False
        self._shareable = 0.0
        self._last_offer: float | None = None
        self._last_twin: str | None = None
        self._pace = 0.0
        self._exits = ExitStack()
        self._exits.enter_context(single_threaded())

    @property
    def size(self) -> int:
        return self._cores

    @property
    def busy(self) -> int:
        return self._pool.busy if self._pool else 0

    @property
    def failures(self) -> int:
        return self._pool.failures if self._pool else 0

    def submit(self, job: Job) -> Future[Solved]:
        if self._pool is not None and (self._handed_over or self._pool.idle):
            self._handed_over = True
            return self._pool.submit(job)
        future: Future[Solved] = Future()
        try:
            solved, self._pace = self._perform(Period(job, self._pace))
        except Exception as error:
            future.set_exception(error)
            return future
        if self._last_twin not in (None, job.twin) and solved.seconds > self.worth_sharing:
            self._count_shareable(solved.seconds)
        self._last_twin = job.twin
        future.set_result(solved)
        return future

    def _run(self, task: Call | Fitting) -> Future[Any]:
        if self._cores > 1:
            return self._started_pool()._run(task)
        ticket = Ticket(task)
        self._attempt(ticket)
        return ticket.future

    def close(self) -> None:
        self._exits.close()

    def pulse(self) -> None:
        """Nobody waits for this process, and nobody could replace it."""

    def share(self, offer: Offer) -> Timed | None:
        if self._pool is not None:
            return self._pool.spread(offer, self._attempt, self.pulse)
        now = perf_counter()
        if self._last_offer is not None:  # the first pace may be a compiler's
            self._count_shareable(min(now - self._last_offer, offer.pace * len(offer.request.streams)))
        self._last_offer = now
        return None

    def _count_shareable(self, seconds: float) -> None:
        self._shareable += seconds
        if self._shareable > _START_SECONDS:
            self._started_pool()

    def _started_pool(self) -> Pool:
        if self._pool is None:
            self._pool = self._exits.enter_context(Pool(self._problem, self._cores))
        return self._pool

    def _attempt(self, ticket: Ticket) -> None:
        try:
            ticket.future.set_result(self._perform(ticket.task))
        except Exception as error:
            ticket.future.set_exception(error)

    def _perform(self, task: Task) -> Any:
        with redirect_stdout(sys.stderr):
            return task.perform(self._problem, self)
