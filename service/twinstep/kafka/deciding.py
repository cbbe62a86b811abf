"""Running a shard's due periods on the workers."""

import asyncio
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from twinstep.errors import FitError, SimulatorError, TwinstepError
from twinstep.kafka import tasks
from twinstep.kafka.context import Context
from twinstep.kafka.lane import Decided, Lane
from twinstep.tracker import Tracker
from twinstep.workers import WorkersAway

T = TypeVar("T")


class Decider:
    """Takes due twins from its creation on, and starts on them once `run` is called."""

    def __init__(self, context: Context) -> None:
        self.running: set[asyncio.Task[None]] = set()
        self._context = context
        self._refitted = [name for name, each in context.problem.config.inputs.items() if ":" in each.family]
        """The inputs that scipy or the user's code fits, which may take any time, or crash."""
        self._held: list[Lane] = []
        self._resume: Callable[[Lane, Decided | None], None] | None = None
        self._is_open = False
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def add(self, lane: Lane) -> None:
        if self._is_open:
            self._context.scheduler.add(lane, self._start)
        else:
            self._held.append(lane)

    def close(self) -> None:
        """Start no further period."""
        if self._is_open:
            self._is_open = False
            self._context.scheduler.withdraw(self._start)

    async def run(self, resume: Callable[[Lane, Decided | None], None]) -> None:
        """Until cancelled. `resume` gets each twin back, with its decision or None after a failure."""
        self._resume, self._is_open = resume, True
        while self._held:
            self.add(self._held.pop())
        try:
            await self._failure
        finally:
            self.close()
            await tasks.cancel(list(self.running))

    def _start(self, lane: Lane) -> None:
        task = asyncio.create_task(self._decide(lane))
        self.running.add(task)
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        """The twin has queued its next period by now, so that it competes for the worker that it has just left."""
        self.running.discard(task)
        self._context.scheduler.done()
        if not task.cancelled() and (error := task.exception()) is not None and not self._failure.done():
            self._failure.set_exception(error)

    async def _decide(self, lane: Lane) -> None:
        started = time.monotonic()
        decided = await self._simulate(lane)
        lane.seconds = time.monotonic() - started if decided is None else decided.seconds
        lane.used += lane.seconds
        assert self._resume is not None
        self._resume(lane, decided)

    async def _simulate(self, lane: Lane) -> Decided | None:
        context, tracker = self._context, lane.tracker
        try:
            fitting = await self._fit(tracker) if self._refitted else 0.0
            job = tracker.job()
            solved = await self._patiently(lambda: context.workers.submit(job))
        except (SimulatorError, FitError) as error:
            cause = str(error)
        except TwinstepError:
            raise
        except Exception:  # one twin's data must not stop the others, again at every start
            cause = traceback.format_exc()
        else:
            return lane.settle(solved.outcome, fitting + solved.seconds, time.time())
        lane.skip()
        context.metrics.twin_failed(tracker.name)
        context.log("error", "simulator_failed", twin=tracker.name, period=tracker.period + 1, error=cause)
        return None

    async def _fit(self, tracker: Tracker) -> float:
        """Leaves `tracker.job()` no fit to make on the event loop. A due tracker takes no record meanwhile."""
        models = {name: tracker.inputs[name] for name in self._refitted}
        fitted = await self._patiently(lambda: self._context.workers.fit(tracker.name, models))
        tracker.inputs.update(fitted.models)
        return fitted.seconds

    async def _patiently(self, submit: Callable[[], Future[T]]) -> T:
        """An outage of the workers is no failure of the twin: its period waits, and no decision is left out."""
        backoff = tasks.Backoff()
        while True:
            try:
                return await asyncio.wrap_future(submit())
            except WorkersAway as error:
                pause = backoff.next()
                self._context.log("warning", "workers_away", error=str(error), seconds=pause)
                await asyncio.sleep(pause)
